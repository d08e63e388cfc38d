//! Running an answer's SQL again, into a new reply that says what changed.

use jiff::Timestamp;

use super::{
    Cx, Outcome,
    runs::{self, keep_run, new_run},
};
use crate::{
    access::Pass,
    analysis::Changes,
    delivery::or_go_without,
    jobs::Step,
    lanes,
    model::{Pointer, RunId, Stage},
    render::{Occasion, words},
    slack::Destination,
    store::Writes,
};

/// The person has been told where the rows will appear.
const LINKED: Step<()> = Step::new("linked");
const RUN: Step<RunId> = Step::new("run");

pub(super) async fn handle(cx: Cx<'_>, pass: &Pass<'_>, pointer: &Pointer) -> Outcome {
    let (job, permit) = (cx.job, &pass.answer(pointer).await?);
    let answer = permit.answer();
    permit.query()?;
    let clearance = permit.clear_for_its_thread().await?;
    let service = permit.source().profile().service;
    let to = Destination::from(&answer.thread);
    let posted = cx.speaker.open_placeholder("reply", &to, Stage::RunningSql, service).await?;
    if job.request.place.as_ref().is_none_or(|place| place.thread.as_ref() != Some(&answer.thread.root)) {
        let link = words::rerunning(&cx.bot.slack.permalink(&answer.thread, &posted));
        job.save_result(LINKED, async { or_go_without("the link", cx.speaker.whisper(&link, false).await) }).await?;
    }
    job.enter(&lanes::reruns(answer))?;

    let run = async {
        let (fetched, mut writes) = (cx.consultant.execute(permit).await?, Writes::default());
        let run = new_run(permit.source(), &answer.id, &fetched, Timestamp::now()).await?;
        Ok((keep_run(&run, &fetched.table, &mut writes), writes))
    };
    let result = permit.result(&job.save_result_and_writes(RUN, run).await?).await?;
    let before = permit.run().zip(permit.kept_rows().await?);
    let changes = before.map(|(run, rows)| Changes::between(permit.answer().sql(), &rows, run.at, &result.1));
    let card = cx.card(permit, Some(&result), Occasion::Rerun { by: pass.user(), changes: changes.as_ref() });
    let posted = cx.speaker.deliver("reply", &to, &card, clearance).await?;
    cx.speaker.complete(&to, &posted, card, clearance).await?;
    Ok(runs::used(permit))
}
