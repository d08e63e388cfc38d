//! Variables and the settings file, turned into checked settings.

mod input;
mod key;
mod read;
mod reader;
mod settings;
mod sources;
#[cfg(test)]
mod tests;
mod text;
mod values;

pub use input::Input;
pub use reader::Mistakes;
pub use settings::*;
pub use values::is_loopback;
