//! What the page offers: its rooms, what to try in each, and the talk that is there before the viewer comes.

use serde::Serialize;

use crate::sandbox::slack::{BEN, Role, SALES, Slack};

const CLEO: &str = "U0CLEO";
const DEPOTS: &str = "C0DEPOTS";
/// The reviewers' channel.
pub const REVIEWS: &str = "C0REVIEWS";

const QUESTIONS: [&str; 5] = [
    "Revenue by region",
    "Top 5 products this year",
    "Orders by month in 2025",
    "Sales in March",
    "How many orders today?",
];

/// Each ends in something that the grammar can read, since a bare mention asks the message above.
const DISCUSSIONS: [&[(&str, &str)]; 2] = [
    &[(CLEO, "Which products sold best last month?")],
    &[
        (BEN, "Planning is on Thursday. Does anyone have sales by region for last quarter?"),
        (CLEO, "Not to hand. With the shops, or without? They have their own review."),
        (BEN, "Just online, please."),
    ],
];

#[derive(Clone, Debug, Serialize)]
pub struct Tour {
    /// The sources are real.
    pub live: bool,
    /// In the order of the sidebar. The last should be the viewer's direct messages.
    pub rooms: Vec<Room>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Room {
    pub id: String,
    pub topic: String,
    /// Questions to ask, or commands to give, with one click.
    pub starters: Vec<&'static str>,
}

impl Room {
    pub fn new(id: &str, topic: &str) -> Self {
        Self { id: id.to_owned(), topic: topic.to_owned(), starters: Vec::new() }
    }

    /// For asking about the stand-in shop.
    pub fn with_questions(self) -> Self {
        Self { starters: QUESTIONS.to_vec(), ..self }
    }

    /// For asking the stand-in agent.
    pub fn with_research(self) -> Self {
        Self { starters: vec!["Why did revenue change last month?", "Why did orders rise in May 2025?"], ..self }
    }

    /// A channel where people are talking, and the bot has not been called yet.
    pub fn discussing(slack: &Slack) -> Self {
        slack.change(|workspace| {
            workspace.add_user(CLEO, "cleo", Role::Member);
        });
        for discussion in DISCUSSIONS {
            let mut previous = None;
            for (author, words) in discussion {
                let author = slack.person(author);
                previous = Some(previous.map_or_else(|| author.say(SALES, words), |above| author.reply(&above, words)));
            }
        }
        Self::new(SALES, "Open a thread, and call @genie into it")
    }

    /// The channel where the viewer is the analyst.
    pub fn reviewing(slack: &Slack) -> Self {
        slack.change(|workspace| {
            workspace.add_channel(REVIEWS, "reviews");
        });
        Self::new(REVIEWS, "Play the analyst for #data and #cortex")
    }

    /// A channel for the figures that move fast enough to watch.
    pub fn watching(slack: &Slack) -> Self {
        slack.change(|workspace| {
            workspace.add_channel(DEPOTS, "depots");
        });
        let starters = vec![
            "Backlog by depot",
            "/genie watch every 5s if backlog > 100",
            "Total backlog",
            "/genie watch every 5s if backlog moves 10%",
        ];
        Self { starters, ..Self::new(DEPOTS, "Ask, then watch the answer: a rush comes every minute") }
    }
}
