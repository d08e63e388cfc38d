//! What a result means: what each column is, what changed, whether a condition holds and which chart suits. All of
//! it is pure, and none of it has words for people.

pub mod changes;
pub mod chart;
mod condition;
mod field;
#[cfg(test)]
pub mod fixtures;
mod history;
mod names;
mod number;
mod pairing;
pub mod precision;
mod preview;
mod reading;
mod schedule;
mod sql;
pub mod time;

pub use changes::Changes;
pub use field::{Field, Period, Role};
pub use history::{HISTORY_SQL, history};
pub use number::{is_plain_number, number};
pub use preview::preview;
pub use reading::Reading;
