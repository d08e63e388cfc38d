//! A chart as Slack's own block, which needs no upload and draws every script.

use serde_json::{Value, json};

use super::{Chart, Series, abridged, distinct};
use crate::{analysis::chart::is_regular, render::Style};

const MAX_POINTS: usize = 20;
const MAX_LABEL: usize = 20;
const MAX_TITLE: usize = 50;

impl Chart {
    /// The block spaces its points evenly and cannot leave one out, so a chart with a gap has none.
    pub fn native(&self, style: Style) -> Option<Value> {
        if style != Style::Rich || self.labels.len() > MAX_POINTS || !self.times.as_deref().is_none_or(is_regular) {
            return None;
        }
        let labels = distinct(&self.labels, MAX_LABEL);
        let series = |(series, name): (&Series, String)| {
            let points = series.points.iter().zip(&labels);
            let data = points.map(|(point, label)| Some(json!({"label": label, "value": point.as_ref()?.value})));
            Some(json!({"name": name, "data": data.collect::<Option<Vec<_>>>()?}))
        };
        Some(json!({
            "type": "data_visualization",
            "title": abridged(&self.title, MAX_TITLE),
            "chart": {
                "type": if self.times.is_some() { "line" } else { "bar" },
                "series": self.series.iter().zip(self.names(MAX_LABEL)).map(series).collect::<Option<Vec<_>>>()?,
                "axis_config": {"categories": labels},
            },
        }))
    }
}
