//! A run on a schedule that posts when there is news.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Answer, Plan, Run, UserId, WatchId};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Watch {
    pub id: WatchId,
    pub owner: UserId,
    /// A copy, so that retention cannot take it away.
    pub answer: Answer,
    pub plan: Plan,
    /// The owner's IANA time zone, as last seen.
    pub zone: String,
    pub created: Timestamp,
    pub paused: bool,
    /// When it runs next, unless paused.
    pub next: Timestamp,
    /// The run that the next one is compared with. Its rows are kept for as long as the watch needs them.
    pub baseline: Option<Run>,
    /// Of all the last run's rows, where there were too many to keep.
    pub digest: Option<String>,
    /// The condition held at the last run, so it is no news until it has cleared.
    pub holding: bool,
    /// Failed runs since the last good one.
    pub failures: u32,
}

/// What can be wrong with a request for a watch. Text inside is as the person typed it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WatchMistake {
    Schedule(String),
    Time(String),
    TooOften {
        seconds: u32,
    },
    TooSeldom,
    Condition(String),
    Number(String),
    Column {
        typed: String,
        numeric: Vec<String>,
    },
    /// The form has a value, but another condition.
    UnusedValue,
    TooMany(usize),
    NotWatched,
    NotOwner,
}
