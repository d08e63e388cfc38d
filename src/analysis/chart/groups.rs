//! Rows sorted into the places of an axis or a legend, and the columns that name those places.

use std::{collections::HashMap, hash::Hash};

use crate::{
    analysis::{
        names::{self, Hint},
        reading::Reading,
    },
    model::{Kind, Table, cell},
};

/// A label that is already distinct takes in a second column only if it stays this short.
const SHORT_LABEL: usize = 32;

pub struct Groups {
    /// A row of each group.
    pub rows: Vec<usize>,
    /// For each row, the place of its group.
    pub places: Vec<usize>,
}

impl Groups {
    /// In order of appearance.
    pub fn by(table: &Table, columns: &[usize]) -> Self {
        Self::of(table.rows.iter().map(|row| columns.iter().map(|&at| cell(row, at)).collect::<Vec<_>>()))
    }

    /// In the order of `steps`, which are the distinct `times`, ascending.
    pub fn along(times: &[f64], steps: &[f64]) -> Self {
        let places: Vec<usize> = times.iter().map(|time| steps.partition_point(|step| step < time)).collect();
        let mut rows = vec![0; steps.len()];
        places.iter().enumerate().for_each(|(row, &place)| rows[place] = row);
        Self { rows, places }
    }

    pub fn one_per_row(rows: usize) -> Self {
        Self::of(0..rows)
    }

    fn of<T: Eq + Hash>(values: impl Iterator<Item = T>) -> Self {
        let (mut seen, mut rows) = (HashMap::new(), Vec::new());
        let place = |(row, value)| {
            *seen.entry(value).or_insert_with(|| {
                rows.push(row);
                rows.len() - 1
            })
        };
        let places = values.enumerate().map(place).collect();
        Self { rows, places }
    }

    pub fn is_one_per_row(&self) -> bool {
        self.rows.len() == self.places.len()
    }

    pub fn crossed(&self, other: &Self) -> Self {
        Self::of(self.places.iter().zip(&other.places))
    }

    /// Whether rows of one group here are always of one group there, as a month's number decides its name.
    pub fn decides(&self, other: &Self) -> bool {
        self.crossed(other).rows.len() == self.rows.len()
    }
}

/// Enough of the `keys` to tell apart all that they do: names before codes, and codes before numbers.
pub fn label(reading: &Reading, table: &Table, keys: &[usize]) -> Vec<usize> {
    let plainness = |&at: &usize| {
        let column = &reading.fields[at].column;
        (column.kind != Kind::Text, names::hint(&column.name, column.kind) == Hint::Identifier)
    };
    let is_name = |at: usize| plainness(&at) == (false, false);
    let longest = |at: usize| table.rows.iter().filter_map(|row| Some(cell(row, at)?.chars().count())).max();
    let mut keys = keys.to_vec();
    keys.sort_by_key(plainness);

    let (mut label, mut told_apart) = (Vec::new(), 0);
    for at in keys {
        // A last name goes with a first name, even where no two first names are alike.
        let completes = matches!(label[..], [first] if at == first + 1 && is_name(at)
            && longest(first).unwrap_or(0) + longest(at).unwrap_or(0) <= SHORT_LABEL);
        label.push(at);
        match Groups::by(table, &label).rows.len() {
            groups if groups > told_apart || completes => told_apart = groups,
            _ => drop(label.pop()),
        }
    }
    label.sort_unstable();
    label
}
