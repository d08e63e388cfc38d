//! Everything that outlives the process. Only this part knows which database is in use.

mod backend;
mod backup;
mod erase;
mod forget;
mod format;
mod locks;
mod open;
mod postgres;
mod records;
mod sled;
#[cfg(test)]
mod suite;
mod talk;
mod typed;

pub use backend::*;
pub use backup::{export, import};
pub use erase::Erased;
pub use forget::forget;
pub use records::*;
pub use talk::*;
pub use typed::*;
