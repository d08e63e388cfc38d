//! Putting an answer or a run in front of people: the message first, then whatever follows it.

use std::time::Duration;

use jiff::Timestamp;
use tracing::warn;

use super::{Cx, lanes, speak::Posted};
use crate::{
    access::AnswerPermit,
    model::{Answer, FileId, MessageRef, MessageTs, Problem, Run, RunId, Setback, Table, Target, Thread},
    render::{self, Card, Occasion, words},
    slack::Destination,
    sources::Fetched,
    store::{Bookmark, Mark, Writes},
};

pub const PICTURES_AT_ONCE: usize = 2;
/// Noted once the message shows the answer, after which nothing may overwrite it.
pub const DELIVERED: &str = "delivered";
/// An edit notifies nobody, and by now the person has turned to something else.
const NUDGE_AFTER: Duration = Duration::from_secs(60);
/// Slack refuses an image until it has processed the file, which takes about this long.
const PROCESSING: Duration = Duration::from_secs(1);
const PICTURE_ATTEMPTS: u32 = 6;

/// Adds to `writes` a new run of `answer`, as its latest.
pub fn keep_run(answer: &Answer, fetched: &Fetched, at: Timestamp, writes: &mut Writes) -> RunId {
    let run = new_run(answer, fetched, at);
    let latest = Bookmark { target: Target { answer: answer.id.clone(), run: Some(run.id.clone()) }, at: run.at };
    writes.put_run(&run, &fetched.table.rows).put(&Mark::Answer(answer.id.clone()), &latest);
    run.id
}

pub fn new_run(answer: &Answer, fetched: &Fetched, at: Timestamp) -> Run {
    let (shape, handle) = (fetched.table.shape.clone(), fetched.handle.clone());
    Run { id: RunId::random(), answer: answer.id.clone(), at, shape, handle }
}

/// Writes the answer and its run again, since retention counts from the last write.
pub fn used(permit: &AnswerPermit<'_>) -> Writes {
    let mut writes = Writes::default();
    writes.put(&permit.answer().id, permit.answer());
    if let Some(run) = permit.run() {
        writes.put(&run.id, run);
    }
    writes
}

impl Cx<'_> {
    pub(super) fn card<'a>(
        self,
        permit: &'a AnswerPermit<'_>,
        result: Option<&'a (Run, Table)>,
        occasion: Occasion<'a>,
    ) -> Card<'a> {
        let answer = permit.answer();
        Card {
            answer,
            service: permit.source().profile().service,
            result: result.map(|(run, table)| (run, table)),
            occasion,
            preview_rows: self.bot.settings.preview_rows,
            picture: None,
            thread_link: answer.asked_in.as_ref().map(|thread| self.bot.slack.permalink(thread, &thread.root)),
        }
    }

    /// After a long wait, tells the person that the job's message has changed.
    pub(super) async fn nudge(self, to: &Destination, posted: &Posted, answered: bool) -> Result<(), Setback> {
        let late = posted.at.duration_since(self.job.admitted).unsigned_abs() > NUDGE_AFTER;
        if late && self.placeholder()?.is_some() {
            let thread = thread_of(to, &posted.ts);
            let message =
                words::nudge(&self.job.request.user, &self.bot.slack.permalink(&thread, &posted.ts), answered);
            self.post("nudge", &(&thread).into(), &message).await?;
        }
        Ok(())
    }
}

/// Makes the job's message called `name` show the card.
pub(super) async fn deliver(cx: Cx<'_>, name: &str, to: &Destination, card: &Card<'_>) -> Result<Posted, Setback> {
    let show = async {
        let posted = cx.show(name, to, card).await?;
        let target = Target { answer: card.answer.id.clone(), run: card.result.map(|(run, _)| run.id.clone()) };
        let message = MessageRef { channel: to.channel.clone(), ts: posted.ts.clone() };
        let mut writes = Writes::default();
        writes.put(&Mark::Message(message), &Bookmark { target, at: Timestamp::now() });
        if matches!(card.occasion, Occasion::Asked | Occasion::Shared { .. }) && posted.ts != card.answer.ts {
            let thread = thread_of(to, &posted.ts);
            writes.put(&card.answer.id, &Answer { thread, ts: posted.ts.clone(), ..card.answer.clone() });
        }
        Ok((posted, writes))
    };
    cx.job.step(DELIVERED, show).await
}

/// Adds what the message needs beyond itself. None of it can fail the job, or hold up the thread's next question.
pub(super) async fn complete(cx: Cx<'_>, to: &Destination, posted: &Posted, card: Card<'_>) -> Result<(), Setback> {
    unless_hopeless("the nudge", cx.nudge(to, posted, true).await)?;
    unless_hopeless("a second showing", cx.have_the_last_word(&card).await)?;
    let sql = card.answer.reply.query.as_ref().filter(|_| render::sql_is_cut(&card, posted.style));
    let table = card
        .result
        .map(|(_, table)| table)
        .filter(|table| render::wants_picture(card.answer.sql(), table, posted.style));
    if sql.is_some() || table.is_some() {
        cx.job.enter(&lanes::afterwards(&cx.job.key))?;
    }
    if let Some(query) = sql {
        unless_hopeless("the SQL file", attach_sql(cx, &thread_of(to, &posted.ts), card.answer, &query.sql).await)?;
    }
    if let Some(table) = table.filter(|_| cx.job.failures() < PICTURE_ATTEMPTS) {
        unless_hopeless("the chart", attach_picture(cx, to, posted, card, table).await)?;
    }
    Ok(())
}

async fn attach_sql(cx: Cx<'_>, thread: &Thread, answer: &Answer, sql: &str) -> Result<(), Setback> {
    let attach = async {
        let name = format!("{}.sql", answer.id);
        let file = cx.job.once("sql file", cx.upload(&name, sql.into())).await?;
        cx.complete_upload(&file, Some((thread, &words::whole_sql(&answer.id)))).await
    };
    let attach_or_explain = async {
        match attach.await {
            Err(Setback::Declined(problem @ Problem::UploadRefused(_))) => {
                cx.post("no sql file", &thread.into(), &words::problem(&problem, None)).await.map(drop)
            }
            outcome => outcome,
        }
    };
    cx.job.once("sql attached", attach_or_explain).await
}

async fn attach_picture(
    cx: Cx<'_>,
    to: &Destination,
    posted: &Posted,
    card: Card<'_>,
    table: &Table,
) -> Result<(), Setback> {
    let draw = async {
        let _turn = cx.bot.pictures.acquire().await.map_err(Setback::bug)?;
        let (sql, table, style) = (card.answer.sql().to_owned(), table.clone(), posted.style);
        let Some(png) =
            tokio::task::spawn_blocking(move || render::picture(&sql, &table, style)).await.map_err(Setback::bug)?
        else {
            return Ok(None);
        };
        Ok(Some(cx.upload(&format!("{}.png", card.answer.id), png).await?))
    };
    let Some(file): Option<FileId> = cx.job.once("picture", draw).await? else { return Ok(()) };
    cx.complete_upload(&file, None).await?;
    tokio::time::sleep(PROCESSING).await;
    cx.job.confirm().await?;
    let message = render::answer(&Card { picture: Some(&file), ..card }, posted.style);
    match cx.bot.slack.update(&to.channel, &posted.ts, &message).await {
        Err(error) if error.is_bad_blocks() => {
            Err(Setback::Transient(anyhow::anyhow!("Slack does not take the chart yet")))
        }
        outcome => Ok(outcome?),
    }
}

/// Passes on only what a retry can mend.
pub fn unless_hopeless(what: &str, outcome: Result<(), Setback>) -> Result<(), Setback> {
    match outcome {
        Err(Setback::Declined(problem)) => warn!(problem = problem.label(), "going without {what}"),
        Err(Setback::Permanent(cause)) => warn!(%cause, "going without {what}"),
        outcome => return outcome,
    }
    Ok(())
}

/// The thread that a message is in, or starts.
pub fn thread_of(to: &Destination, ts: &MessageTs) -> Thread {
    Thread { channel: to.channel.clone(), root: to.thread.as_ref().unwrap_or(ts).clone() }
}
