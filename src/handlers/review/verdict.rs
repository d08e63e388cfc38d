//! Recording a verdict, and telling everyone whom it concerns.

use std::time::Duration;

use super::card;
use crate::{
    access::Pass,
    delivery::or_go_without,
    handlers::{Cx, Outcome, done, listing::MAX_LISTED},
    jobs::Step,
    lanes,
    model::{Answer, AnswerId, Intent, MessageRef, Pointer, Problem, Request, Review, Verdict},
    render::{Occasion, words},
    store::{Bookmark, Mark, Watches, Writes},
};

const RECORDED: Step<Review> = Step::of_format_2("recorded");

pub(in crate::handlers) async fn confirm(cx: Cx<'_>, pass: &Pass<'_>, id: &AnswerId) -> Outcome {
    let permit = pass.as_reviewer(id, false).await?;
    permit.query()?;
    cx.job.enter(&lanes::review(permit.answer()))?;
    if let (Some(earlier), None) = (permit.verdict(), cx.job.saved(&RECORDED)?) {
        return cx.tell(words::outcome(earlier).message()).await;
    }
    pass.audit_answer(permit.answer()).await?;
    conclude(cx, permit.answer(), Verdict::Confirmed(pass.reviewer())).await
}

/// The job is in the review's lane.
pub async fn conclude(cx: Cx<'_>, answer: &Answer, verdict: Verdict) -> Outcome {
    let store = &cx.bot.store;
    let record = async {
        let earlier = store.get::<Review>(answer.original()).await?.unwrap_or_default();
        let (review, mut writes) = (Review { verdict: Some(verdict.clone()), ..earlier }, Writes::default());
        writes.put(answer.original(), &review);
        let open = Mark::Review(answer.thread.clone());
        if store.get::<Bookmark>(&open).await?.is_some_and(|bookmark| bookmark.target.answer == answer.id) {
            writes.delete::<Bookmark>(&open);
        }
        // In the asker's name, since it shows the rows once more.
        let intent = Intent::ShowVerdict(answer.thread.message(&answer.ts));
        cx.follow_with(
            "mark",
            Request { user: answer.asker.clone(), place: None, intent },
            Duration::ZERO,
            &mut writes,
        );
        Ok((review, writes))
    };
    let Review { request, .. } = &cx.job.save_result_and_writes(RECORDED, record).await?;

    if verdict.correction().is_some() {
        for watch in store.watches(Watches::In(&answer.asking_thread().channel), MAX_LISTED).await? {
            // Its job wakes, finds the verdict, pauses the watch and tells its owner.
            if watch.answer().is_some_and(|watched| watched.original() == answer.original()) {
                store.stop(&lanes::of_watch(&watch.id)).await?;
            }
        }
    }
    if let Some(request) = request {
        let ended = card(cx, answer, Some(request), Some(&verdict))?;
        or_go_without("the end of the request", cx.speaker.rewrite(&request.message, &ended).await)?;
    }
    // A correction's own message mentions the asker.
    let mut people = request.as_ref().map(|request| request.by.clone()).unwrap_or_default();
    people.retain(|person| *person != answer.asker && !answer.thread.channel.is_direct());
    people.extend(verdict.correction().is_none().then(|| answer.asker.clone()));
    if !people.is_empty() {
        let (to, word) = ((&answer.thread).into(), words::reviewed(answer, &verdict, &people));
        or_go_without("a word in the thread", cx.speaker.post("verdict", &to, &word).await.map(drop))?;
    }
    cx.tell(words::ruled(answer, &verdict)).await
}

/// A message whose rows are no longer kept is left as it is. The thread has been told all the same.
pub(in crate::handlers) async fn show_verdict(cx: Cx<'_>, pass: &Pass<'_>, message: &MessageRef) -> Outcome {
    let permit = &pass.answer(&Pointer::Message { message: message.clone(), root: None }).await?;
    let (answer, result) = (permit.answer(), permit.run().cloned().zip(permit.kept_rows().await?));
    if answer.ts != message.ts || (result.is_none() && answer.lineage.written_by.is_none()) {
        return Err(Problem::RowsExpired.into());
    }
    let occasion = match &answer.lineage.run_of {
        // Who ran it and what had changed are not kept.
        Some(_) => return done(),
        None if answer.shared && answer.lineage.written_by.is_none() => Occasion::Shared { by: &answer.asker },
        None => Occasion::Asked,
    };
    let clearance = permit.clear_for_its_thread().await?;
    cx.speaker.refresh(cx.card(permit, result.as_ref(), occasion), clearance).await.and_then(|()| done())
}
