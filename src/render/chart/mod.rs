//! A chart in words, and then as Slack's own block or as a picture.

mod canvas;
mod native;
mod picture;

use std::collections::HashSet;

use super::{
    Style,
    blocks::within,
    grid::cell,
    values::{heading, show},
};
use crate::{analysis, model::Table};

/// A PNG, if the rows suit a chart and an answer in this style has no native one.
pub fn picture(_sql: &str, table: &Table, style: Style) -> Option<Vec<u8>> {
    picture::draw(&pictured(table, style)?)
}

/// Whether [`picture`] has anything to draw.
pub fn wants_picture(_sql: &str, table: &Table, style: Style) -> bool {
    pictured(table, style).is_some()
}

fn pictured(table: &Table, style: Style) -> Option<Chart> {
    Chart::of(table).filter(|chart| style != Style::Plain && chart.native(style).is_none() && picture::can_draw(chart))
}

pub(super) struct Chart {
    /// Names just the measures that are drawn.
    pub title: String,
    labels: Vec<String>,
    /// For a line: where in time each label lies, ascending.
    times: Option<Vec<f64>>,
    series: Vec<Series>,
}

struct Series {
    name: String,
    /// One for each label. A gap is `None`, never zero.
    points: Vec<Option<Point>>,
}

#[derive(Clone)]
struct Point {
    value: f64,
    /// As the table shows it.
    text: String,
}

impl Chart {
    pub fn of(table: &Table) -> Option<Self> {
        let chart = analysis::chart::Chart::of(table)?;
        let name = |at: usize| heading(&table.shape.columns[at]);
        let text = |row: usize, at: usize| show(&table.shape.columns[at], cell(&table.rows[row], at));
        let series = chart.series.iter().map(|series| {
            let point = |it: &analysis::chart::Point| Point { value: it.value, text: text(it.row, series.measure) };
            Series {
                name: chart.split.map_or_else(|| name(series.measure), |split| text(series.named_by, split)),
                points: series.points.iter().map(|it| it.as_ref().map(point)).collect(),
            }
        });
        let series: Vec<Series> = series.collect();
        let title = match chart.split {
            Some(split) => format!("{} by {} and {}", name(chart.series[0].measure), name(chart.axis), name(split)),
            None => {
                let names: Vec<&str> = series.iter().map(|series| series.name.as_str()).collect();
                format!("{} by {}", names.join(", "), name(chart.axis))
            }
        };
        let labels = chart.labels.iter().map(|&row| text(row, chart.axis)).collect();
        let labels = if chart.times.is_some() { brief(labels) } else { labels };
        Some(Self { title, labels, times: chart.times, series })
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        self.series.iter().flat_map(|series| series.points.iter().flatten()).map(|point| point.value)
    }

    fn names(&self, most: usize) -> Vec<String> {
        distinct(&self.series.iter().map(|series| series.name.clone()).collect::<Vec<_>>(), most)
    }
}

/// Drops the ending that says nothing because every label has it: the offset, midnight, the first of the month.
fn brief(mut labels: Vec<String>) -> Vec<String> {
    let offset =
        labels.first().and_then(|label| label.get(19..)).and_then(|rest| Some(&rest[rest.find(['Z', '+', '-'])?..]));
    let offset = offset.unwrap_or_default().to_owned();
    // Each ending, and how long what is left of the label must be.
    for (ending, left) in
        [(offset.as_str(), 19..=40), (":00", 16..=16), ("T00:00", 10..=10), (" 00:00", 10..=10), ("-01", 7..=7)]
    {
        let short =
            |label: &String| label.strip_suffix(ending).filter(|it| left.contains(&it.len())).map(str::to_owned);
        if let Some(shorter) = labels.iter().map(short).collect() {
            labels = shorter;
        }
    }
    labels.iter().map(|label| label.replacen('T', " ", 1)).collect()
}

/// Labels of at most `most` UTF-16 units that differ from each other, by a number if nothing else is left.
fn distinct(labels: &[String], most: usize) -> Vec<String> {
    let short: Vec<String> = labels.iter().map(|label| abridged(label, most)).collect();
    if short.iter().collect::<HashSet<_>>().len() == short.len() {
        return short;
    }
    labels.iter().zip(1..).map(|(label, n)| format!("{n}. {}", abridged(label, most - 4))).collect()
}

/// Cuts out the middle, since names tend to differ at their ends.
fn abridged(label: &str, most: usize) -> String {
    if label.encode_utf16().count() <= most {
        return label.to_owned();
    }
    let end: Vec<char> = within(label.chars().rev(), (most - 1) / 2).collect();
    within(label.chars(), most / 2).chain(['…']).chain(end.into_iter().rev()).collect()
}

#[cfg(test)]
mod tests;
