//! Putting an answer or a run in front of people: the message first, then whatever follows it.

use std::time::Duration;

use jiff::Timestamp;

use super::{Speaker, or_go_without, post::Posted};
use crate::{
    access::Clearance,
    jobs::Step,
    model::{Answer, FileId, MessageRef, Problem, Setback, Table, Target, Thread},
    render::{self, Card, Occasion, words},
    slack::Destination,
    store::{Bookmark, Mark, Writes},
};

/// The message shows the answer, and from now on nothing may overwrite it.
pub(super) const DELIVERED: Step<Posted> = Step::new("delivered");
const SQL_FILE: Step<FileId> = Step::new("sql file");
const SQL_ATTACHED: Step<()> = Step::new("sql attached");
/// `None` if there was nothing to draw.
const PICTURE: Step<Option<FileId>> = Step::new("picture");

/// An edit notifies nobody, and by now the person has turned to something else.
const NUDGE_AFTER: Duration = Duration::from_secs(60);
/// Slack refuses an image until it has processed the file, which takes about this long.
const PROCESSING: Duration = Duration::from_secs(1);
const PICTURE_ATTEMPTS: u32 = 6;

impl Speaker<'_> {
    /// After a long wait, tells the person that the job's message has changed.
    pub(super) async fn nudge(self, to: &Destination, posted: &Posted, answered: bool) -> Result<(), Setback> {
        let late = posted.at > self.job.admitted + NUDGE_AFTER;
        if late && self.placeholder()?.is_some() {
            let thread = to.thread_of(&posted.ts);
            let message = words::nudge(&self.job.request.user, &self.slack.permalink(&thread, &posted.ts), answered);
            self.post("nudge", &(&thread).into(), &message).await?;
        }
        Ok(())
    }

    /// Makes the job's message called `name` show the card.
    pub async fn deliver(
        self,
        name: &str,
        to: &Destination,
        card: &Card<'_>,
        clearance: Clearance<'_>,
    ) -> Result<Posted, Setback> {
        let show = async {
            if self.job.stopped.is_cancelled() && self.job.failures() > 0 {
                return Err(Problem::Stopped.into());
            }
            clearance.check(card.result.map(|(run, _)| run)).await?;
            let posted = self.show(name, to, card).await?;
            let target = Target { answer: card.answer.id.clone(), run: card.result.map(|(run, _)| run.id.clone()) };
            let message = MessageRef { channel: to.channel.clone(), ts: posted.ts.clone() };
            let mut writes = Writes::default();
            writes.put(&Mark::Message(message), &Bookmark { target, at: Timestamp::now() });
            if matches!(card.occasion, Occasion::Asked | Occasion::Shared { .. }) && posted.ts != card.answer.ts {
                let thread = to.thread_of(&posted.ts);
                writes.put(&card.answer.id, &Answer { thread, ts: posted.ts.clone(), ..card.answer.clone() });
            }
            Ok((posted, writes))
        };
        self.job.save_result_and_writes(DELIVERED, show).await
    }

    /// Adds what the message needs beyond itself. None of it can fail the job, or hold up the thread's next question.
    pub async fn complete(
        self,
        to: &Destination,
        posted: &Posted,
        card: Card<'_>,
        clearance: Clearance<'_>,
    ) -> Result<(), Setback> {
        if self.job.failures() > 0 {
            self.step_aside()?;
        }
        or_go_without("the nudge", self.nudge(to, posted, true).await)?;
        or_go_without(
            "a second showing",
            self.have_the_last_word(&card, clearance.check(card.result.map(|(run, _)| run))).await,
        )?;
        let sql = card.answer.reply.query.as_ref().filter(|_| render::sql_is_cut(&card, posted.style));
        let charted = card.charted().filter(|(sql, table)| render::wants_picture(sql, table, posted.style));
        if sql.is_some() || charted.is_some() {
            self.step_aside()?;
        }
        if let Some(query) = sql {
            or_go_without("the SQL file", self.attach_sql(&to.thread_of(&posted.ts), card.answer, &query.sql).await)?;
        }
        if let Some(charted) = charted.filter(|_| self.job.failures() < PICTURE_ATTEMPTS) {
            or_go_without("the chart", self.attach_picture(to, posted, card, charted, clearance).await)?;
        }
        Ok(())
    }

    async fn attach_sql(self, thread: &Thread, answer: &Answer, sql: &str) -> Result<(), Setback> {
        let attach = async {
            let name = format!("{}.sql", answer.id);
            let file = self.job.save_result(SQL_FILE, self.upload(&name, sql.into())).await?;
            self.complete_upload(&file, Some((thread, &words::whole_sql(&answer.id)))).await
        };
        let attach_or_explain = async {
            match attach.await {
                Err(Setback::Declined(problem @ Problem::UploadRefused(_))) => {
                    self.post("no sql file", &thread.into(), &words::problem(&problem, None)).await.map(drop)
                }
                outcome => outcome,
            }
        };
        self.job.save_result(SQL_ATTACHED, attach_or_explain).await
    }

    async fn attach_picture(
        self,
        to: &Destination,
        posted: &Posted,
        card: Card<'_>,
        (sql, table): (&str, &Table),
        clearance: Clearance<'_>,
    ) -> Result<(), Setback> {
        let draw = async {
            let _turn = self.outbox.pictures.acquire().await.map_err(Setback::bug)?;
            let (sql, table, style) = (sql.to_owned(), table.clone(), posted.style);
            let Some(png) = tokio::task::spawn_blocking(move || render::picture(&sql, &table, style))
                .await
                .map_err(Setback::bug)?
            else {
                return Ok(None);
            };
            Ok(Some(self.upload(&format!("{}.png", card.answer.id), png).await?))
        };
        let Some(file) = self.job.save_result(PICTURE, draw).await? else { return Ok(()) };
        self.complete_upload(&file, None).await?;
        tokio::time::sleep(PROCESSING).await;
        clearance.check(card.result.map(|(run, _)| run)).await?;
        self.job.confirm().await?;
        let message = render::answer(&Card { picture: Some(&file), ..card }, posted.style);
        match self.slack.update(&to.channel, &posted.ts, &message).await {
            Err(error) if error.is_bad_blocks() => {
                Err(Setback::Transient(anyhow::anyhow!("Slack does not take the chart yet")))
            }
            outcome => Ok(outcome?),
        }
    }
}
