//! What a result means: what each column is, what changed, whether a condition holds and which chart suits. All of
//! it is pure, and none of it has words for people.

pub mod changes;
pub mod chart;
mod condition;
mod number;
pub mod roles;
mod schedule;

pub use changes::Changes;
pub use number::{is_plain_number, number};
