//! What changed between two runs of one query.
//!
//! Rows that are in both runs are set aside, whatever their order. The rest are paired by their key, which is
//! every column that is not a measure or a rank. Nothing is guessed: rows that cannot be paired are added or removed.

use std::{cmp::Reverse, collections::HashMap, hash::Hash};

use bigdecimal::BigDecimal;
use jiff::Timestamp;

use super::{number, roles::is_key};
use crate::model::{Cell, Column, Row, Table, cell};

#[derive(Clone, Debug)]
pub struct Changes {
    pub since: Timestamp,
    pub before: Extent,
    pub after: Extent,
    /// The columns that both runs have. The rows below have these only.
    pub columns: Vec<Column>,
    pub new_columns: Vec<Column>,
    pub lost_columns: Vec<Column>,
    /// Old and new, the largest change first.
    pub changed: Vec<(Row, Row)>,
    pub added: Vec<Row>,
    pub removed: Vec<Row>,
    /// Rows seen in one run only, which may be among the unseen rows of the other.
    pub unmatched: usize,
}

/// How much of a run there was to compare.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub seen: u64,
    pub total: u64,
    pub truncated: bool,
}

impl Changes {
    pub fn between(_sql: &str, before: &Table, before_at: Timestamp, after: &Table) -> Self {
        let (old_columns, new_columns) = (&before.shape.columns, &after.shape.columns);
        let names = pair_off(old_columns, new_columns, |column| &column.name);
        // Some sources infer a type from the values, and call a column of NULLs text.
        let shared = |&(old, new): &(usize, usize)| {
            if new_columns[new].kind.is_numeric() { new_columns[new].clone() } else { old_columns[old].clone() }
        };
        let mut changes = Self {
            since: before_at,
            before: Extent::of(before),
            after: Extent::of(after),
            columns: names.pairs.iter().map(shared).collect(),
            new_columns: pick(new_columns, &names.only_new),
            lost_columns: pick(old_columns, &names.only_old),
            changed: Vec::new(),
            added: Vec::new(),
            removed: Vec::new(),
            unmatched: 0,
        };
        if !names.pairs.is_empty() {
            let (old, new): (Vec<usize>, Vec<usize>) = names.pairs.into_iter().unzip();
            changes.compare(&narrowed(before, &old), &narrowed(after, &new));
        }
        changes
    }

    /// Whether a difference was seen. If only some rows were compared, there may be others.
    pub fn any(&self) -> bool {
        let rows = self.changed.len() + self.added.len() + self.removed.len();
        rows + self.new_columns.len() + self.lost_columns.len() > 0
            || (self.before.total, self.before.truncated) != (self.after.total, self.after.truncated)
    }

    pub fn is_complete(&self) -> bool {
        self.before.is_complete() && self.after.is_complete()
    }

    fn compare(&mut self, before: &[Row], after: &[Row]) {
        let columns = &self.columns;
        let everything: Vec<usize> = (0..columns.len()).collect();
        let key_columns: Vec<usize> = (0..columns.len()).filter(|&at| is_key(&columns[at])).collect();
        let key = |row| values(columns, row, &key_columns);

        let same = pair_off(before, after, |row| values(columns, row, &everything));
        let (old, new) = (pick(before, &same.only_old), pick(after, &same.only_new));
        // Where keys repeat, a row's true partner may be among the rows that were not seen.
        let is_unique = |rows| tally(rows, key).len() == rows.len();
        let can_pair = self.is_complete() || (!key_columns.is_empty() && is_unique(before) && is_unique(after));
        let (old_keys, new_keys) = (tally(&old, key), tally(&new, key));
        let has_partner = |row| {
            let key = key(row);
            can_pair && old_keys.get(&key) == Some(&1) && new_keys.get(&key) == Some(&1)
        };
        let (old, gone): (Vec<&Row>, Vec<&Row>) = old.iter().partition(|row| has_partner(row));
        let (new, come): (Vec<&Row>, Vec<&Row>) = new.iter().partition(|row| has_partner(row));

        let partners = pair_off(&old, &new, |row| key(row)).pairs;
        self.changed = partners.into_iter().map(|(was, is)| (old[was].clone(), new[is].clone())).collect();
        self.changed.sort_by_cached_key(|(old, new)| Reverse(old.iter().zip(new).map(distance).max()));
        for (rows, other_run, list) in [(come, self.before, &mut self.added), (gone, self.after, &mut self.removed)] {
            if other_run.is_complete() {
                *list = rows.into_iter().cloned().collect();
            } else {
                self.unmatched += rows.len();
            }
        }
    }
}

impl Extent {
    fn of(table: &Table) -> Self {
        Self { seen: table.rows.len() as u64, total: table.shape.total, truncated: table.shape.truncated }
    }

    pub fn is_complete(self) -> bool {
        self.seen >= self.total && !self.truncated
    }
}

/// A cell as it is compared: `1.50` and `1.5E0` are one number, but `007` and `7` are different text.
#[derive(PartialEq, Eq, Hash)]
pub enum Value<'a> {
    Number(String),
    Other(Option<&'a str>),
}

pub fn value<'a>(column: &Column, cell: Option<&'a str>) -> Value<'a> {
    match cell.filter(|_| column.kind.is_numeric()).and_then(number) {
        Some(number) => Value::Number(number.normalized().to_scientific_notation()),
        None => Value::Other(cell),
    }
}

fn values<'a>(columns: &[Column], row: &'a Row, places: &[usize]) -> Vec<Value<'a>> {
    places.iter().map(|&at| value(&columns[at], cell(row, at))).collect()
}

/// For ranking only, a value that appears or vanishes has moved by its own size.
fn distance((old, new): (&Cell, &Cell)) -> BigDecimal {
    let amount = |cell: &Cell| cell.as_deref().and_then(number).unwrap_or_default();
    (amount(new) - amount(old)).abs()
}

/// Places in two lists.
struct Pairing {
    pairs: Vec<(usize, usize)>,
    only_old: Vec<usize>,
    only_new: Vec<usize>,
}

/// Pairs each new item with the first free old one that has its key.
fn pair_off<'a, T, K: Eq + Hash>(old: &'a [T], new: &'a [T], key: impl Fn(&'a T) -> K) -> Pairing {
    let mut free: HashMap<K, Vec<usize>> = HashMap::new();
    for (at, item) in old.iter().enumerate().rev() {
        free.entry(key(item)).or_default().push(at);
    }
    let (mut pairs, mut only_new) = (Vec::new(), Vec::new());
    for (at, item) in new.iter().enumerate() {
        match free.get_mut(&key(item)).and_then(Vec::pop) {
            Some(partner) => pairs.push((partner, at)),
            None => only_new.push(at),
        }
    }
    let mut only_old: Vec<usize> = free.into_values().flatten().collect();
    only_old.sort_unstable();
    Pairing { pairs, only_old, only_new }
}

fn tally<'a, K: Eq + Hash>(rows: &'a [Row], key: impl Fn(&'a Row) -> K) -> HashMap<K, usize> {
    let mut counts = HashMap::new();
    for row in rows {
        *counts.entry(key(row)).or_default() += 1;
    }
    counts
}

fn pick<T: Clone>(items: &[T], places: &[usize]) -> Vec<T> {
    places.iter().map(|&at| items[at].clone()).collect()
}

fn narrowed(table: &Table, columns: &[usize]) -> Vec<Row> {
    table.rows.iter().map(|row| columns.iter().map(|&at| cell(row, at).map(str::to_owned)).collect()).collect()
}
