//! The records of a run, and the card that shows one.

use jiff::Timestamp;

use super::Cx;
use crate::{
    access::AnswerPermit,
    model::{Answer, Run, RunId, Table, Target},
    render::{Card, Occasion},
    sources::Fetched,
    store::{Bookmark, Mark, Writes},
};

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
}
