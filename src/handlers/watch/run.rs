//! One run of a watch: the SQL, the verdict, perhaps a post, and the job for the next run.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    schedule,
    verdict::{Verdict, judge},
};
use crate::{
    access::Pass,
    analysis::Changes,
    delivery::or_go_without,
    handlers::{
        Cx, Outcome,
        runs::{self, keep_run, new_run},
    },
    jobs::Step,
    model::{Condition, Plan, Problem, Run, RunId, Table, Watch, WatchId},
    render::{News, Occasion, words},
    slack::Destination,
    store::Writes,
};

const FIRING: Step<Firing> = Step::new("firing");

const FAILURES_BEFORE_PAUSE: u32 = 3;

/// A run that is worth a post.
#[derive(Serialize, Deserialize)]
struct Firing {
    run: RunId,
    verdict: Verdict,
}

pub(in crate::handlers) async fn run(cx: Cx<'_>, pass: &Pass<'_>, id: &WatchId) -> Outcome {
    let Some(watch) = cx.bot.store.get::<Watch>(id).await? else { return tidy_up(cx, id).await };
    let watch = Watch { zone: pass.zone().to_owned(), ..watch };
    let permit = &pass.watched(&watch).await?;
    let before = watch.baseline.as_ref().zip(permit.baseline(&watch).await?);
    let compare =
        |table: &Table| before.as_ref().map(|(run, rows)| Changes::between(watch.answer.sql(), rows, run.at, table));

    let firing = match cx.job.saved(&FIRING)? {
        Some(firing) => firing,
        None => {
            let (fetched, now) = (cx.consultant.execute(permit).await?, Timestamp::now());
            let changed = compare(&fetched.table).map(|changes| changes.any());
            let verdict = judge(cx, permit, &watch, &fetched, changed == Some(true)).await?;
            // A condition on the rows is news when it starts to hold, and then not until it has cleared.
            if !verdict.holds || (watch.holding && !compares(&watch.plan)) {
                let run = new_run(&watch.answer, &fetched, now);
                return carry_on(cx, &watch, &verdict, run, &fetched.table, changed).await;
            }
            let mut writes = runs::used(permit);
            let firing = Firing { run: keep_run(&watch.answer, &fetched, now, &mut writes), verdict };
            cx.job.save_now(FIRING, &firing, writes).await?;
            firing
        }
    };

    let result = permit.result(&firing.run).await?;
    let changes = compare(&result.1);
    let news = match (&watch.plan.condition, &changes) {
        (Condition::Threshold(threshold), _) => News::Crossed { threshold, matching: &firing.verdict.matching },
        (Condition::Rows, _) => News::Rows,
        (Condition::Changed, Some(changes)) if changes.any() => News::Changed(changes),
        (Condition::Changed, _) => News::ChangedUnseen,
        (Condition::Always, changes) => News::Report(changes.as_ref()),
    };
    let card = cx.card(permit, Some(&result), Occasion::Watched { watch: &watch, news });
    let to = Destination { broadcast: watch.plan.broadcast, ..(&watch.answer.thread).into() };
    let posted = cx.speaker.deliver("reply", &to, &card).await?;
    cx.speaker.complete(&to, &posted, card).await?;
    carry_on(cx, &watch, &firing.verdict, result.0.clone(), &result.1, changes.map(|changes| changes.any())).await
}

/// Whether the watch's posts show a comparison with the run before.
pub fn compares(plan: &Plan) -> bool {
    matches!(plan.condition, Condition::Always | Condition::Changed)
}

/// Remembers a good run and schedules the next.
async fn carry_on(
    cx: Cx<'_>,
    watch: &Watch,
    verdict: &Verdict,
    run: Run,
    table: &Table,
    changed: Option<bool>,
) -> Outcome {
    let mut writes = Writes::default();
    let baseline = compares(&watch.plan).then_some(run);
    let same_rows = changed == Some(false) && table.is_whole();
    if baseline.is_some() && !same_rows {
        cx.bot.store.drop_baseline(&watch.id, &mut writes).await?;
        writes.put_baseline(&watch.id, &table.rows);
    }
    // Its answer is in use, so the id that ends the watch must outlast retention.
    writes.put(&watch.answer.id, &watch.answer);
    let (holding, digest) = (verdict.holds, verdict.digest.clone());
    Ok(reschedule(Watch { holding, digest, baseline, failures: 0, ..watch.clone() }, writes))
}

/// The owner hears of the first failure, and of the pause.
pub(in crate::handlers) async fn failed(cx: Cx<'_>, id: &WatchId, problem: &Problem, service: Option<&str>) -> Outcome {
    let Some(mut watch) = cx.bot.store.get::<Watch>(id).await? else { return tidy_up(cx, id).await };
    let may_pass = matches!(
        problem,
        Problem::Source { .. } | Problem::TimedOut | Problem::Watch(_) | Problem::Internal | Problem::RowsExpired
    );
    watch.failures += 1;
    watch.paused = !may_pass || watch.failures >= FAILURES_BEFORE_PAUSE;
    if watch.paused || watch.failures == 1 {
        let slack = &cx.bot.slack;
        let message = words::watch_failed(&watch, &slack.link_to(&watch.answer), problem, service);
        let tell = async {
            cx.speaker.post("failure", &slack.direct_channel(&watch.owner).await?.into(), &message).await.map(drop)
        };
        or_go_without("a word to the watch's owner", tell.await)?;
    }
    Ok(reschedule(watch, Writes::default()))
}

fn reschedule(mut watch: Watch, mut writes: Writes) -> Writes {
    if !watch.paused {
        watch.next = watch.plan.schedule.next(watch.next, Timestamp::now(), &watch.zone);
        schedule(&watch, &mut writes);
    }
    writes.replace(&watch.id, &watch);
    writes
}

/// The watch has been ended, perhaps while a run of it was writing its rows.
async fn tidy_up(cx: Cx<'_>, id: &WatchId) -> Outcome {
    let mut writes = Writes::default();
    cx.bot.store.drop_baseline(id, &mut writes).await?;
    Ok(writes)
}
