//! Slack on the wire: the two transports, the Web API, and who is who. Nothing here knows what a payload means.

mod api;
mod client;
mod connector;
mod directory;
mod error;
pub mod http;
pub mod socket;

pub use api::{Destination, SCOPES, Slack};
use async_trait::async_trait;
pub use client::WebApi;
pub use directory::{Channel, Directory, Person};
pub use error::SlackError;

/// A payload, as either transport hands it over.
#[derive(Debug)]
pub enum Payload {
    Event(serde_json::Value),
    Command(serde_json::Value),
    Interaction(serde_json::Value),
}

/// Takes what a transport delivers.
#[async_trait]
pub trait Inbox: Send + Sync + 'static {
    async fn receive(&self, delivery: Payload) -> Receipt;
}

pub enum Receipt {
    /// Saved, or of no concern. The payload goes into the acknowledgement.
    Acknowledge(Option<serde_json::Value>),
    /// It could not be saved, so Slack must not think that it was.
    Withhold,
}
