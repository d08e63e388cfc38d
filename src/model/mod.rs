//! The words of the domain, as plain data. Nothing here does I/O or knows any other part.
//!
//! Types that derive `Deserialize` end up inside stored records, so their field names are part of the
//! stored format: see `docs/storage.md` before renaming one.

mod answer;
mod duration;
mod ids;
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
pub use library::*;
pub use message::*;
pub use plan::*;
pub use request::*;
pub use said::*;
pub use setback::*;
pub use table::*;
pub use watch::*;

/// The name under which an enum's variant is stored, without its contents.
pub fn variant_name(variant: &impl serde::Serialize) -> String {
    match serde_json::to_value(variant) {
        Ok(serde_json::Value::String(name)) => name,
        Ok(serde_json::Value::Object(tagged)) => tagged.into_iter().map(|(name, _)| name).collect(),
        _ => String::new(),
    }
}
