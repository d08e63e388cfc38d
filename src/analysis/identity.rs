//! Telling which row is which, from one run of a query to the next.

use aws_lc_rs::digest::{SHA256, digest};

use super::{Field, Reading, Role};
use crate::model::{Kind, Row, RowId, Shape, cell};

pub struct Identity<'a> {
    /// The columns that say it, with their places.
    fields: Vec<(usize, &'a Field)>,
}

impl<'a> Identity<'a> {
    /// Without keys, several rows are told apart by their labels. Those of a single row are facts about it.
    pub fn new(reading: &'a Reading, shape: &Shape) -> Self {
        let places = if shape.total > 1 { reading.labels() } else { reading.with_role(Role::Key).collect() };
        Self { fields: places.into_iter().map(|at| (at, &reading.fields[at])).collect() }
    }

    pub fn of(&self, row: &Row) -> RowId {
        self.by(row, |_| true)
    }

    /// The same for yesterday's row and today's.
    pub fn timeless(&self, row: &Row) -> RowId {
        self.by(row, |field| field.period.is_none() && !matches!(field.column.kind, Kind::Date | Kind::Timestamp))
    }

    fn by(&self, row: &Row, takes: impl Fn(&Field) -> bool) -> RowId {
        let fields = self.fields.iter().filter(|(_, field)| takes(field));
        hash(&fields.map(|&(at, field)| field.canonical(cell(row, at))).collect::<Vec<_>>())
    }
}

/// The same in every release, and small enough for any reader of JSON to keep exact.
pub fn hash(value: &impl serde::Serialize) -> u64 {
    (sha(value) >> 76) as u64
}

pub fn sha(value: &impl serde::Serialize) -> u128 {
    let hash = digest(&SHA256, &serde_json::to_vec(value).unwrap_or_default());
    hash.as_ref().first_chunk().copied().map_or(0, u128::from_be_bytes)
}
