//! What the operator can do about a refusal.

use super::Genie;
use crate::{
    model::Fault,
    sources::{auth::Auth, failure::wording},
};

impl Genie {
    /// Databricks gives one status for many causes, so its words decide first.
    pub(super) fn remedy_for(&self, fault: Fault, reason: &str) -> String {
        let reason = wording(reason);
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| reason.contains(phrase));
        match (fault, &self.auth) {
            _ if says(&["ip acl", "ip access list", "unauthorized network access"]) => {
                "Have this machine's public address added to the workspace's IP access list or network policy."
            }
            (Fault::NotFound, _) if says(&["names no account"]) => {
                "Set DATABRICKS_ACCOUNT_ID to the id in the menu of the account console."
            }
            (Fault::Credentials | Fault::Forbidden, _) if says(&["scope"]) => {
                "Give the token, or the OAuth secret and oauth_scopes, the scopes genie and sql, or all-apis."
            }
            (Fault::Credentials, Auth::Asker(_)) => "Check oauth_client_id and oauth_client_secret.",
            (Fault::Credentials, Auth::Bot(_)) => {
                "Check that the token, or the client id and secret, belong to this workspace and have not expired."
            }
            _ if says(&["warehouse"]) => "Check that the space's warehouse can start, and give the bot CAN USE on it.",
            _ if fault == Fault::Sql || says(&["table", "catalog", "schema"]) => {
                "Check that the space's tables exist, and that the bot has USE CATALOG, USE SCHEMA and SELECT on them."
            }
            (Fault::Unanswered | Fault::Cancelled | Fault::TooLong, _) => "Try again, or with another question.",
            // Databricks gives either for a wrong id and for a missing grant.
            (Fault::Forbidden | Fault::NotFound | Fault::Invalid, Auth::Bot(_)) => {
                return format!(
                    "Check that {} is the id in the space's address, and share the space with the bot as \"Can Run\".",
                    self.space
                );
            }
            _ => {
                "Check that the host is the workspace's own address, that it admits calls from this network, and \
                 that Genie is enabled there."
            }
        }
        .to_owned()
    }
}
