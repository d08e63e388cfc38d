//! One number over several runs, as a result that is charted like any other.

use jiff::{Timestamp, tz::TimeZone};

use crate::model::{Cell, Column, Kind, Shape, Table};

/// To go with a [`history`]. It names no column, so the second is read as a measure whatever it is called.
pub const HISTORY_SQL: &str = "SELECT CAST(at AS TIMESTAMP), SUM(amount) FROM runs GROUP BY 1";

/// A row for each run: its time on the clock of `zone`, and its cell of `column`.
pub fn history(column: &Column, runs: impl IntoIterator<Item = (Timestamp, Cell)>, zone: &TimeZone) -> Table {
    let time = |at: Timestamp| at.display_with_offset(zone.to_offset(at)).to_string();
    let rows: Vec<_> = runs.into_iter().map(|(at, cell)| vec![Some(time(at)), cell]).collect();
    let columns = vec![Column::new("run", Kind::Timestamp), column.clone()];
    Table { shape: Shape { columns, total: rows.len() as u64, ..Shape::default() }, rows }
}
