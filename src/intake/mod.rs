//! What a person meant: who is addressed, the question as typed, keywords, commands and schedules. A request is
//! saved here, and only then acknowledged. Nothing here knows of the sources, or of what a handler does.

mod command;
mod door;
mod event;
pub mod hearing;
mod incoming;
mod interaction;
pub mod plan;
pub mod quoting;
mod text;

pub use door::Door;
pub use text::BotIds;
