//! One column as it is understood: its role, and when two of its cells are the same.

use std::borrow::Cow;

use jiff::Timestamp;

use super::number::number;
use crate::model::{Column, Kind};

/// The parts by which a sum may differ when its terms are added in another order.
const NOISE: f64 = 1e-9;
const SINGLE_PRECISION_NOISE: f64 = 1e-6;
/// A difference keeps the noise of the larger sums that it is made from. That is told by being a few steps of a
/// power of two, as no real change of so small a size is.
const MAX_LEFTOVER: f64 = 5e-4;
const LEFTOVER_BITS: u32 = 10;

#[derive(Clone, Debug)]
pub struct Field {
    pub column: Column,
    pub role: Role,
    /// For a number, the part of the calendar that it counts. For a date or a time, the period that it starts.
    pub period: Option<Period>,
    pub(super) unit: Unit,
    /// The stored column that the SQL makes it from.
    pub(super) origin: Option<String>,
    /// The SQL works it out, and does not just read it.
    pub(super) is_computed: bool,
    /// It only stands beside what was asked for: a number written into the SQL, or an amount that is grouped by.
    pub(super) is_aside: bool,
    /// Its rows were kept for the size of an amount, so others lie between them.
    pub(super) is_sifted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Says which row this is.
    Key,
    /// An amount.
    Measure,
    /// A place in an order.
    Rank,
    /// Belongs to its row but is no amount, such as `MAX(date)`.
    Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Year,
    Quarter,
    Month,
    Week,
    Day,
    /// An hour, a weekday, or a number such as `202503`.
    Other,
}

/// Measures of different units share no axis.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Unit {
    #[default]
    Plain,
    Count,
    /// The step from another row, such as from the month before.
    Change,
    Ratio,
    /// Multiplied by 100, which a division then makes a percentage.
    Hundredfold,
    Percentage,
    /// Not the same from row to row: totals among their parts, or counts among amounts.
    Mixed,
}

impl Period {
    /// By the word for it in SQL or in a column's name.
    pub fn named(word: &str) -> Option<Self> {
        Some(match word.trim_matches('\'').to_lowercase().as_str() {
            "year" | "yr" | "fy" | "yyyy" | "yy" | "isoyear" | "yearofweek" | "yearofweekiso" => Self::Year,
            "quarter" | "qtr" | "qoy" => Self::Quarter,
            "month" | "moy" | "mm" => Self::Month,
            "week" | "weekofyear" | "weekiso" | "isoweek" | "woy" | "yearweek" => Self::Week,
            "day" | "dayofmonth" | "dom" | "dd" => Self::Day,
            "hour" | "minute" | "weekday" | "dow" | "isodow" | "doy" | "yearmonth" => Self::Other,
            word if word.starts_with("dayof") => Self::Other,
            _ => return None,
        })
    }
}

impl Field {
    pub fn is_key(&self) -> bool {
        self.role == Role::Key
    }

    pub fn is_measure(&self) -> bool {
        self.role == Role::Measure
    }

    /// Whether two cells say the same. Floating-point values may differ by noise; exact types may not.
    pub fn same(&self, one: Option<&str>, other: Option<&str>) -> bool {
        match (self.inexact(one), self.inexact(other)) {
            (Some(one), Some(other)) => {
                let gap = (one - other).abs();
                gap <= self.noise() * one.abs().max(other.abs()) || (self.is_computed && is_leftover(gap))
            }
            _ => self.canonical(one) == self.canonical(other),
        }
    }

    /// The cell's value, if it is one that can waver.
    pub(super) fn inexact(&self, cell: Option<&str>) -> Option<f64> {
        let wavers = self.column.kind == Kind::Float && !self.is_key();
        cell.filter(|_| wavers)?.parse().ok().filter(|value: &f64| value.is_finite())
    }

    fn noise(&self) -> f64 {
        if self.column.single_precision { SINGLE_PRECISION_NOISE } else { NOISE }
    }

    /// One spelling for each value: `1.50` and `1.5E0` are one number, and an instant is the same in any offset, but
    /// `007` and `7` are different text.
    pub(super) fn canonical<'a>(&self, cell: Option<&'a str>) -> Option<Cow<'a, str>> {
        let text = cell?;
        let spelling = match self.column.kind {
            // A key must be hashed, so its noise is rounded off. A whole number may be an id, and stays exact.
            Kind::Float if self.is_key() => number(text).map(|value| {
                let digits = if self.column.single_precision { 7 } else { 12 };
                let value = if value.is_integer() { value } else { value.with_prec(digits) };
                value.normalized().to_scientific_notation()
            }),
            kind if kind.is_numeric() => number(text).map(|value| value.normalized().to_scientific_notation()),
            Kind::Timestamp => text.parse::<Timestamp>().ok().map(|instant| instant.to_string()),
            _ => None,
        };
        Some(spelling.map_or(text.into(), Cow::Owned))
    }
}

fn is_leftover(gap: f64) -> bool {
    gap < MAX_LEFTOVER && gap.to_bits().trailing_zeros() >= f64::MANTISSA_DIGITS - LEFTOVER_BITS
}
