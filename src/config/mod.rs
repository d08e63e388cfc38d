//! Variables and the settings file, turned into checked settings.

mod databricks;
mod input;
mod key;
mod read;
mod reader;
mod settings;
mod sources;
#[cfg(test)]
mod tests;
mod text;
mod toml_text;
mod values;

pub use input::Input;
pub use reader::Mistakes;
pub use settings::*;
pub use values::{channel, is_loopback};
