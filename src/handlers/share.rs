//! Posting a private answer in the thread where it was asked for.

use super::{Cx, Outcome, runs::keep_run};
use crate::{
    access::{Audience, Pass},
    jobs::Step,
    lanes,
    model::{Answer, AnswerId, Problem, Run, RunId, Target},
    render::{Card, Occasion, words},
    store::{Claim, Writes},
};

/// Those of the copy.
const IDS: Step<(AnswerId, RunId)> = Step::new("ids");
const COPIED: Step<()> = Step::new("copied");

/// The thread gets a copy with ids of its own, so that its buttons open only the run that was shared and
/// post in the thread, while those of the private answer go on as before.
pub(super) async fn handle(cx: Cx<'_>, pass: &Pass<'_>, target: &Target) -> Outcome {
    let permit = &pass.answer(&target.into()).await?;
    let (job, private) = (cx.job, permit.answer());
    let thread = private.asked_in.as_ref().ok_or(Problem::AlreadyShared)?;
    let clearance = permit.clear_for(Audience::SharedIn(&thread.channel)).await?;
    let table = permit.kept_rows().await?;
    if target.run.is_some() && table.is_none() {
        return Err(Problem::RowsExpired.into());
    }
    // Behind any other click on the same button. The name is claimed only once the post is there.
    let name = lanes::shares(target);
    job.enter(&name)?;
    if cx.bot.store.get::<Claim>(&name).await?.is_some_and(|claim| claim.0 != job.key) {
        return Err(Problem::AlreadyShared.into());
    }

    let new_ids = async { Ok((cx.bot.store.unused_answer_id().await?, RunId::random())) };
    let (id, run_id) = job.save_result(IDS, new_ids).await?;
    let mut answer = Answer { id: id.clone(), thread: thread.clone(), asked_in: None, shared: true, ..private.clone() };
    if permit.run().is_some_and(|run| run.at != private.at) {
        // It was written for the first run's rows, and its numbers would pass for these.
        answer.reply.prose.clear();
    }
    let result =
        permit.run().map(|run| Run { id: run_id, answer: id.clone(), rows_of: None, ..run.clone() }).zip(table);
    let copy = async {
        let mut writes = Writes::default();
        writes.put(&id, &answer);
        if let Some((run, table)) = &result {
            keep_run(run, table, &mut writes);
        }
        Ok(((), writes))
    };
    job.save_result_and_writes(COPIED, copy).await?;

    let occasion = Occasion::Shared { by: &job.request.user };
    let card = Card { answer: &answer, thread_link: None, ..cx.card(permit, result.as_ref(), occasion) };
    let posted = cx.speaker.deliver("reply", &thread.into(), &card, clearance).await?;
    job.claim(&name).await?;
    cx.speaker.complete(&thread.into(), &posted, card, clearance).await?;
    cx.tell(words::shared(&cx.bot.slack.permalink(thread, &posted.ts))).await
}
