//! Setting up, listing, ending and resuming watches. `run` has what happens when one is due.

mod failure;
mod manage;
mod run;
mod scheduling;
mod verdict;

pub(super) use failure::{failed, tell_of_failure};
use jiff::Timestamp;
pub(super) use manage::{end_all, end_one, list, resume};
pub(super) use run::run;
pub use scheduling::keep_scheduled;
use scheduling::schedule;

use super::{Cx, Outcome, home, runs};
use crate::{
    access::Pass,
    intake::plan,
    jobs::Step,
    lanes,
    model::{Condition, Plan, Pointer, Target, Trigger, Watch, WatchId, WatchMistake, random_word},
    render::{Message, forms, words},
    store::{Watches, Writes},
};

const WATCH: Step<Watch> = Step::new("watch");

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

/// On the Home tab, the refreshed list is the confirmation.
async fn confirm(cx: Cx<'_>, pass: &Pass<'_>, message: Message) -> Outcome {
    if cx.job.request.place.is_some() { cx.tell(message).await } else { home::publish(cx, pass).await }
}
