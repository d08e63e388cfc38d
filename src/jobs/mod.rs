//! Durable work: order within a lane, turns in the line, leases, retries and shutdown. Nothing here knows what
//! a job means.
//!
//! A job's handler is called from the top as often as it takes. Each [`Step`] that must not be repeated is
//! saved, so a later call passes over it, whether that follows a wait, a failure or a crash.

mod job;
pub mod quota;
mod runner;
mod step;

pub use job::Job;
pub use runner::{Worker, run};
pub use step::Step;
