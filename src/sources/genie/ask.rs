//! A question to Genie, from sending it to its answer.

use anyhow::anyhow;
use jiff::Timestamp;

use super::{
    MessageHandle, Note, SpaceClient, Step,
    message::{Ending, Message},
    sending::Asking,
};
use crate::{
    model::{Handle, Problem, Reply, Setback, Stage},
    sources::{
        Asked, Fetched, Journal,
        failure::{Failure, Refusal},
        pace::Pace,
    },
};

pub(super) async fn ask(
    client: &SpaceClient<'_>,
    question: &str,
    earlier: Option<&Handle>,
    journal: &dyn Journal,
) -> Result<Asked, Setback> {
    let note = journal.recall()?.unwrap_or_else(|| {
        let conversation = earlier.and_then(|handle| handle.unpack().ok());
        Note { restarted: earlier.is_some() && conversation.is_none(), conversation, ..Note::default() }
    });
    let mut asking = Asking { client, question, journal, note };
    let mut just_sent = false;
    let (handle, message, ending) = loop {
        match asking.note.step.clone() {
            Step::Unsent => just_sent = asking.send().await?,
            Step::Blocked => asking.wait_behind().await?,
            Step::Sending { at } => asking.recover(at).await?,
            Step::Sent { at, handle } => {
                if let Some((message, ending)) = asking.poll(&handle, at, just_sent).await? {
                    break (handle, message, ending);
                }
            }
        }
    };
    let mut outcome = match ending {
        Ending::Answered => asking.answer(handle, &message).await,
        Ending::Failed(problem) => Err(problem.into()),
        Ending::Throttled(wait) => return Err(asking.put_off(Step::Unsent, wait).await?),
        Ending::Blocked => return Err(asking.put_off(Step::Blocked, None).await?),
    };
    if let Ok((reply, _)) = &mut outcome {
        reply.context_lost = asking.note.restarted && earlier.is_some();
    }
    Asked::remembered(&asking.note.conversation, outcome)
}

impl Asking<'_> {
    /// `None` if the conversation has vanished, so that the question must be sent again.
    async fn poll(
        &mut self,
        handle: &MessageHandle,
        at: Timestamp,
        just_sent: bool,
    ) -> Result<Option<(Message, Ending)>, Setback> {
        let mut pace = Pace::since(at);
        if just_sent {
            self.journal.report(Stage::Thinking);
            pace.wait().await;
        }
        loop {
            let message: Message = match self.client.caller.get(&self.client.message_path(handle)).await {
                // A 404 without one of Databricks' own codes is a gateway's, and says nothing of the conversation.
                Err(Failure::Refused(Refusal { status: 404, code, .. })) if code.is_empty() => {
                    return Err(Setback::Transient(anyhow!("HTTP 404")));
                }
                Err(failure) if self.may_restart(&failure) => return self.restart().await.map(|()| None),
                reply => reply?.json()?,
            };
            if let Some(ending) = message.ending() {
                return Ok(Some((message, ending)));
            }
            self.journal.report(message.stage());
            if message.has_sql() {
                pace.saw_sql();
            }
            pace.wait().await;
        }
    }

    async fn answer(&mut self, handle: MessageHandle, message: &Message) -> Result<(Reply, Option<Fetched>), Setback> {
        let mut reply = message.reply(&handle)?;
        reply.link = Some(self.client.genie.link(&handle.conversation));
        let Some(query) = &reply.query else { return Ok((reply, None)) };
        let read = self.read_rows(&query.handle.unpack()?, message).await;
        let fetched = self.note.failed_reads.settle(read, &mut reply);
        if !matches!(fetched, Ok(Some(_))) {
            self.journal.keep(&self.note).await?;
        } else if self.note.has_executed() {
            reply.warnings.push("The first result had expired, so these rows are newer than the text.".to_owned());
        }
        Ok((reply, fetched?))
    }

    async fn read_rows(&mut self, query: &MessageHandle, message: &Message) -> Result<Fetched, Setback> {
        if !self.note.has_executed() && !message.has_expired() {
            match self.client.read_answer(query, message.counted(), self.journal).await {
                Err(Setback::Declined(Problem::RowsExpired)) => {}
                read => return read,
            }
        }
        self.client.execute(query, &mut self.note, self.journal).await
    }
}
