//! A chart as Slack's own block, which needs no upload and draws every script.

use serde_json::{Value, json};

use super::{
    canvas::can_write,
    figure::{Figure, Series},
    labels::distinct,
};
use crate::{
    analysis::time::is_regular,
    render::{Style, blocks::shorten},
};

const MAX_POINTS: usize = 20;
const MAX_LABEL: usize = 20;
const MAX_TITLE: usize = 50;

/// The block spaces its points evenly and cannot leave one out, so a chart with a gap has none.
pub fn block(figure: &Figure, style: Style) -> Option<Value> {
    let is_even = figure.times.as_ref().is_none_or(|(times, _)| is_regular(times));
    if style != Style::Rich || figure.labels.len() > MAX_POINTS || !is_even {
        return None;
    }
    let labels = distinct(&figure.labels, MAX_LABEL);
    // A picture has room for the whole of a label.
    if labels != figure.labels && figure.labels.iter().all(|label| can_write(label)) {
        return None;
    }
    let names = distinct(&figure.series.iter().map(|series| series.name.clone()).collect::<Vec<_>>(), MAX_LABEL);
    let series = |(series, name): (&Series, String)| {
        let points = series.points.iter().zip(&labels);
        let data = points.map(|(point, label)| Some(json!({"label": label, "value": point.as_ref()?.value})));
        Some(json!({"name": name, "data": data.collect::<Option<Vec<_>>>()?}))
    };
    let mut axes = json!({"categories": labels});
    if let Some(zone) = figure.zone() {
        axes["x_label"] = zone.into();
    }
    Some(json!({
        "type": "data_visualization",
        "title": title(&figure.title),
        "chart": {
            "type": if figure.times.is_some() { "line" } else { "bar" },
            "series": figure.series.iter().zip(names).map(series).collect::<Option<Vec<_>>>()?,
            "axis_config": axes,
        },
    }))
}

/// The labels show what the chart is by, so that half of a long title goes first.
fn title(whole: &str) -> String {
    let measures = whole.rsplit_once(" by ").filter(|_| whole.encode_utf16().count() > MAX_TITLE);
    shorten(measures.map_or(whole, |(measures, _)| measures), MAX_TITLE)
}
