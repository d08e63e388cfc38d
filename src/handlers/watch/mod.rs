//! Setting up, listing, ending and resuming watches. `run` has what happens when one is due.

mod failure;
mod run;
mod scheduling;
mod verdict;

pub(super) use failure::{failed, tell_of_failure};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
pub(super) use run::run;
pub use scheduling::keep_scheduled;
use scheduling::schedule;

use super::{Cx, Outcome, home, runs};
use crate::{
    access::Pass,
    intake::plan,
    jobs::Step,
    lanes,
    model::{Condition, Plan, Pointer, Problem, Setback, Target, Trigger, Watch, WatchId, WatchMistake, random_word},
    render::{Message, forms, words},
    store::{Watches, Writes},
};

const WATCH: Step<Watch> = Step::new("watch");
const ENDED: Step<Vec<Watch>> = Step::new("ended");
const RESUMED: Step<Watch> = Step::new("resumed");

/// A bound on reading one channel's watches.
const MAX_LISTED: usize = 1000;

pub(super) async fn open_form(cx: Cx<'_>, pass: &Pass<'_>, target: &Target, trigger: &Trigger) -> Outcome {
    let permit = pass.answer(&target.into()).await?;
    permit.query()?;
    permit.clear_for_its_thread().await?;
    let columns = permit.run().map_or(&[][..], |run| &run.shape.columns);
    let form =
        forms::watch(&forms::FormContext::new(target.clone(), &cx.job.request), permit.answer(), columns, pass.zone());
    cx.bot.slack.open_form(trigger, &form).await?;
    Ok(runs::used(&permit))
}

pub(super) async fn create_typed(cx: Cx<'_>, pass: &Pass<'_>, pointer: &Pointer, plan: &str) -> Outcome {
    create(cx, pass, pointer.clone(), plan::parse(plan, cx.bot.settings.watches.min_interval)?).await
}

pub(super) async fn create(cx: Cx<'_>, pass: &Pass<'_>, pointer: Pointer, mut plan: Plan) -> Outcome {
    cx.job.enter(&lanes::watches_of(pass.user()))?;
    let permit = pass.answer(&pointer).await?;
    permit.query()?;
    permit.clear_for_its_thread().await?;
    if let (Condition::Threshold(threshold), Some(run)) = (&mut plan.condition, permit.run()) {
        threshold.column = run.shape.columns[threshold.locate(&run.shape.columns)?].name.clone();
    }
    let set_up = async {
        let (answer, limit) = (permit.answer(), cx.bot.settings.watches.per_person);
        let own = cx.bot.store.watches(Watches::Of(pass.user()), limit).await?;
        if let Some(same) = own.iter().find(|watch| watch.answer.id == answer.id && watch.plan == plan && !watch.paused)
        {
            return Ok((same.clone(), Writes::default()));
        }
        if own.len() >= limit {
            return Err(WatchMistake::TooMany(limit).into());
        }
        // The first run is compared with the rows that the owner was looking at.
        let (now, seen) = (Timestamp::now(), permit.kept_rows().await?.filter(|_| run::compares(&plan)));
        let digest = verdict::first_digest(&permit, &plan.condition, seen.as_ref()).await;
        let watch = Watch {
            id: WatchId(random_word(12)),
            owner: pass.user().clone(),
            answer: answer.clone(),
            next: plan.schedule.next(now, now, pass.zone()),
            plan,
            zone: pass.zone().to_owned(),
            created: now,
            paused: false,
            baseline: permit.run().filter(|_| seen.is_some()).cloned(),
            digest,
            holding: false,
            failures: 0,
        };
        let mut writes = runs::used(&permit);
        if let Some(seen) = &seen {
            writes.put_baseline(&watch.id, &seen.rows);
        }
        schedule(&watch, writes.add_watch(&watch));
        Ok((watch, writes))
    };
    let watch = cx.job.save_result_and_writes(WATCH, set_up).await?;
    confirm(cx, pass, words::watching(&watch, permit.run().is_some_and(|run| run.shape.truncated))).await
}

pub(super) async fn list(cx: Cx<'_>, pass: &Pass<'_>) -> Outcome {
    let channel = &cx.job.request.place.as_ref().ok_or(Problem::Internal)?.channel;
    let mut listed = Vec::new();
    for watch in cx.bot.store.watches(Watches::In(channel), MAX_LISTED).await? {
        match pass.check_can_see(&watch.answer).await {
            Ok(()) => listed.push(watch),
            Err(Setback::Declined(_)) => {}
            Err(setback) => return Err(setback),
        }
    }
    let link = |watch: &Watch| cx.bot.slack.link_to(&watch.answer);
    cx.tell(words::watches(&listed.iter().map(|watch| (watch, link(watch))).collect::<Vec<_>>())).await
}

/// Every watch of one answer.
pub(super) async fn end_all(cx: Cx<'_>, pass: &Pass<'_>, pointer: &Pointer) -> Outcome {
    let find = async {
        let answer = pass.read(pointer).await?;
        let mut watches = cx.bot.store.watches(Watches::In(&answer.thread.channel), MAX_LISTED).await?;
        watches.retain(|watch| watch.answer.id == answer.id);
        Ok(watches)
    };
    end(cx, pass, Box::pin(find)).await
}

pub(super) async fn end_one(cx: Cx<'_>, pass: &Pass<'_>, id: &WatchId) -> Outcome {
    let find = async {
        let watch = cx.bot.store.get::<Watch>(id).await?;
        // Owners may end their own even where they can no longer look.
        if let Some(watch) = watch.as_ref().filter(|watch| watch.owner != *pass.user()) {
            pass.check_can_see(&watch.answer).await?;
        }
        Ok(watch.into_iter().collect())
    };
    end(cx, pass, Box::pin(find)).await
}

/// Anyone who sees a watch's posts may end it, since its owner may be away. The thread then says who did.
async fn end(cx: Cx<'_>, pass: &Pass<'_>, find: BoxFuture<'_, Result<Vec<Watch>, Setback>>) -> Outcome {
    let store = &cx.bot.store;
    let remove = async {
        let (watches, mut writes) = (find.await?, Writes::default());
        for watch in &watches {
            store.drop_baseline(&watch.id, writes.remove_watch(watch)).await?;
        }
        Ok((watches, writes))
    };
    let ended = cx.job.save_result_and_writes(ENDED, remove).await?;
    pass.audit().await?;
    if ended.is_empty() && cx.job.request.place.is_some() {
        return Err(WatchMistake::NotWatched.into());
    }
    for watch in &ended {
        // Its job wakes, finds no watch, and ends.
        store.stop(&lanes::of_watch(&watch.id)).await?;
        if watch.owner != *pass.user() {
            let notice = words::watch_ended_by(pass.user(), watch);
            cx.speaker.post(&format!("ended {}", watch.id), &(&watch.answer.thread).into(), &notice).await?;
        }
    }
    confirm(cx, pass, words::unwatched(&ended)).await
}

pub(super) async fn resume(cx: Cx<'_>, pass: &Pass<'_>, id: &WatchId) -> Outcome {
    cx.job.enter(&lanes::watches_of(pass.user()))?;
    let restart = async {
        let mut watch = cx.bot.store.get::<Watch>(id).await?.ok_or(WatchMistake::NotWatched)?;
        if watch.owner != *pass.user() {
            return Err(WatchMistake::NotOwner.into());
        }
        pass.watched(&watch).await?.clear_for_its_thread().await?;
        let (now, mut writes) = (Timestamp::now(), Writes::default());
        if watch.paused {
            watch =
                Watch { paused: false, failures: 0, next: watch.plan.schedule.next(now, now, pass.zone()), ..watch };
            schedule(&watch, writes.replace(id, &watch));
        }
        Ok((watch, writes))
    };
    let watch = cx.job.save_result_and_writes(RESUMED, restart).await?;
    confirm(cx, pass, words::watching(&watch, false)).await
}

/// On the Home tab, the refreshed list is the confirmation.
async fn confirm(cx: Cx<'_>, pass: &Pass<'_>, message: Message) -> Outcome {
    if cx.job.request.place.is_some() { cx.tell(message).await } else { home::publish(cx, pass).await }
}
