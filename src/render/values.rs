//! One cell as people read it. No digit is ever dropped or rounded.

use bigdecimal::BigDecimal;

pub use crate::analysis::number;
use crate::{
    analysis::roles::is_measure,
    model::{Column, Kind},
};

/// A number that would need more characters than this is written with an exponent.
const MAX_PLAIN: usize = 48;
/// More of a cell than is ever shown, so that a huge one costs no more than a long one.
const MAX_TEXT: usize = 500;

/// A cell of this column, on one line and never empty.
pub fn show(column: &Column, cell: Option<&str>) -> String {
    let Some(text) = cell else { return "NULL".to_owned() };
    match column.kind {
        kind if kind.is_numeric() => match number(text) {
            Some(value) => {
                let bare = text.contains(['e', 'E']) || (kind == Kind::Float && text.ends_with(".0"));
                digits(&if bare { value.normalized() } else { value }, is_measure(column))
            }
            None => literal(text),
        },
        Kind::Time | Kind::Timestamp => literal(&without_zero_fraction(text)),
        _ => literal(text),
    }
}

/// Every digit of a number, with thousands separators if `grouped`.
pub fn digits(value: &BigDecimal, grouped: bool) -> String {
    let plain = value.to_plain_string();
    match plain.len() {
        ..=MAX_PLAIN if grouped => group(&plain),
        ..=MAX_PLAIN => plain,
        _ => value.normalized().to_scientific_notation(),
    }
}

/// `1,234`.
pub fn count(n: u64) -> String {
    group(&n.to_string())
}

/// `1 row`, `1,234 rows`.
pub fn counted(n: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(n), if n == 1 { "" } else { "s" })
}

/// Puts thousands separators into a plain number.
pub fn group(plain: &str) -> String {
    let point = plain.find('.').unwrap_or(plain.len());
    let mut grouped = String::new();
    for (at, character) in plain.char_indices() {
        if at < point && (point - at).is_multiple_of(3) && grouped.ends_with(|last: char| last.is_ascii_digit()) {
            grouped.push(',');
        }
        grouped.push(character);
    }
    grouped
}

/// Text on one line, in quotes where it could otherwise pass for NULL, for nothing or for other text.
pub fn literal(text: &str) -> String {
    let inner = text.trim_matches('"');
    let line = clip(text, MAX_TEXT).replace("\r\n", "\n").chars().map(visible).collect();
    if inner.is_empty() || inner == "NULL" || inner.trim() != inner { format!("\"{line}\"") } else { line }
}

/// A column's name on one line, never empty.
pub fn heading(column: &Column) -> String {
    if column.name.trim().is_empty() { "(unnamed)".to_owned() } else { column.name.chars().map(visible).collect() }
}

fn visible(character: char) -> char {
    match character {
        '\n' | '\r' | '\u{2028}' | '\u{2029}' => '↵',
        '\t' => ' ',
        // A direction override would reverse the digits of the cells beside it.
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => char::REPLACEMENT_CHARACTER,
        _ if character.is_control() => char::REPLACEMENT_CHARACTER,
        _ => character,
    }
}

fn without_zero_fraction(time: &str) -> String {
    let Some((whole, fraction)) = time.split_once('.') else { return time.to_owned() };
    let rest = fraction.trim_start_matches('0');
    let is_zero = rest.len() < fraction.len() && (rest.is_empty() || rest.starts_with(['Z', '+', '-']));
    if is_zero && whole.contains(':') { format!("{whole}{rest}") } else { time.to_owned() }
}

/// At most `most` characters, ending in an ellipsis if any were cut. Half a number would read as a smaller
/// one, so a number that the cut falls in goes altogether.
pub fn clip(text: &str, most: usize) -> String {
    if text.chars().nth(most).is_none() {
        return text.to_owned();
    }
    let end = text.char_indices().nth(most.saturating_sub(1)).map_or(0, |(at, _)| at);
    let (kept, rest) = text.split_at(end);
    let in_number = |character: char| character.is_ascii_digit() || matches!(character, '.' | ',');
    let kept = if rest.starts_with(in_number) { kept.trim_end_matches(in_number) } else { kept };
    format!("{kept}…")
}

/// Text from outside as part of one of the bot's own lines.
pub fn excerpt(text: &str, most: usize) -> String {
    let words: Vec<&str> = text.split_whitespace().take(most + 1).collect();
    clip(&words.join(" "), most).chars().map(visible).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::render::fixtures::column;

    #[test]
    fn values_are_shown_truthfully() {
        let cases = [
            ("total", Kind::Float, "4.125E8", "412,500,000"),
            ("total", Kind::Float, "4.2E-5", "0.000042"),
            ("total", Kind::Float, "976.0", "976"),
            ("total", Kind::Float, "1.5E300", "1.5e300"),
            ("total", Kind::Float, "4.9E-324", "4.9e-324"),
            ("total", Kind::Float, "-Infinity", "-Infinity"),
            ("total", Kind::Float, "1e999999999", "1e999999999"),
            ("total", Kind::Decimal, "12345678901234567890.10", "12,345,678,901,234,567,890.10"),
            ("total", Kind::Decimal, "-123456.7891", "-123,456.7891"),
            ("total", Kind::Decimal, "0E-10", "0"),
            ("total", Kind::Decimal, "0.00", "0.00"),
            ("total", Kind::Integer, "n/a", "n/a"),
            ("year", Kind::Integer, "2025", "2025"),
            ("order_id", Kind::Integer, "9007199254740993", "9007199254740993"),
            ("zip", Kind::Text, "01067", "01067"),
            ("at", Kind::Timestamp, "2026-12-20T19:15:30.000+05:30", "2026-12-20T19:15:30+05:30"),
            ("at", Kind::Timestamp, "2026-12-20T19:15:30.001Z", "2026-12-20T19:15:30.001Z"),
            ("note", Kind::Text, "", r#""""#),
            ("note", Kind::Text, r#""""#, r#""""""#),
            ("note", Kind::Text, "NULL", r#""NULL""#),
            ("note", Kind::Text, "North ", r#""North ""#),
            ("note", Kind::Text, "one\r\ntwo\u{202e}", "one↵two\u{fffd}"),
        ];
        for (name, kind, cell, expected) in cases {
            assert_eq!(show(&column(name, kind), Some(cell)), expected);
        }
        assert_eq!(show(&column("note", Kind::Text), None), "NULL");
    }

    #[test]
    fn a_cut_never_leaves_half_a_number() {
        assert_eq!(clip("sales were 1,200.50", 16), "sales were …");
        assert_eq!(clip("1,200.50 in sales", 10), "1,200.50 …");
        assert_eq!(clip("数据数据", 3), "数据…");
        assert_eq!(clip("fits", 4), "fits");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn a_number_reads_back_as_itself(text in "-?[0-9]{1,45}(\\.[0-9]{0,20})?([eE]-?[0-9]{1,2})?") {
            let shown = show(&column("total", Kind::Float), Some(&text));
            prop_assert_eq!(number(&shown.replace(',', "")).unwrap(), number(&text).unwrap());
        }

        #[test]
        fn any_text_is_shown_on_one_line(text in "[-+0-9.eE:TZ\n\"é ]{0,12}|\\PC{0,12}") {
            for kind in [Kind::Float, Kind::Integer, Kind::Timestamp, Kind::Text] {
                let shown = show(&column("total", kind), Some(&text));
                prop_assert!(!shown.trim().is_empty() && !shown.contains('\n'));
            }
        }
    }
}
