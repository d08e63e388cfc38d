//! Whether a run meets a watch's condition, judged on every row and not only those that are kept.

use std::ops::ControlFlow;

use aws_lc_rs::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use crate::{
    access::AnswerPermit,
    handlers::Cx,
    model::{Condition, Row, Setback, Shape, Table, Threshold, Watch},
    sources::{Fetched, RowSink},
};

#[derive(Default, Serialize, Deserialize)]
pub struct Verdict {
    pub holds: bool,
    /// For a threshold: the first rows that meet it, and how many do.
    pub matching: Table,
    /// For [`Watch::digest`].
    pub digest: Option<String>,
}

/// `changed` is what comparing the kept rows has shown.
pub(super) async fn judge(
    cx: Cx<'_>,
    permit: &AnswerPermit<'_>,
    watch: &Watch,
    fetched: &Fetched,
    changed: bool,
) -> Result<Verdict, Setback> {
    let (table, holds) = (&fetched.table, |holds| Verdict { holds, ..Verdict::default() });
    Ok(match &watch.plan.condition {
        Condition::Always => holds(true),
        Condition::Rows => holds(table.shape.total > 0),
        Condition::Changed if table.is_whole() => holds(changed),
        Condition::Changed => {
            let mut sum = Digest(0);
            read_all(cx, permit, fetched, &mut sum).await?;
            let digest = sum.text();
            let differs = watch.digest.as_ref().is_some_and(|last| *last != digest);
            Verdict { digest: Some(digest), ..holds(changed || differs) }
        }
        Condition::Threshold(_) if table.shape.total == 0 => holds(false),
        Condition::Threshold(threshold) => {
            // Or by its name alone: where kinds are guessed from the values, a column of NULLs is not numeric.
            let columns = &table.shape.columns;
            let named = columns.iter().position(|column| column.name == threshold.column);
            let column = threshold.locate(columns).or_else(|mistake| named.ok_or(mistake))?;
            let found = Table { shape: Shape { total: 0, ..table.shape.clone() }, rows: Vec::new() };
            let mut matches = Matches { threshold, column, keep: cx.bot.settings.preview_rows.unwrap_or(10), found };
            read_all(cx, permit, fetched, &mut matches).await?;
            Verdict { holds: matches.found.shape.total > 0, matching: matches.found, digest: None }
        }
    })
}

/// Of the run that a new watch starts from. If its rows cannot be read just now, the first run sets the digest.
pub(super) async fn first_digest(
    permit: &AnswerPermit<'_>,
    condition: &Condition,
    seen: Option<&Table>,
) -> Option<String> {
    let run = permit.run().filter(|_| *condition == Condition::Changed && !seen.is_some_and(Table::is_whole))?;
    let mut sum = Digest(0);
    permit.read_rows(&run.handle, 0, &mut sum).await.ok().map(|()| sum.text())
}

async fn read_all(
    cx: Cx<'_>,
    permit: &AnswerPermit<'_>,
    fetched: &Fetched,
    sink: &mut dyn RowSink,
) -> Result<(), Setback> {
    if fetched.table.is_whole() {
        let _never_breaks = fetched.table.rows.iter().try_for_each(|row| sink.row(row.clone()));
        return Ok(());
    }
    cx.consultant.read_rows(permit, &fetched.handle, 0, sink).await
}

/// The sum of the rows' hashes, which is the same in any order.
struct Digest(u128);

impl Digest {
    fn text(&self) -> String {
        format!("{:032x}", self.0)
    }
}

impl RowSink for Digest {
    fn row(&mut self, row: Row) -> ControlFlow<()> {
        let hash = digest(&SHA256, serde_json::json!(row).to_string().as_bytes());
        self.0 = self.0.wrapping_add(hash.as_ref().first_chunk().copied().map_or(0, u128::from_be_bytes));
        ControlFlow::Continue(())
    }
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
