//! Pure functions from the model to what people see. All of the bot's wording is here, and no I/O.

pub mod blocks;

pub use blocks::{Message, Style};
