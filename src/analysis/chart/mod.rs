//! Which chart suits a result: bars for categories against measures, a line for time against measures.

mod time;

use std::collections::{HashMap, HashSet};

pub use time::is_regular;

use super::roles::is_measure;
use crate::model::{Kind, Table, cell};

/// More than these cannot be told apart.
pub const MAX_SERIES: usize = 8;
const MAX_CATEGORIES: usize = 40;
const MAX_BARS: usize = 100;
/// A measure this many times smaller or larger than the first would flatten one of the two.
const MAX_SCALE_RATIO: f64 = 25.0;

/// Rows and columns are given by their places in the table.
pub struct Chart {
    pub axis: usize,
    /// The column that has a series for each of its values.
    pub split: Option<usize>,
    /// For each place on the axis, a row that names it.
    pub labels: Vec<usize>,
    /// For a line: where in time each label lies, ascending.
    pub times: Option<Vec<f64>>,
    pub series: Vec<Series>,
}

pub struct Series {
    pub measure: usize,
    /// In a split chart, a row that names the series.
    pub named_by: usize,
    /// One for each label. A gap is `None`, never zero.
    pub points: Vec<Option<Point>>,
}

#[derive(Clone)]
pub struct Point {
    pub value: f64,
    pub row: usize,
}

/// A column that is not a measure.
struct Dimension {
    column: usize,
    is_text: bool,
    /// A row for each of its distinct values: in order of time, or else of appearance.
    labels: Vec<usize>,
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
        let (axis, split, series) = match &dimensions[..] {
            [axis] | [axis, _] if axis.is_key() => {
                (axis, None, alike(first, measures).iter().map(|it| it.along(axis, 0, |_| true)).collect())
            }
            [axis, split] => (axis, Some(split.column), first.split(axis, split)?),
            _ => return None,
        };
        let chart = Self { axis: axis.column, split, labels: axis.labels.clone(), times: axis.times.clone(), series };
        let is_legible = chart.times.is_some()
            || (chart.labels.len() <= MAX_CATEGORIES && chart.labels.len() * chart.series.len() <= MAX_BARS);
        (is_legible && chart.values().count() > 1).then_some(chart)
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        self.series.iter().flat_map(|series| series.points.iter().flatten()).map(|point| point.value)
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
        let point = |(row, cells)| {
            // Leaves out NaN and the infinities, and what would overflow in scaling.
            let value = cell(cells, at)?.parse().ok().filter(|value: &f64| value.abs() < 1e150)?;
            Some(Point { value, row })
        };
        Self { measure: at, named_by: 0, points: table.rows.iter().enumerate().map(point).collect() }
    }

    fn peak(&self) -> Option<f64> {
        self.points.iter().flatten().map(|point| point.value.abs()).reduce(f64::max)
    }

    /// The points of some rows, moved to their places on the axis.
    fn along(&self, axis: &Dimension, named_by: usize, takes_row: impl Fn(usize) -> bool) -> Self {
        let mut points = vec![None; axis.labels.len()];
        for (row, point) in self.points.iter().enumerate().filter(|&(row, _)| takes_row(row)) {
            points[axis.places[row]].clone_from(point);
        }
        Self { measure: self.measure, named_by, points }
    }

    /// A series for each value of `split`. Rows are never added up, so no two may share a point.
    fn split(&self, axis: &Dimension, split: &Dimension) -> Option<Vec<Self>> {
        let points: HashSet<_> = axis.places.iter().zip(&split.places).collect();
        let series = |(place, &named_by)| self.along(axis, named_by, |row| split.places[row] == place);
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
        let rows: HashMap<_, _> = cells.iter().enumerate().map(|(row, &cell)| (cell, row)).collect();
        Self {
            column: at,
            is_text: column.kind == Kind::Text,
            labels: values.iter().map(|cell| rows[cell]).collect(),
            times,
            places: cells.iter().map(|cell| place[cell]).collect(),
        }
    }

    /// Whether no two rows have the same value.
    fn is_key(&self) -> bool {
        self.labels.len() == self.places.len()
    }
}
