//! Further rows of a run, for the one person who asked for them.

use serde_json::Value;

use super::{
    Message, Style,
    blocks::{Line, button},
    draft::fitted,
    values::{count, counted},
};
use crate::model::{Row, Shape, Target, action};

/// How many rows to read for a page. Fewer are shown if they are wide.
pub const PAGE_ROWS: usize = 50;

pub struct Page<'a> {
    pub target: &'a Target,
    pub shape: &'a Shape,
    /// The place of the first of `rows` in the result, from 0.
    pub from: u64,
    pub rows: &'a [Row],
    /// The rows were read afresh, so may be newer than the answer.
    pub newer: bool,
}

pub fn page(page: &Page, style: Style) -> Message {
    let Page { target, shape, from, rows, newer } = *page;
    if rows.is_empty() || shape.columns.is_empty() {
        let ending = if newer { " The SQL was run again, and may now give fewer than the answer had." } else { "" };
        return Line::new(format!("There are no more rows.{ending}")).message().styled(style);
    }
    fitted(style, &Line::new("More rows"), |draft| {
        let next = from.saturating_add(draft.table(&shape.columns, rows) as u64);
        let total = shape.total.max(next);
        let mut place = match from.saturating_add(1) {
            first if first == next => format!("Row {} of {}.", count(first), count(total)),
            first => format!("Rows {} to {} of {}.", count(first), count(next), count(total)),
        };
        if newer {
            place += " They were read just now, so may be newer than the answer.";
        }
        if shape.unordered {
            place += " The rows have no fixed order, so pages may repeat or skip some. The CSV has each row once.";
        }
        draft.note(&Line::new(place));
        if next < total {
            draft.buttons(vec![more_button(target, next)]);
        } else if shape.truncated {
            draft.note(&truncation(shape));
        }
    })
}

pub(super) fn more_button(target: &Target, from: u64) -> Value {
    button("More rows", action::MORE, &format!("{target}@{from}"))
}

pub(super) fn truncation(shape: &Shape) -> Line {
    let rows = counted(shape.total, "row");
    Line::new(format!("⚠️ The source truncated this result at {rows}. The query has more; narrow it to see them."))
}
