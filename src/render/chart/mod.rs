//! Which chart suits a result: bars for categories against measures, a line for time against measures.

mod canvas;
mod native;
mod picture;
mod time;

use std::collections::{HashMap, HashSet};

use super::{
    Style,
    blocks::within,
    grid::cell,
    values::{heading, show},
};
use crate::{
    analysis::roles::is_measure,
    model::{Kind, Table},
};

/// More than these cannot be told apart.
const MAX_SERIES: usize = 8;
const MAX_CATEGORIES: usize = 40;
const MAX_BARS: usize = 100;
/// A measure this many times smaller or larger than the first would flatten one of the two.
const MAX_SCALE_RATIO: f64 = 25.0;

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

/// A column that is not a measure.
struct Dimension {
    name: String,
    is_text: bool,
    /// Its distinct values: in order of time, or else of appearance.
    labels: Vec<String>,
    times: Option<Vec<f64>>,
    /// For each row, the place of its value in `labels`.
    places: Vec<usize>,
}

impl Chart {
    /// Part of a result would pass for the whole in a chart, so it gets none.
    pub fn of(table: &Table) -> Option<Self> {
        if !table.is_whole() || table.shape.truncated {
            return None;
        }
        let columns = &table.shape.columns;
        let (measures, others): (Vec<usize>, Vec<usize>) = (0..columns.len()).partition(|&at| is_measure(&columns[at]));
        let mut measures =
            measures.into_iter().map(|at| Series::of(table, at)).filter(|series| series.peak().is_some());
        let first = measures.next()?;

        let varying =
            others.into_iter().map(|at| Dimension::of(table, at)).filter(|dimension| dimension.labels.len() > 1);
        let mut dimensions: Vec<Dimension> = varying.take(3).collect();
        // The axis is the finest time, or else what names each row, or else the first column. But where the rows
        // are named first, a time after that is only a fact about each, such as a product's launch.
        if !dimensions.first().is_some_and(|first| first.is_key() && first.is_text && first.times.is_none()) {
            dimensions.sort_by_key(|it| {
                std::cmp::Reverse((it.times.as_ref().map(Vec::len), it.is_key(), it.is_key() && it.is_text))
            });
        }
        let (title, axis, series) = match &dimensions[..] {
            [axis] | [axis, _] if axis.is_key() => {
                let series = alike(first, measures);
                let names: Vec<&str> = series.iter().map(|series| series.name.as_str()).collect();
                let title = format!("{} by {}", names.join(", "), axis.name);
                (title, axis, series.iter().map(|it| it.along(axis, it.name.clone(), |_| true)).collect())
            }
            [axis, split] => {
                (format!("{} by {} and {}", first.name, axis.name, split.name), axis, first.split(axis, split)?)
            }
            _ => return None,
        };
        let chart = Self { title, labels: axis.labels.clone(), times: axis.times.clone(), series };
        let is_legible = chart.times.is_some()
            || (chart.labels.len() <= MAX_CATEGORIES && chart.labels.len() * chart.series.len() <= MAX_BARS);
        (is_legible && chart.values().count() > 1).then_some(chart)
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        self.series.iter().flat_map(|series| series.points.iter().flatten()).map(|point| point.value)
    }

    fn names(&self, most: usize) -> Vec<String> {
        distinct(&self.series.iter().map(|series| series.name.clone()).collect::<Vec<_>>(), most)
    }
}

/// The first measure, and those that can share its axis.
fn alike(first: Series, others: impl Iterator<Item = Series>) -> Vec<Series> {
    let scale = first.peak().unwrap_or_default();
    let is_alike = |peak: f64| peak <= scale * MAX_SCALE_RATIO && scale <= peak * MAX_SCALE_RATIO;
    [first].into_iter().chain(others.filter(|series| series.peak().is_some_and(is_alike))).take(MAX_SERIES).collect()
}

impl Series {
    /// A point for each row.
    fn of(table: &Table, at: usize) -> Self {
        let column = &table.shape.columns[at];
        let point = |text: &str| {
            // Leaves out NaN and the infinities, and what would overflow in scaling.
            let value = text.parse().ok().filter(|value: &f64| value.abs() < 1e150)?;
            Some(Point { value, text: show(column, Some(text)) })
        };
        Self { name: heading(column), points: table.rows.iter().map(|row| point(cell(row, at)?)).collect() }
    }

    fn peak(&self) -> Option<f64> {
        self.points.iter().flatten().map(|point| point.value.abs()).reduce(f64::max)
    }

    /// The points of some rows, moved to their places on the axis.
    fn along(&self, axis: &Dimension, name: String, takes_row: impl Fn(usize) -> bool) -> Self {
        let mut points = vec![None; axis.labels.len()];
        for (row, point) in self.points.iter().enumerate().filter(|&(row, _)| takes_row(row)) {
            points[axis.places[row]].clone_from(point);
        }
        Self { name, points }
    }

    /// A series for each value of `split`. Rows are never added up, so no two may share a point.
    fn split(&self, axis: &Dimension, split: &Dimension) -> Option<Vec<Self>> {
        let points: HashSet<_> = axis.places.iter().zip(&split.places).collect();
        let series = |(place, name): (usize, &String)| self.along(axis, name.clone(), |row| split.places[row] == place);
        (points.len() == self.points.len() && split.labels.len() <= MAX_SERIES)
            .then(|| split.labels.iter().enumerate().map(series).collect())
    }
}

impl Dimension {
    fn of(table: &Table, at: usize) -> Self {
        let column = &table.shape.columns[at];
        let cells: Vec<Option<&str>> = table.rows.iter().map(|row| cell(row, at)).collect();
        let mut seen = HashSet::new();
        let mut values: Vec<Option<&str>> = cells.iter().copied().filter(|&cell| seen.insert(cell)).collect();

        let timed: Option<Vec<_>> = values.iter().map(|&cell| Some((time::position(column, cell?)?, cell))).collect();
        let mut times = None;
        if let Some(mut timed) = timed.and_then(|timed| time::unwound(timed, table)) {
            timed.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (positions, sorted) = timed.into_iter().unzip();
            (times, values) = (Some(positions), sorted);
        }
        let place: HashMap<_, _> = values.iter().enumerate().map(|(place, &cell)| (cell, place)).collect();
        let labels = values.iter().map(|&cell| show(column, cell)).collect();
        Self {
            name: heading(column),
            is_text: column.kind == Kind::Text,
            labels: if times.is_some() { time::brief(labels) } else { labels },
            times,
            places: cells.iter().map(|cell| place[cell]).collect(),
        }
    }

    /// Whether no two rows have the same value.
    fn is_key(&self) -> bool {
        self.labels.len() == self.places.len()
    }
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
