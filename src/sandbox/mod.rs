//! Stand-ins for Slack and the three sources, which speak their wire protocols on loopback.

pub mod limits;
