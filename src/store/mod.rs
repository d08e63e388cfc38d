//! Everything that outlives the process. Only this part knows which database is in use.

mod backend;

pub use backend::*;
