//! Whether a row meets a watch's condition.

use std::cmp::Ordering;

use super::number;
use crate::model::{Column, Comparison, Threshold, WatchMistake};

impl Threshold {
    /// Where its column is. An exact name wins over one that differs in letter case or spacing.
    pub fn locate(&self, columns: &[Column]) -> Result<usize, WatchMistake> {
        let loose = |name: &str| name.to_lowercase().replace([' ', '_'], "");
        let find = |same: &dyn Fn(&str) -> bool| columns.iter().position(|c| c.kind.is_numeric() && same(&c.name));
        find(&|name| name == self.column).or_else(|| find(&|name| loose(name) == loose(&self.column))).ok_or_else(
            || {
                let numeric = columns.iter().filter(|c| c.kind.is_numeric()).map(|c| c.name.clone()).collect();
                WatchMistake::Column { typed: self.column.clone(), numeric }
            },
        )
    }

    /// NULL and NaN meet no threshold.
    pub fn is_met_by(&self, cell: Option<&str>) -> bool {
        let order = match cell {
            Some("Infinity") => Some(Ordering::Greater),
            Some("-Infinity") => Some(Ordering::Less),
            _ => cell.and_then(number).zip(number(&self.value)).map(|(cell, limit)| cell.cmp(&limit)),
        };
        order.is_some_and(match self.comparison {
            Comparison::Below => Ordering::is_lt,
            Comparison::AtMost => Ordering::is_le,
            Comparison::Equal => Ordering::is_eq,
            Comparison::AtLeast => Ordering::is_ge,
            Comparison::Above => Ordering::is_gt,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Kind;

    #[test]
    fn a_threshold_compares_exactly_and_finds_its_column() {
        let threshold =
            Threshold { column: "net sales".into(), comparison: Comparison::Above, value: "9007199254740992".into() };
        let met = [Some("9007199254740993"), Some("Infinity"), Some("9.007199254740992E15"), Some("NaN"), None];
        assert_eq!(met.map(|cell| threshold.is_met_by(cell)), [true, true, false, false, false]);
        let columns =
            [("net sales", Kind::Text), ("NET_SALES", Kind::Decimal)].map(|(name, kind)| Column::new(name, kind));
        assert_eq!(threshold.locate(&columns), Ok(1));
        assert!(threshold.locate(&columns[..1]).is_err());
    }
}
