//! A Slack bot that answers data questions with Databricks Genie, Snowflake Cortex Analyst or MindsDB Minds.
//!
//! The product is the `genie-slack` command. This library exists for its tests and benchmark, and nothing
//! in it is a public interface.

mod config;
mod model;
mod net;
mod render;
#[cfg(feature = "sandbox")]
#[doc(hidden)]
pub mod sandbox;
mod sources;
mod store;
