//! What `render` makes and `slack` sends.

use serde_json::Value;

/// A message, ready to send.
#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    /// Escaped, and short enough for `chat.update`. Beside blocks, it is what notifications show.
    pub text: String,
    pub blocks: Vec<Value>,
}
