//! Slack's Web API with one token: calls by each verb, and lists page by page.

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};
use serde::{
    Serialize,
    de::{DeserializeOwned, IgnoredAny},
};
use serde_json::Value;
use slack_morphism::prelude::*;
use url::Url;

use super::{SlackError, connector::Connector, error::SOCKET_MODE_OFF};
use crate::metrics::Metrics;

/// A bound on following Slack's cursors, at up to 1,000 entries a page.
const MAX_PAGES: usize = 200;

type Result<T> = std::result::Result<T, SlackError>;

pub struct WebApi {
    client: SlackClient<Connector>,
    pub(super) token: SlackApiToken,
}

impl WebApi {
    pub fn new(http: reqwest::Client, base: &str, token: &SecretString, metrics: Arc<Metrics>) -> Self {
        let client = SlackClient::new(Connector::new(http, base, metrics));
        Self { client, token: SlackApiToken::new(token.expose_secret().into()) }
    }

    /// With the app token: an address that is good for one socket.
    pub async fn socket_url(&self) -> Result<Url> {
        let opened: Value = self.post("apps.connections.open", &SlackApiAppsConnectionOpenRequest::new()).await?;
        if opened["response_metadata"]["messages"].to_string().contains("Socket Mode is not turned on") {
            return Err(SlackError::Refused(SOCKET_MODE_OFF.to_owned()));
        }
        let url = opened["url"].as_str().and_then(|url| url.parse().ok());
        url.ok_or_else(|| SlackError::Unreachable("apps.connections.open named no address".to_owned()))
    }

    pub(super) async fn post_form<T: DeserializeOwned + Send>(&self, method: &str, form: &[(&str, &str)]) -> Result<T> {
        Ok(self.connector().post_form(method, &self.token, form).await?)
    }

    pub(super) async fn post<T: DeserializeOwned + Send>(
        &self,
        method: &str,
        body: &(impl Serialize + Send + Sync),
    ) -> Result<T> {
        Ok(self.client.open_session(&self.token).http_session_api.http_post(method, body, None).await?)
    }

    pub(super) async fn tell(&self, method: &str, body: &(impl Serialize + Send + Sync)) -> Result<()> {
        self.post::<IgnoredAny>(method, body).await.map(drop)
    }

    pub(super) async fn get<T: DeserializeOwned + Send>(&self, method: &str, query: &[(&str, &str)]) -> Result<T> {
        let query: Vec<_> = query.iter().map(|(name, value)| (*name, Some(*value).filter(|v| !v.is_empty()))).collect();
        Ok(self.client.open_session(&self.token).http_session_api.http_get(method, &query, None).await?)
    }

    /// Hands each page of a list to `each`, until that finds something.
    pub(super) async fn pages<T>(
        &self,
        method: &str,
        query: &[(&str, &str)],
        mut each: impl FnMut(&Value) -> Option<T>,
    ) -> Result<Option<T>> {
        let mut cursor = String::new();
        for _ in 0..MAX_PAGES {
            let page: Value = self.get(method, &[query, &[("cursor", &cursor)]].concat()).await?;
            let found = each(&page);
            cursor = page["response_metadata"]["next_cursor"].as_str().unwrap_or_default().to_owned();
            if found.is_some() || cursor.is_empty() {
                return Ok(found);
            }
        }
        Err(SlackError::Refused("too_many_pages".to_owned()))
    }

    pub(super) fn connector(&self) -> &Connector {
        &self.client.http_api.connector
    }
}
