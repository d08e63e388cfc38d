//! Whether Slack takes each kind of message and block, in a post and in an edit, and gives the bot's own back.

use std::{collections::BTreeMap, time::Duration};

use serde_json::Value;
use tokio::time::sleep;

use super::{
    findings::{Findings, Step, progress},
    samples::{SERVICE, Sample},
    scratch::{Scratch, persist, with_remedy},
};
use crate::{
    model::{Message, MessageTs, Stage, Thread},
    render::{Style, words},
    slack::{Destination, SlackError},
};

/// Few enough for a chart of Slack's own.
const DAYS: i32 = 7;
/// The bot looks for a post whose reply was lost no sooner than this.
const SETTLE: Duration = Duration::from_secs(1);

/// How Slack took one message.
struct Taken {
    posted: Result<(), SlackError>,
    /// In place of a line of progress, as an answer comes.
    edited: Result<(), SlackError>,
}

/// Starts the trial's thread, and tries what the bot does when the reply to a post is lost.
pub async fn open_thread(scratch: &Scratch<'_>, findings: &Findings) -> Option<Thread> {
    let (step, channel) = (findings.step("posting in the channel"), Destination::from(scratch.channel.clone()));
    let text = "A trial of this bot, with made-up numbers. This thread will be removed in a moment.".to_owned();
    let root = match scratch.post(&channel, &Message { text, blocks: Vec::new() }).await {
        Ok(root) => root,
        Err(error) => {
            step.fails(with_remedy(error));
            findings.untimed("messages and files").skipped("there is nowhere to put them");
            return None;
        }
    };
    step.holds("taken");
    find_again(scratch, &channel, &scratch.key, &root, findings.step("finding its own message in the channel")).await;

    let thread = Thread { channel: scratch.channel.clone(), root };
    let (to, key) = (Destination::from(&thread), format!("{} reply", scratch.key));
    let step = findings.step("finding its own message in a thread");
    match scratch.post_marked(&to, &placeholder(), &key).await {
        Ok(ts) => find_again(scratch, &to, &key, &ts, step).await,
        Err(error) if is_about_the_message(&error) => step.skipped(error),
        Err(error) => step.fails(with_remedy(error)),
    }
    Some(thread)
}

async fn find_again(scratch: &Scratch<'_>, to: &Destination, key: &str, ts: &MessageTs, step: Step<'_>) {
    let find = async || persist(async || scratch.slack.find(to, key, scratch.began).await).await;
    let mut found = find().await;
    if matches!(found, Ok(None)) {
        sleep(SETTLE).await;
        found = find().await;
    }
    match found {
        Ok(found) if found.as_ref() == Some(ts) => step.holds("found by its metadata"),
        Ok(_) => step.fails(
            "Slack does not give it back, so a post whose reply is lost would be repeated: attach the file of --report \
             to a bug report",
        ),
        Err(error) => step.fails(with_remedy(error)),
    }
}

/// Gives the richest style in which Slack takes an answer as an edit.
pub async fn try_kinds(scratch: &Scratch<'_>, thread: &Thread, findings: &Findings) -> Option<Style> {
    progress("Posting and editing each kind of message");
    let sample = Sample::new(&scratch.slack.me.user_id, thread, DAYS);
    let (mut richest, mut blocks) = (None, BTreeMap::new());
    for (subject, style, otherwise) in [
        ("a rich answer", Style::Rich, Some("answers use classic blocks")),
        ("an answer in classic blocks", Style::Classic, Some("answers are plain text")),
        ("an answer in plain text", Style::Plain, None),
    ] {
        let (step, message) = (findings.step(subject), sample.card(None, style));
        let taken = post_and_edit(scratch, thread, &message).await;
        if taken.edited.is_ok() {
            richest.get_or_insert(style);
        }
        let is_proved = taken.posted.is_ok() && taken.edited.is_ok();
        for block in message.blocks {
            let kind = block["type"].as_str().unwrap_or_default().to_owned();
            blocks.entry(kind).or_insert((block, false)).1 |= is_proved;
        }
        taken.settle(step, otherwise);
    }
    let step = findings.step("a page of rows");
    post_and_edit(scratch, thread, &sample.page(Style::Rich)).await.settle(step, Some("pages use a simpler form"));

    for (kind, (block, is_proved)) in blocks {
        let subject = format!("the block {kind}");
        match is_proved {
            true => findings.untimed(subject).holds("taken in a post and in an edit"),
            false => try_alone(scratch, thread, block, findings.step(subject)).await,
        }
    }
    richest
}

/// Slack refuses a whole message for one block, so this tells which it was.
async fn try_alone(scratch: &Scratch<'_>, thread: &Thread, block: Value, step: Step<'_>) {
    let message = Message { text: "One block of a made-up answer".to_owned(), blocks: vec![block] };
    post_and_edit(scratch, thread, &message).await.settle(step, Some("a message with it steps down"));
}

async fn post_and_edit(scratch: &Scratch<'_>, thread: &Thread, message: &Message) -> Taken {
    let posted = scratch.post(&thread.into(), message).await.map(drop);
    let edited = async { scratch.edit(&post_placeholder(scratch, thread).await?, message).await };
    Taken { posted, edited: edited.await }
}

pub async fn post_placeholder(scratch: &Scratch<'_>, thread: &Thread) -> Result<MessageTs, SlackError> {
    match scratch.post(&thread.into(), &placeholder()).await {
        Err(error) if error.is_bad_blocks() => scratch.post(&thread.into(), &placeholder().styled(Style::Plain)).await,
        posted => posted,
    }
}

fn placeholder() -> Message {
    words::progress(Stage::Thinking, SERVICE)
}

/// Whether another form of the message may pass.
pub fn is_about_the_message(error: &SlackError) -> bool {
    error.is_bad_blocks() || error.is_breakdown()
}

impl Taken {
    /// `otherwise` is what the bot does on a refusal, if it has a simpler form.
    fn settle(self, step: Step<'_>, otherwise: Option<&str>) {
        let has_a_way = |error: &SlackError| otherwise.is_some() && is_about_the_message(error);
        let otherwise = otherwise.unwrap_or_default();
        match (self.posted, self.edited) {
            (Ok(()), Ok(())) => step.holds("taken in a post and in an edit"),
            (Ok(()), Err(error)) if error.is_beyond_update() => {
                step.falls_back(format!("not taken in an edit ({error}), so it is posted anew"));
            }
            (Err(error), _) if !has_a_way(&error) => step.fails(with_remedy(error)),
            (_, Err(error)) if !has_a_way(&error) && !error.is_beyond_update() => step.fails(with_remedy(error)),
            (Ok(()), Err(error)) => step.falls_back(format!("not taken in an edit ({error}), so {otherwise}")),
            (Err(error), Ok(())) => step.falls_back(format!("not taken in a post ({error}), so there {otherwise}")),
            (Err(error), Err(_)) => {
                step.falls_back(format!("taken in neither post nor edit ({error}), so {otherwise}"))
            }
        }
    }
}
