//! How a source spells dates, timestamps, decimals and NULL, told without giving a value away.

use std::collections::BTreeSet;

use bigdecimal::BigDecimal;
use jiff::civil::{Date, DateTime};

use super::findings::{Findings, Verdict};
use crate::model::{Kind, Table, cell};

const MOST_PATTERNS: usize = 3;
const MOST_PATTERN_CHARS: usize = 48;

pub fn examine(tables: &[&Table], findings: &Findings) {
    for (name, kinds) in
        [("dates", &[Kind::Date][..]), ("timestamps", &[Kind::Timestamp]), ("decimals", &[Kind::Decimal, Kind::Float])]
    {
        let (verdict, detail) = judge(tables, kinds);
        findings.untimed(format!("the spelling of {name}")).settle(verdict, detail);
    }
    let step = findings.untimed("the spelling of NULL");
    let (verdict, detail) = judge_null(tables);
    step.settle(verdict, detail);
}

fn judge_null(tables: &[&Table]) -> (Verdict, &'static str) {
    let cells = || tables.iter().flat_map(|table| &table.rows).flatten();
    let is_a_word_for_it =
        |text: &String| ["null", "none", "nil", "<na>", "\\n"].iter().any(|word| text.eq_ignore_ascii_case(word));
    if cells().any(Option::is_none) {
        (Verdict::Holds, "told apart from text")
    } else if cells().flatten().any(is_a_word_for_it) {
        (Verdict::FallsBack, "it seems to come as a word, which is shown as text")
    } else {
        (Verdict::Skipped, "no answer had one")
    }
}

/// A service that names no types has its odd spellings taken for text.
fn has_figures_as_text(table: &Table) -> bool {
    let is_figures =
        |text: &str| text.chars().filter(char::is_ascii_digit).count() >= 4 && text.contains([',', '.', '/', '-', ':']);
    let mut texts = table.shape.columns.iter().enumerate().filter(|(_, column)| column.kind == Kind::Text);
    texts.any(|(at, _)| table.rows.iter().filter_map(|row| cell(row, at)).any(is_figures))
}

fn judge(tables: &[&Table], kinds: &[Kind]) -> (Verdict, String) {
    let (mut understood, mut strange) = (BTreeSet::new(), BTreeSet::new());
    for table in tables {
        for (at, column) in table.shape.columns.iter().enumerate().filter(|(_, column)| kinds.contains(&column.kind)) {
            for text in table.rows.iter().filter_map(|row| cell(row, at)) {
                let patterns = if is_understood(column.kind, text) { &mut understood } else { &mut strange };
                patterns.insert(pattern(text));
            }
        }
    }
    let list = |patterns: BTreeSet<String>| Vec::from_iter(patterns.into_iter().take(MOST_PATTERNS)).join(", ");
    match (understood.is_empty(), strange.is_empty()) {
        (true, true) if tables.iter().copied().any(has_figures_as_text) => {
            (Verdict::FallsBack, "none was recognised, but some text has figures, and is shown as it came".to_owned())
        }
        (true, true) => (Verdict::Skipped, "no answer had one".to_owned()),
        (false, true) => (Verdict::Holds, format!("read as {}", list(understood))),
        (_, false) => (Verdict::FallsBack, format!("{} cannot be read, and is shown as it came", list(strange))),
    }
}

fn is_understood(kind: Kind, text: &str) -> bool {
    match kind {
        Kind::Date => text.parse::<Date>().is_ok(),
        Kind::Timestamp => text.contains(':') && text.trim_end_matches('Z').parse::<DateTime>().is_ok(),
        _ => text.parse::<BigDecimal>().is_ok() || ["NaN", "Infinity", "-Infinity"].contains(&text),
    }
}

/// A number, date or time with 9 for each digit; one 9 for a number's whole part, whose length would give its size
/// away. Anything else is just "text".
pub fn pattern(text: &str) -> String {
    let is_figures = text.chars().all(|c| c.is_ascii_digit() || "+-.,:/ TZEe".contains(c));
    if !is_figures || !text.contains(|c: char| c.is_ascii_digit()) || text.len() > MOST_PATTERN_CHARS {
        return "text".to_owned();
    }
    let masked = text.replace(|c: char| c.is_ascii_digit(), "9");
    match text.parse::<f64>() {
        Ok(_) => format!("9{}", masked.trim_start_matches(['-', '+', '9'])),
        Err(_) => masked,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Column, Shape};

    #[test]
    fn a_spelling_is_judged_and_shown_without_its_value() {
        for (kind, text, verdict, shown) in [
            (Kind::Date, "2026-12-20", Verdict::Holds, "9999-99-99"),
            (Kind::Date, "20/12/2026", Verdict::FallsBack, "99/99/9999"),
            (Kind::Timestamp, "2026-12-20T09:30:00.000Z", Verdict::Holds, "9999-99-99T99:99:99.999Z"),
            (Kind::Timestamp, "2026-12-20T09:30:00-08:00", Verdict::Holds, "9999-99-99T99:99:99-99:99"),
            (Kind::Timestamp, "1797774330000000000", Verdict::FallsBack, "9"),
            (Kind::Decimal, "-1200.50", Verdict::Holds, "9.99"),
            (Kind::Decimal, "0E-10", Verdict::Holds, "9E-99"),
            (Kind::Decimal, "Ada owes 5", Verdict::FallsBack, "text"),
        ] {
            let shape = Shape { columns: vec![Column::new("c", kind)], ..Shape::default() };
            let (found, detail) = judge(&[&Table { shape, rows: vec![vec![Some(text.to_owned())]] }], &[kind]);
            assert!(found == verdict && detail.split(' ').any(|word| word == shown), "{text}: {found:?} {detail}");
        }
        assert_eq!(judge(&[], &[Kind::Date]).0, Verdict::Skipped);
    }

    #[test]
    fn an_odd_spelling_does_not_pass_for_an_absent_one() {
        for (text, date, null) in [
            ("01/10/2026", Verdict::FallsBack, Verdict::Skipped),
            ("None", Verdict::Skipped, Verdict::FallsBack),
            ("North 2", Verdict::Skipped, Verdict::Skipped),
        ] {
            let shape = Shape { columns: vec![Column::new("c", Kind::Text)], ..Shape::default() };
            let table = Table { shape, rows: vec![vec![Some(text.to_owned())]] };
            assert_eq!((judge(&[&table], &[Kind::Date]).0, judge_null(&[&table]).0), (date, null), "{text}");
        }
    }
}
