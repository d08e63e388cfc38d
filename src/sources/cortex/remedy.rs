//! What the operator can do about a refusal.

use super::{Cortex, Model};
use crate::{
    model::Fault,
    sources::{auth::Auth, failure::wording},
};

impl Cortex {
    pub(super) fn remedy_for(&self, fault: Fault, reason: &str) -> String {
        let reason = wording(reason);
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| reason.contains(phrase));
        match (fault, &self.auth) {
            _ if says(&["not allowed to access snowflake", "network policy"]) => {
                "Have this machine's public address admitted by a network policy of the user or the account."
            }
            (Fault::Credentials, Auth::Asker(_)) => "Check oauth_client_id and oauth_client_secret.",
            (Fault::Credentials, Auth::Bot(_)) => {
                "Check that the token has not expired and that a network policy admits this machine. For a key, check \
                 account (as org-account) and user, and that the user's RSA_PUBLIC_KEY is this key's."
            }
            _ if says(&["semantic"]) => {
                "Write the model's whole name, with its database and schema. Grant the role USAGE on those, and SELECT \
                 on the view or READ on the stage."
            }
            (Fault::NotFound | Fault::Forbidden, _) if matches!(self.model, Model::Agent(_)) => {
                "Write agent as SHOW AGENTS prints it. Grant the role USAGE on it, its database and its schema, and the \
                 database role SNOWFLAKE.CORTEX_AGENT_USER."
            }
            _ if self.profile.is_agent && says(&["cortex", "agent"]) => {
                "Grant the database role SNOWFLAKE.CORTEX_AGENT_USER to the user's default role."
            }
            _ if says(&["cortex"]) => {
                "Grant the database role SNOWFLAKE.CORTEX_ANALYST_USER to the user's default role."
            }
            (Fault::Sql, _) if !says(&["warehouse", "role"]) => "Check that the role has SELECT on the model's tables.",
            (Fault::Sql | Fault::Invalid | Fault::Forbidden, Auth::Bot(_)) => {
                "Write warehouse and role as SHOW prints them, usually in upper case; grant the role to the user, and \
                 USAGE on the warehouse to the role."
            }
            (Fault::Unanswered | Fault::Cancelled | Fault::Writes, _) => "Try again, or with another question.",
            _ => "Check account, and url if the account has a private address.",
        }
        .to_owned()
    }
}
