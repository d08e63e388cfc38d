//! Variables and the settings file, turned into checked settings.

mod settings;

pub use settings::*;
