//! A chart as a picture: lines over time, or bars that lie flat so that long labels can be read.

use plotters::style::{RGBColor, text_anchor::HPos};

use super::{
    Chart, Point, abridged,
    canvas::{Canvas, Spot, can_write, png, text_width},
    distinct,
};
use crate::{analysis::chart::MAX_SERIES, render::values::group};

const WIDTH: f64 = 1200.0;
const MARGIN: f64 = 40.0;
const TITLE_SIZE: f64 = 32.0;
const TEXT_SIZE: f64 = 21.0;
const LEGEND_LINE: f64 = 32.0;
const LINE_PLOT_HEIGHT: f64 = 470.0;
/// Beyond this many points, dots would hide the line.
const MAX_DOTS: usize = 40;

const INK: RGBColor = RGBColor(29, 28, 29);
const GREY: RGBColor = RGBColor(97, 96, 97);
const FAINT: RGBColor = RGBColor(228, 228, 230);
/// After Okabe and Ito, whose colours stay apart for colour-blind readers.
const COLOURS: [RGBColor; MAX_SERIES] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
    RGBColor(190, 180, 40),
];

/// A chart with empty boxes for labels is worse than none.
pub fn can_draw(chart: &Chart) -> bool {
    let names = chart.series.iter().map(|series| &series.name);
    chart.labels.iter().chain(names).chain([&chart.title]).all(|text| can_write(text))
}

pub fn draw(chart: &Chart) -> Option<Vec<u8>> {
    let legend = legend(chart);
    let top = legend.last().map_or(MARGIN + 60.0, |(_, (_, y))| y + 40.0);
    let plot_height = if chart.times.is_some() { LINE_PLOT_HEIGHT } else { band(chart) * chart.labels.len() as f64 };
    let foot = if chart.times.is_some() { 30.0 } else { 0.0 };
    png(WIDTH, top + plot_height + foot + MARGIN, |canvas| {
        let title = narrowed(WIDTH - 2.0 * MARGIN, TITLE_SIZE, |most| vec![abridged(&chart.title, most)]);
        canvas.text(title.first()?, (MARGIN, MARGIN + 10.0), HPos::Left, TITLE_SIZE, INK)?;
        for ((name, (x, y)), colour) in legend.iter().zip(COLOURS) {
            canvas.rectangle((*x, y - 8.0), (x + 16.0, y + 8.0), colour)?;
            canvas.text(name, (x + 24.0, *y), HPos::Left, TEXT_SIZE, INK)?;
        }
        match &chart.times {
            Some(times) => lines(canvas, chart, times, top),
            None => bars(canvas, chart, top),
        }
    })
}

/// The names of the series and where each goes. The title names a lone one.
fn legend(chart: &Chart) -> Vec<(String, Spot)> {
    let (mut x, mut y) = (MARGIN, MARGIN + 58.0);
    let place = |name: String| {
        let width = 24.0 + text_width(&name, TEXT_SIZE);
        if x + width > WIDTH - MARGIN {
            (x, y) = (MARGIN, y + LEGEND_LINE);
        }
        let spot = (x, y);
        x += width + 28.0;
        (name, spot)
    };
    if chart.series.len() > 1 { chart.names(36).into_iter().map(place).collect() } else { Vec::new() }
}

/// The height of one category's bars and the space around them.
fn band(chart: &Chart) -> f64 {
    (400.0 / chart.labels.len() as f64).min(90.0).max(22.0 * chart.series.len() as f64 + 12.0)
}

/// Each bar carries its value, so there is no scale to read it from.
fn bars(canvas: &Canvas, chart: &Chart, top: f64) -> Option<()> {
    let labels = narrowed(WIDTH * 0.36, TEXT_SIZE, |most| distinct(&chart.labels, most));
    let points = || chart.series.iter().flat_map(|series| series.points.iter().flatten());
    let room_for = |negative| widest(points().filter(|point| (point.value < 0.0) == negative).map(caption), TEXT_SIZE);
    let label_edge = MARGIN + widest(labels.iter(), TEXT_SIZE);
    let (left, right) = (label_edge + 20.0 + room_for(true), WIDTH - MARGIN - 10.0 - room_for(false));
    let (low, high) = chart.values().fold((0.0, 0.0), |(low, high), value| (value.min(low), value.max(high)));
    let x = |value| between(value, (low, high), (left, right));

    let band = band(chart);
    let thickness = (band - (band * 0.28).min(band - 22.0 * chart.series.len() as f64)) / chart.series.len() as f64;
    for (place, label) in labels.iter().enumerate() {
        let middle = top + band * (place as f64 + 0.5);
        canvas.text(label, (label_edge, middle), HPos::Right, TEXT_SIZE, INK)?;
        for (at, (series, colour)) in chart.series.iter().zip(COLOURS).enumerate() {
            let y = middle + thickness * (at as f64 - (chart.series.len() - 1) as f64 / 2.0);
            let Some(point) = &series.points[place] else {
                canvas.text("–", (x(0.0) + 8.0, y), HPos::Left, TEXT_SIZE, GREY)?;
                continue;
            };
            let end = x(point.value);
            canvas.rectangle((x(0.0), y - thickness / 2.0 + 1.0), (end, y + thickness / 2.0 - 1.0), colour)?;
            let (shift, side) = if point.value < 0.0 { (-8.0, HPos::Right) } else { (8.0, HPos::Left) };
            canvas.text(&caption(point), (end + shift, y), side, TEXT_SIZE, GREY)?;
        }
    }
    canvas.line((x(0.0), top), (x(0.0), top + band * labels.len() as f64), 1, GREY)
}

/// The exact value where it is short. A rounded one is marked as such.
fn caption(point: &Point) -> String {
    match point.value.abs() {
        _ if point.text.len() <= 17 => point.text.clone(),
        size if (1.0..1e12).contains(&size) => format!("≈{}", group(&format!("{:.2}", point.value))),
        size if (0.001..1.0).contains(&size) => format!("≈{:.5}", point.value),
        _ => format!("≈{:.3e}", point.value),
    }
}

fn lines(canvas: &Canvas, chart: &Chart, times: &[f64], top: f64) -> Option<()> {
    let ticks = ticks(chart.values().reduce(f64::min)?, chart.values().reduce(f64::max)?);
    let labels: Vec<String> = chart.labels.iter().map(|label| abridged(label, 32)).collect();
    let label_width = widest(labels.iter(), TEXT_SIZE);
    let axis = MARGIN + widest(ticks.iter().map(|(_, text)| text), TEXT_SIZE) + 12.0;
    let (left, right) =
        ((axis + 16.0).max(label_width / 2.0 + 16.0), WIDTH - (label_width / 2.0 + 16.0).max(MARGIN + 16.0));
    let bottom = top + LINE_PLOT_HEIGHT;
    let (period, range) = ((*times.first()?, *times.last()?), (ticks.first()?.0, ticks.last()?.0));
    let x = |time| between(time, period, (left, right));
    let y = |value| between(value, range, (bottom, top));

    for (value, text) in &ticks {
        canvas.line((axis, y(*value)), (WIDTH - MARGIN, y(*value)), 1, if *value == 0.0 { GREY } else { FAINT })?;
        canvas.text(text, (axis - 12.0, y(*value)), HPos::Right, TEXT_SIZE, GREY)?;
    }
    let mut free_from = f64::MIN;
    for (&time, label) in times.iter().zip(&labels) {
        if x(time) >= free_from {
            canvas.line((x(time), bottom), (x(time), bottom + 7.0), 1, GREY)?;
            canvas.text(label, (x(time), bottom + 26.0), HPos::Center, TEXT_SIZE, GREY)?;
            free_from = x(time) + label_width + 36.0;
        }
    }
    for (series, colour) in chart.series.iter().zip(COLOURS) {
        let spots: Vec<Option<Spot>> =
            times.iter().zip(&series.points).map(|(&time, point)| Some((x(time), y(point.as_ref()?.value)))).collect();
        for stretch in spots.split(Option::is_none) {
            let radius = if times.len() <= MAX_DOTS || stretch.len() == 1 { 4.5 } else { 1.5 };
            let mut previous = None;
            for &spot in stretch.iter().flatten() {
                if let Some(previous) = previous.replace(spot) {
                    canvas.line(previous, spot, 3, colour)?;
                }
                canvas.dot(spot, radius, colour)?;
            }
        }
    }
    Some(())
}

/// Round values that enclose the range, each with its text. They start at zero unless that would flatten the line.
fn ticks(low: f64, high: f64) -> Vec<(f64, String)> {
    let size = low.abs().max(high.abs());
    let (low, high) = match high - low {
        _ if size < 1e-300 => (0.0, 1.0),
        span if span > size / 4.0 || span <= size * 1e-9 => (low.min(0.0), high.max(0.0)),
        _ => (low, high),
    };
    let rough = (high - low) / 6.0;
    let power = 10f64.powf(rough.log10().floor());
    let step = power * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= rough).unwrap_or(10.0);
    let decimals = |unit: f64| (-(step / unit).log10() - 1e-6).ceil().max(0.0) as usize;
    let text = |value: f64| match [(1e12, "T"), (1e9, "B"), (1e6, "M")].into_iter().find(|&(unit, _)| size >= unit) {
        _ if value == 0.0 => "0".to_owned(),
        _ if !(1e-6..1e15).contains(&size) => format!("{value:.*e}", decimals(10f64.powf(size.log10().floor()))),
        Some((unit, suffix)) => format!("{:.*}{suffix}", decimals(unit), value / unit),
        None => group(&format!("{value:.*}", decimals(1.0))),
    };
    let steps = (low / step).floor() as i64..=(high / step).ceil() as i64;
    steps.map(|n| n as f64 * step).map(|value| (value, text(value))).collect()
}

/// Carries a value from one range to another.
fn between(value: f64, from: (f64, f64), to: (f64, f64)) -> f64 {
    if from.1 > from.0 { to.0 + (value - from.0) / (from.1 - from.0) * (to.1 - to.0) } else { to.0 }
}

/// The longest form of some texts that is no wider than `room`.
fn narrowed(room: f64, size: f64, cut_to: impl Fn(usize) -> Vec<String>) -> Vec<String> {
    let mut forms = (12..=80).rev().step_by(4).map(&cut_to);
    forms.find(|texts| widest(texts.iter(), size) <= room).unwrap_or_else(|| cut_to(12))
}

fn widest(texts: impl Iterator<Item = impl AsRef<str>>, size: f64) -> f64 {
    texts.map(|text| text_width(text.as_ref(), size)).fold(0.0, f64::max)
}
