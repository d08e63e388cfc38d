//! One run of a watch: the SQL, the verdict, perhaps a post, and the job for the next run.

use std::ops::ControlFlow;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::schedule;
use crate::{
    access::{AnswerPermit, Pass},
    handlers::{
        Cx, Outcome,
        consult::Consultation,
        present::{self, keep_run, new_run, unless_hopeless},
        rerun,
    },
    model::{Condition, Plan, Problem, Row, Run, RunId, Setback, Shape, Stage, Table, Threshold, Watch, WatchId},
    render::{Changes, News, Occasion, words},
    slack::Destination,
    sources::{Fetched, RowSink},
    store::Writes,
};

const FAILURES_BEFORE_PAUSE: u32 = 3;

/// A run that is worth a post.
#[derive(Serialize, Deserialize)]
struct Firing {
    run: RunId,
    /// For a threshold: the first rows that meet it, and how many do.
    matching: Table,
}

pub(in crate::handlers) async fn run(cx: Cx<'_>, pass: &Pass<'_>, id: &WatchId) -> Outcome {
    let Some(watch) = cx.bot.store.get::<Watch>(id).await? else { return tidy_up(cx, id).await };
    let watch = Watch { zone: pass.zone().to_owned(), ..watch };
    let permit = &pass.watched(&watch).await?;
    let before = watch.baseline.as_ref().zip(permit.baseline(&watch).await?);
    let compare = |table: &Table| before.as_ref().map(|(run, rows)| Changes::between(rows, run.at, table));

    let firing = match cx.job.noted("firing")? {
        Some(firing) => firing,
        None => {
            let fetched = rerun::execute(cx, permit).await?;
            let changed = compare(&fetched.table).map(|changes| changes.any());
            let (holds, matching) = judge(cx, permit, &watch.plan.condition, &fetched, changed).await?;
            // A condition on the rows is news when it starts to hold, and then not until it has cleared.
            if !holds || (watch.holding && !compares(&watch.plan)) {
                return carry_on(
                    cx,
                    &watch,
                    holds,
                    new_run(&watch.answer, &fetched, Timestamp::now()),
                    &fetched.table,
                    changed,
                )
                .await;
            }
            let mut writes = present::used(permit);
            let firing = Firing { run: keep_run(&watch.answer, &fetched, Timestamp::now(), &mut writes), matching };
            cx.job.save("firing", &firing, writes).await?;
            firing
        }
    };

    let result = permit.result(&firing.run).await?;
    let changes = compare(&result.1);
    let news = match (&watch.plan.condition, &changes) {
        (Condition::Threshold(threshold), _) => News::Crossed { threshold, matching: &firing.matching },
        (Condition::Rows, _) => News::Rows,
        (Condition::Changed, Some(changes)) => News::Changed(changes),
        (Condition::Changed | Condition::Always, changes) => News::Report(changes.as_ref()),
    };
    let card = cx.card(permit, Some(&result), Occasion::Watched { watch: &watch, news });
    let to = Destination { broadcast: watch.plan.broadcast, ..(&watch.answer.thread).into() };
    let posted = present::deliver(cx, "reply", &to, &card).await?;
    present::complete(cx, &to, &posted, card).await?;
    carry_on(cx, &watch, true, result.0.clone(), &result.1, changes.map(|changes| changes.any())).await
}

/// Whether the watch's posts show a comparison with the run before.
pub fn compares(plan: &Plan) -> bool {
    matches!(plan.condition, Condition::Always | Condition::Changed)
}

/// Whether the condition holds, and which rows make it so. `changed` is absent if there was nothing to compare with.
async fn judge(
    cx: Cx<'_>,
    permit: &AnswerPermit<'_>,
    condition: &Condition,
    fetched: &Fetched,
    changed: Option<bool>,
) -> Result<(bool, Table), Setback> {
    let table = &fetched.table;
    let threshold = match condition {
        Condition::Always => return Ok((true, Table::default())),
        Condition::Changed => return Ok((changed == Some(true), Table::default())),
        Condition::Rows => return Ok((table.shape.total > 0, Table::default())),
        Condition::Threshold(threshold) => threshold,
    };
    let mut matches = Matches {
        threshold,
        // Where kinds are guessed from the values, an empty result has no numeric column.
        column: if table.shape.total == 0 { 0 } else { threshold.locate(&table.shape.columns)? },
        keep: cx.bot.settings.preview_rows,
        found: Table { shape: Shape { total: 0, ..table.shape.clone() }, rows: Vec::new() },
    };
    if table.is_whole() {
        let _never_breaks = table.rows.iter().try_for_each(|row| matches.row(row.clone()));
    } else {
        let consultation = Consultation::new(cx, permit.source(), "rows", Stage::RunningSql);
        consultation.wait_for(permit.read_rows(&fetched.handle, 0, &mut matches)).await?;
    }
    Ok((matches.found.shape.total > 0, matches.found))
}

struct Matches<'a> {
    threshold: &'a Threshold,
    column: usize,
    keep: usize,
    found: Table,
}

impl RowSink for Matches<'_> {
    fn row(&mut self, row: Row) -> ControlFlow<()> {
        if self.threshold.is_met_by(row.get(self.column).and_then(Option::as_deref)) {
            self.found.shape.total += 1;
            if self.found.rows.len() < self.keep {
                self.found.rows.push(row);
            }
        }
        ControlFlow::Continue(())
    }
}

/// Remembers a good run and schedules the next.
async fn carry_on(cx: Cx<'_>, watch: &Watch, holding: bool, run: Run, table: &Table, changed: Option<bool>) -> Outcome {
    let mut writes = Writes::default();
    let baseline = compares(&watch.plan).then_some(run);
    let same_rows = changed == Some(false) && table.is_whole();
    if baseline.is_some() && !same_rows {
        cx.bot.store.drop_baseline(&watch.id, &mut writes).await?;
        writes.put_baseline(&watch.id, &table.rows);
    }
    // Its answer is in use, so the link or id that ends the watch must outlast retention.
    writes.put(&watch.answer.id, &watch.answer);
    Ok(reschedule(Watch { holding, baseline, failures: 0, ..watch.clone() }, writes))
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
        let (slack, thread) = (&cx.bot.slack, &watch.answer.thread);
        let message = words::watch_failed(&watch, &slack.permalink(thread, &thread.root), problem, service);
        let tell =
            async { cx.post("failure", &slack.direct_channel(&watch.owner).await?.into(), &message).await.map(drop) };
        unless_hopeless("a word to the watch's owner", tell.await)?;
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
