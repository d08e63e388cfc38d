//! Which rows get which chart.

use super::*;
use crate::{
    model::Kind,
    render::fixtures::{SALES, table},
};

type Columns = &'static [(&'static str, Kind)];

const DAILY: Columns = &[("day", Kind::Date), ("sales", Kind::Float)];

/// The form, the title, the labels and each series, with `_` for a gap.
fn chosen(table: &Table) -> String {
    let Some(chart) = Chart::of(table) else { return "none".to_owned() };
    let form = if chart.times.is_some() { "line" } else { "bars" };
    let carrier = if wants_picture("", table, Style::Rich) { "PNG" } else { "native" };
    let series = chart.series.iter().map(|series| {
        let points: Vec<&str> = series.points.iter().map(|point| point.as_ref().map_or("_", |it| &it.text)).collect();
        format!("; {} {}", series.name, points.join(" "))
    });
    format!("{carrier} {form}, {}: {}{}", chart.title, chart.labels.join(", "), series.collect::<String>())
}

#[test]
fn the_shape_of_the_rows_decides() {
    use Kind::{Integer, Text, Timestamp};
    let cases: [(Columns, &[&str], &str); _] = [
        (SALES, &["b|2", "a|-1"], "native bars, sales by region: b, a; sales 2 -1"),
        (SALES, &["b|2", "a|∅", "∅|1"], "PNG bars, sales by region: b, a, NULL; sales 2 _ 1"),
        (SALES, &["2025-Q2|2", "2025-Q1|1"], "native line, sales by region: 2025-Q1, 2025-Q2; sales 1 2"),
        (
            DAILY,
            &["2025-02-01|2", "2025-01-01|1", "2025-03-01|3"],
            "native line, sales by day: 2025-01, 2025-02, 2025-03; sales 1 2 3",
        ),
        (
            DAILY,
            &["2025-01-01|1", "2025-01-02|2", "2025-01-09|3"],
            "PNG line, sales by day: 2025-01-01, 2025-01-02, 2025-01-09; sales 1 2 3",
        ),
        (
            &[("at", Timestamp), ("n", Integer)],
            &["2025-01-01T10:00:00.000Z|1", "2025-01-01T09:00:00.000Z|2"],
            "native line, n by at: 2025-01-01 09:00, 2025-01-01 10:00; n 2 1",
        ),
        (
            &[("region", Text), ("year", Integer), ("n", Integer)],
            &["a|2025|2", "a|2024|1", "b|2025|3"],
            "PNG line, n by year and region: 2024, 2025; a 1 2; b _ 3",
        ),
        (
            &[("id", Integer), ("name", Text), ("sales", Integer), ("cost", Integer), ("orders", Integer)],
            &["1|a|900|500|3", "2|b|800|400|2"],
            "native bars, sales, cost by name: a, b; sales 900 800; cost 500 400",
        ),
        (
            &[("year", Integer), ("month", Integer), ("n", Integer)],
            &["2026|1|3", "2025|11|1", "2025|12|2"],
            "native line, n by month: 11, 12, 1; n 1 2 3",
        ),
        (
            &[("month", Integer), ("n", Integer)],
            &["11|1", "12|2", "1|3"],
            "native bars, n by month: 11, 12, 1; n 1 2 3",
        ),
        (&[("month", Integer), ("n", Integer)], &["3|3", "2|2", "1|1"], "native line, n by month: 1, 2, 3; n 1 2 3"),
        (
            &[("product", Text), ("launch_year", Integer), ("n", Integer)],
            &["a|2021|5", "b|2019|4"],
            "native bars, n by product: a, b; n 5 4",
        ),
        (SALES, &["a|1"], "none"),
        (SALES, &["a|1", "a|2", "b|3"], "none"),
        (SALES, &["a|NaN", "b|1"], "none"),
        (&[("name", Text), ("customer_id", Integer)], &["a|1", "b|2"], "none"),
        (&[("sales", Integer), ("cost", Integer)], &["1|2", "3|4"], "none"),
    ];
    for (columns, rows, expected) in cases {
        assert_eq!(chosen(&table(columns, rows)), expected);
    }
}

#[test]
fn part_of_a_result_gets_no_chart() {
    let (mut partial, mut truncated) = (table(SALES, ["a|1", "b|2"]), table(SALES, ["a|1", "b|2"]));
    partial.shape.total = 3;
    truncated.shape.truncated = true;
    assert_eq!([chosen(&partial), chosen(&truncated)], ["none", "none"]);
}

#[test]
fn shortened_labels_stay_distinct() {
    let labels = |pattern: &str| distinct(&["A", "B"].map(|it| pattern.replace('?', it)), 20);
    assert_eq!(labels("A rather long region name ?"), ["A rather l…on name A", "A rather l…on name B"]);
    assert_eq!(labels("The same start ? the same ending"), ["1. The same… ending", "2. The same… ending"]);
}

#[test]
fn a_picture_stands_in_for_a_native_chart_if_its_text_can_be_drawn() {
    let regions = |name: &str| table(SALES, [format!("{name}|1"), "b|2".to_owned()]);
    assert!(picture("", &regions("Αθήνα, Київ"), Style::Classic).unwrap().starts_with(b"\x89PNG"));
    for (name, style) in
        [("a", Style::Rich), ("a", Style::Plain), ("東京", Style::Classic), ("القاهرة", Style::Classic)]
    {
        assert!(!wants_picture("", &regions(name), style) && picture("", &regions(name), style).is_none(), "{name}");
    }
}

#[test]
fn extreme_values_are_drawn() {
    for (first, second) in [("0", "0"), ("-1e149", "4.9e-324"), ("1e-310", "2e-310"), ("1000000000.1", "1000000000.2")]
    {
        let days = table(DAILY, [format!("2025-01-01|{first}"), format!("2025-01-02|{second}")]);
        assert!(picture("", &days, Style::Classic).is_some(), "{first}");
    }
}
