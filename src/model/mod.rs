//! The words of the domain, as plain data. Nothing here does I/O or knows any other part.
//!
//! Types that derive `Deserialize` end up inside stored records, so their field names are part of the
//! stored format: see `docs/storage.md` before renaming one.

mod answer;
mod duration;
mod ids;
pub mod json;
mod library;
mod message;
mod plan;
mod request;
mod said;
mod setback;
mod table;
mod watch;

pub use answer::*;
pub use duration::*;
pub use ids::*;
pub use json::variant_name;
pub use library::*;
pub use message::*;
pub use plan::*;
pub use request::*;
pub use said::*;
pub use setback::*;
pub use table::*;
pub use watch::*;

/// At most `most` characters from the start.
pub fn first_chars(text: &str, most: usize) -> &str {
    text.char_indices().nth(most).map_or(text, |(end, _)| &text[..end])
}
