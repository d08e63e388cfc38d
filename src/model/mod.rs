//! The words of the domain, as plain data. Nothing here does I/O or knows any other part.
//!
//! Types that derive `Deserialize` end up inside stored records, so their field names are part of the
//! stored format: see `docs/storage.md` before renaming one.

mod answer;
mod ids;
mod request;
mod setback;
mod table;
mod watch;

pub use answer::*;
pub use ids::*;
pub use request::*;
pub use setback::*;
pub use table::*;
pub use watch::*;
