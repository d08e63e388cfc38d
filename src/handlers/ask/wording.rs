//! The text that the source gets: the asker's latest words, with names for ids and the discussion around them.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;
use tracing::warn;

use super::traces::brief;
use crate::{
    access::Pass,
    consult::Outgoing,
    handlers::{Cx, route},
    intake::{
        BotIds, hearing,
        quoting::{Discussion, Names, compose},
    },
    jobs::Step,
    model::{Context, Enclosure, LeftOut, Mention, MessageRef, MessageTs, Problem, Question, Setback},
    store::{QuestionRecord, QuestionState},
};

/// For each version of the words. A source finds a question whose reply was lost by its text, so that is made once.
const WORDED: Step<Wording> = Step::of_format_2("worded");

/// For each of the two look-ups. Neither may cost the answer.
const LOOK_UP_WITHIN: Duration = Duration::from_secs(4);
const MAX_NAMES: usize = 60;

/// A question's words as they stand now.
pub struct Words<'a> {
    cx: Cx<'a>,
    /// Its text is without any `name:` in front.
    question: Question,
    edited: Option<MessageTs>,
}

#[derive(Serialize, Deserialize)]
pub struct Wording {
    /// As people will see it.
    pub question: String,
    pub for_source: String,
    pub context: Context,
}

impl<'a> Words<'a> {
    /// `text` is the question's own, as it was routed.
    pub async fn read(cx: Cx<'a>, question: &Question, text: &str, joins_discussion: bool) -> Result<Self, Setback> {
        let (question, edited) = match record(cx, question).await? {
            Some(record) if record.state == QuestionState::Withdrawn => return Err(Problem::Withdrawn.into()),
            Some(QuestionRecord { question: new, edited: edited @ Some(_), .. }) => {
                let text = route::named(&cx.bot.settings, &new.text).map_or(&*new.text, |(_, rest)| rest).to_owned();
                (Question { text, ..new }, edited)
            }
            _ => (Question { text: text.to_owned(), ..question.clone() }, None),
        };
        Ok(Self { cx, question: Question { joins_discussion, ..question }, edited })
    }

    pub async fn wording(&self, pass: &Pass<'_>) -> Result<Wording, Setback> {
        let Question { text, extras, joins_discussion, .. } = &self.question;
        if extras.is_empty() && !joins_discussion && !self.points_up() && self.edited.is_none() {
            return Ok(Wording { question: text.clone(), for_source: text.clone(), context: Context::default() });
        }
        let version = self.edited.as_ref().map_or("first", |at| &at.0);
        self.cx.job.save_result(WORDED.of(version), self.look_up(self.cx, pass)).await
    }

    fn points_up(&self) -> bool {
        self.question.extras.enclosed.is_empty() && hearing::asks_nothing(&self.question.text)
    }

    async fn look_up(&self, cx: Cx<'_>, pass: &Pass<'_>) -> Result<Wording, Setback> {
        let (settings, Question { text, extras, joins_discussion, .. }) = (&cx.bot.settings, &self.question);
        let (mut text, mut extras) = (text.clone(), extras.clone());
        let with_discussion = *joins_discussion && settings.thread_context;
        let mut discussion = Discussion::default();
        if with_discussion || self.points_up() {
            match read_discussion(cx, &self.question).await {
                Some(read) => discussion = read,
                None => extras.left_out.push(LeftOut::Discussion),
            }
        }
        if self.points_up() {
            let may_be_sent = |author: Option<_>| settings.thread_context || author == Some(pass.user().clone());
            let above = discussion
                .take_last()
                .filter(|above| may_be_sent(above.author.clone()))
                .ok_or(Problem::NothingAbove)?;
            text = route::named(settings, &above.text).map_or(&*above.text, |(_, rest)| rest).to_owned();
            extras.left_out.extend(above.extras.left_out);
            (extras.mentions, extras.enclosed) = (above.extras.mentions, above.extras.enclosed);
        }
        if !with_discussion {
            discussion = Discussion::default();
        }
        // With no words beside it, what was forwarded is the question.
        if hearing::asks_nothing(&text) {
            text = match extras.enclosed.iter().position(|enclosure| matches!(enclosure, Enclosure::Forwarded(_))) {
                Some(at) => extras.enclosed.remove(at).into_text(),
                None => String::new(),
            };
        }

        let names = names_of(pass, extras.mentions.iter().cloned().chain(discussion.mentions())).await;
        if extras.mentions.iter().any(|whom| !names.0.contains_key(whom)) && !extras.left_out.contains(&LeftOut::Names)
        {
            extras.left_out.push(LeftOut::Names);
        }
        let (text, lines) = (names.fill_in(&text), discussion.lines(&names));
        let for_source = compose(&text, &extras.enclosed, &lines, &names);
        let forwarded = extras.enclosed.iter().find_map(|enclosure| match enclosure {
            Enclosure::Forwarded(text) => Some(text),
            Enclosure::Table(_) => None,
        });
        let subject = forwarded.or(discussion.first().map(|first| &first.text)).filter(|subject| !subject.is_empty());
        let context = Context {
            quoted: (lines.len(), discussion.count),
            follows: subject.map(|subject| brief(&names.fill_in(subject))).into_iter().collect(),
            left_out: extras.left_out,
            continued: false,
        };
        Ok(Wording { question: if text.is_empty() { brief(&for_source) } else { text }, for_source, context })
    }
}

#[async_trait]
impl Outgoing for Words<'_> {
    /// From now on an edit comes too late. If one has just come, the job starts over with its words.
    async fn about_to_leave(&self) -> Result<(), Setback> {
        let Some(message) = message_of(&self.question) else { return Ok(()) };
        let close = |record: &mut Option<QuestionRecord>, _| match record {
            Some(record) if record.state == QuestionState::Withdrawn => Err(Problem::Withdrawn.into()),
            Some(record) if record.edited != self.edited => Err(Setback::Wait(Duration::ZERO)),
            Some(record) => {
                record.state = QuestionState::Closed;
                Ok(())
            }
            None => Ok(()),
        };
        self.cx.bot.store.update(&message, close).await?
    }
}

pub async fn is_withdrawn(cx: Cx<'_>, question: &Question) -> Result<bool, Setback> {
    Ok(record(cx, question).await?.is_some_and(|record| record.state == QuestionState::Withdrawn))
}

/// Those that Slack gives in time.
pub async fn names_of(pass: &Pass<'_>, mentions: impl IntoIterator<Item = Mention>) -> Names {
    let mut wanted = Vec::new();
    for whom in mentions {
        if wanted.len() < MAX_NAMES && !wanted.contains(&whom) {
            wanted.push(whom);
        }
    }
    let look_up = |whom: Mention| async move {
        let name = timeout(LOOK_UP_WITHIN, pass.name_of(&whom)).await.ok()?.ok()??;
        Some((whom, name))
    };
    Names(join_all(wanted.into_iter().map(look_up)).await.into_iter().flatten().collect())
}

async fn read_discussion(cx: Cx<'_>, question: &Question) -> Option<Discussion> {
    let (slack, ts, mut discussion) = (&*cx.bot.slack, question.ts.as_ref()?, Discussion::default());
    let bot = BotIds::from(slack);
    let read = slack.earlier_messages(&question.thread, ts, |message| discussion.add(message, ts, &bot));
    match timeout(LOOK_UP_WITHIN, read).await {
        Ok(Ok(())) => return Some(discussion),
        Ok(Err(error)) => warn!(%error, "going without the thread's earlier messages"),
        Err(_) => warn!("going without the thread's earlier messages, which Slack is slow to give"),
    }
    None
}

/// Absent for a question that the first release has taken.
async fn record(cx: Cx<'_>, question: &Question) -> Result<Option<QuestionRecord>, Setback> {
    let Some(message) = message_of(question) else { return Ok(None) };
    Ok(cx.bot.store.get::<QuestionRecord>(&message).await?)
}

fn message_of(question: &Question) -> Option<MessageRef> {
    question.ts.as_ref().map(|ts| question.thread.message(ts))
}
