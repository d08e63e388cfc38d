//! The records by which the bot follows people's talk: edits, deletions, and what a short reply refers to.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::{ChannelId, MessageTs, Question, SourceName, Thread, UserId};

/// A message that was taken as a question, for as long as it can be edited or deleted to any effect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct QuestionRecord {
    /// The key of the job that has it.
    pub job: String,
    pub asker: UserId,
    /// The words that the source gets, or got.
    pub question: Question,
    /// When they were last edited.
    pub edited: Option<MessageTs>,
    pub state: QuestionState,
    pub waits: Waits,
    /// Words that a click would ask, and when they were written.
    pub held_back: Option<(Question, MessageTs)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum QuestionState {
    /// An edit still changes what is asked.
    Unsent,
    /// The words are final.
    Closed,
    Withdrawn,
}

/// Where a question is while it has no answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Waits {
    InLane {
        lane: String,
        private: bool,
    },
    /// For its asker to pick a source, under this key.
    Held(String),
    Nowhere,
}

/// What the bot last answered somewhere.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Latest {
    /// The thread whose conversation it was, and how often that had been reset.
    pub conversation: (Thread, u32),
    pub source: SourceName,
    /// What that name stood for, as `Origin::data`.
    pub data: String,
    pub at: Timestamp,
    /// Its message, which is as old as its placeholder.
    pub ts: MessageTs,
    pub asks_back: bool,
    /// Under [`LatestIn::Conversation`]: its first question, and the latest few.
    pub questions: Vec<String>,
}

/// The last `reset` in a person's direct messages. Nothing goes on from an answer that was begun before it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reset(pub MessageTs);

pub enum LatestIn {
    /// Kept only while the answer asks something back.
    Thread(Thread),
    /// A person's direct messages, for questions that were asked there.
    Direct(ChannelId),
    /// By the conversation's key.
    Conversation(String),
}

impl fmt::Display for LatestIn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Thread(thread) => write!(f, "thread/{thread}"),
            Self::Direct(channel) => write!(f, "direct/{channel}"),
            Self::Conversation(key) => write!(f, "conversation/{key}"),
        }
    }
}
