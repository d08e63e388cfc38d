//! Slack on the wire: the two transports, payloads into requests, and the Web API. Nothing here knows of the
//! sources or the store.

mod api;
mod command;
mod connector;
mod directory;
mod error;
pub mod http;
mod interaction;
mod payload;
pub mod socket;
mod text;

use async_trait::async_trait;

pub use api::{Destination, SCOPES, Slack, WebApi};
pub use directory::{Channel, Directory, Person};
pub use error::SlackError;
pub use payload::{Delivery, Incoming};

/// Takes what a transport delivers.
#[async_trait]
pub trait Inbox: Send + Sync + 'static {
    async fn receive(&self, delivery: Delivery) -> Receipt;
}

pub enum Receipt {
    /// Saved, or of no concern. The payload goes into the acknowledgement.
    Acknowledge(Option<serde_json::Value>),
    /// It could not be saved, so Slack must not think that it was.
    Withhold,
}
