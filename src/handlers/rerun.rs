//! Running an answer's SQL again, into a new reply that says what changed.

use jiff::Timestamp;

use super::{
    Cx, Outcome,
    consult::Consultation,
    lanes,
    present::{self, keep_run, unless_hopeless},
};
use crate::{
    access::{AnswerPermit, Pass},
    analysis::Changes,
    model::{Pointer, Setback, Stage},
    render::{Occasion, words},
    slack::Destination,
    sources::Fetched,
    store::Writes,
};

pub(super) async fn handle(cx: Cx<'_>, pass: &Pass<'_>, pointer: &Pointer) -> Outcome {
    let (job, permit) = (cx.job, &pass.answer(pointer).await?);
    let answer = permit.answer();
    permit.query()?;
    let service = permit.source().profile().service;
    let to = Destination::from(&answer.thread);
    let posted = cx.open_placeholder("reply", &to, Stage::RunningSql, service).await?;
    if job.request.place.as_ref().is_none_or(|place| place.thread.as_ref() != Some(&answer.thread.root)) {
        let link = words::rerunning(&cx.bot.slack.permalink(&answer.thread, &posted));
        job.once("linked", async { unless_hopeless("the link", cx.whisper(&link, false).await) }).await?;
    }
    job.enter(&lanes::reruns(answer))?;

    let run = async {
        let (fetched, mut writes) = (execute(cx, permit).await?, Writes::default());
        Ok((keep_run(answer, &fetched, Timestamp::now(), &mut writes), writes))
    };
    let result = permit.result(&job.step("run", run).await?).await?;
    let before = permit.run().zip(permit.kept_rows().await?);
    let changes = before.map(|(run, rows)| Changes::between(permit.answer().sql(), &rows, run.at, &result.1));
    let card = cx.card(permit, Some(&result), Occasion::Rerun { by: pass.user(), changes: changes.as_ref() });
    let posted = present::deliver(cx, "reply", &to, &card).await?;
    present::complete(cx, &to, &posted, card).await?;
    Ok(present::used(permit))
}

/// Runs the SQL afresh, or resumes the run that this job has started.
pub(super) async fn execute(cx: Cx<'_>, permit: &AnswerPermit<'_>) -> Result<Fetched, Setback> {
    let consultation = Consultation::new(cx, permit.source(), "run", Stage::RunningSql);
    consultation.wait_for(permit.execute(&consultation)).await
}
