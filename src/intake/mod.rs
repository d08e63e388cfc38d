//! What a person meant: who is addressed, the question as typed, keywords, commands and schedules. A request is
//! saved here, and only then acknowledged. Nothing here knows of the sources, or of what a handler does.

mod command;
mod door;
pub mod hearing;
mod incoming;
mod interaction;
mod payload;
pub mod plan;
mod text;

pub use door::Door;
