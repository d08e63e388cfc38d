//! One run of a watch: the SQL, the verdict, perhaps a post, and the job for the next run.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    scheduling::reschedule,
    verdict::{Verdict, judge},
};
use crate::{
    access::Pass,
    analysis::Changes,
    handlers::{
        Cx, Outcome, done,
        runs::{self, keep_run, new_run},
    },
    jobs::Step,
    lanes,
    model::{Condition, Plan, Run, RunId, Table, Watch, WatchId},
    render::{News, Occasion},
    slack::Destination,
    store::{Count, Writes},
};

const FIRING: Step<Firing> = Step::new("firing");

/// A run that is worth a post.
#[derive(Serialize, Deserialize)]
struct Firing {
    run: RunId,
    verdict: Verdict,
}

pub(in crate::handlers) async fn run(cx: Cx<'_>, pass: &Pass<'_>, id: &WatchId) -> Outcome {
    let Some(watch) = cx.bot.store.get::<Watch>(id).await? else { return tidy_up(cx, id).await };
    if watch.paused || (!cx.job.has_begun() && cx.bot.store.count(Count::Lane(&lanes::of_watch(id))).await? > 1) {
        return done();
    }
    let permit = &pass.watched(&watch).await?;
    let clearance = permit.clear_for_its_thread().await?;
    let rows_before = permit.baseline(&watch).await?;
    let digest = watch.digest.clone().filter(|_| watch.baseline.is_none() || rows_before.is_some());
    let watch = Watch { zone: pass.zone().to_owned(), digest, ..watch };
    let before = watch.baseline.as_ref().zip(rows_before);
    let compare =
        |table: &Table| before.as_ref().map(|(run, rows)| Changes::between(watch.answer.sql(), rows, run.at, table));

    let firing = match cx.job.saved(&FIRING)? {
        Some(firing) => firing,
        None => {
            let (fetched, now) = (cx.consultant.execute(permit).await?, Timestamp::now());
            let changed = compare(&fetched.table).map(|changes| differs(&changes, &fetched.table));
            let run = new_run(permit.source(), &watch.answer.id, &fetched, now).await?;
            let verdict = judge(cx, permit, &watch, &fetched, changed == Some(true)).await?;
            // A condition on the rows is news when it starts to hold, and then not until it has cleared.
            if !verdict.holds || (watch.holding && !compares(&watch.plan)) {
                return carry_on(cx, &watch, &verdict, run, &fetched.table, changed).await;
            }
            let mut writes = runs::used(permit);
            let firing = Firing { run: keep_run(&run, &fetched.table, &mut writes), verdict };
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
    let posted = cx.speaker.deliver("reply", &to, &card, clearance).await?;
    cx.speaker.complete(&to, &posted, card, clearance).await?;
    carry_on(
        cx,
        &watch,
        &firing.verdict,
        result.0.clone(),
        &result.1,
        changes.map(|changes| differs(&changes, &result.1)),
    )
    .await
}

/// Of a truncated result, the rows that the source returns are all that can be watched, so other ones are a change.
fn differs(changes: &Changes, now: &Table) -> bool {
    changes.any() || (now.is_whole() && changes.unmatched > 0)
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
    Ok(reschedule(
        Watch { holding, digest, baseline, failures: 0, ..watch.clone() },
        cx.bot.settings.watches.min_interval,
        writes,
    ))
}

/// The watch has been ended, perhaps while a run of it was writing its rows.
pub(super) async fn tidy_up(cx: Cx<'_>, id: &WatchId) -> Outcome {
    let mut writes = Writes::default();
    cx.bot.store.drop_baseline(id, &mut writes).await?;
    Ok(writes)
}
