//! What a payload comes to, and the ids in it.

use serde_json::Value;

use crate::model::{Intent, Place, Request, UserId, random_word};

#[derive(Debug, PartialEq)]
pub enum Incoming {
    /// `key` is the same for every delivery of the same thing.
    Request { key: String, request: Box<Request> },
    /// A form with mistakes, and the acknowledgement that shows them on their fields.
    Mistakes(Value),
}

impl Incoming {
    pub(super) fn new(key: String, user: UserId, place: Option<Place>, intent: Intent) -> Self {
        Self::Request { key, request: Box::new(Request { user, place, intent }) }
    }
}

/// One of Slack's ids. They become parts of the store's keys, so anything with other characters is no id.
pub(super) fn id<'a, T: From<&'a str>>(value: &'a Value) -> Option<T> {
    let plausible = |id: &&str| {
        (1..=128).contains(&id.len()) && id.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b))
    };
    value.as_str().filter(plausible).map(T::from)
}

pub(super) fn key(kind: &str, unique: &Value) -> String {
    format!("{kind}/{}", id(unique).unwrap_or_else(|| random_word(20)))
}
