//! A run on a schedule that posts when there is news.

use jiff::{Timestamp, civil::Time};
use serde::{Deserialize, Serialize};

use super::{Answer, Run, UserId, WatchId};

pub const WEEKDAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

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

/// What the owner asked for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub schedule: Schedule,
    pub condition: Condition,
    /// Also send each post to the channel.
    pub broadcast: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Schedule {
    Every { seconds: u32 },
    At { days: Days, time: Time },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Days {
    Daily,
    Weekdays,
    /// One day of the week; Monday is 1.
    Weekly(i8),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Always,
    Changed,
    Rows,
    Threshold(Threshold),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Threshold {
    pub column: String,
    pub comparison: Comparison,
    /// Plain decimal text.
    pub value: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Comparison {
    #[serde(rename = "<")]
    Below,
    #[serde(rename = "<=")]
    AtMost,
    #[serde(rename = "=")]
    Equal,
    #[serde(rename = ">=")]
    AtLeast,
    #[serde(rename = ">")]
    Above,
}

impl Comparison {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Below => "<",
            Self::AtMost => "<=",
            Self::Equal => "=",
            Self::AtLeast => ">=",
            Self::Above => ">",
        }
    }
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
