//! The log, on standard error.

use std::io::{self, IsTerminal};

use anyhow::Context;
use tracing::Level;
use tracing_subscriber::{EnvFilter, Layer, filter::filter_fn, fmt, prelude::*};

use crate::config::LogSettings;

/// `default` is the filter where `RUST_LOG` gives none.
pub fn start(settings: &LogSettings, default: &str) -> anyhow::Result<()> {
    let wanted = EnvFilter::try_new(settings.filter.as_deref().unwrap_or(default));
    let wanted = wanted.context("RUST_LOG cannot be read: try `info` or `debug`")?;
    // At debug level, libraries log statements' parameters and whole frames, and with them tokens and cells.
    let safe = filter_fn(|event| event.target().starts_with("genie_slack") || *event.level() <= Level::WARN);
    let lines = fmt::layer().with_writer(io::stderr).with_target(false);
    let lines = if settings.json {
        lines.json().with_span_list(false).boxed()
    } else {
        lines.with_ansi(io::stderr().is_terminal()).boxed()
    };
    Ok(tracing_subscriber::registry().with(lines.with_filter(safe).with_filter(wanted)).try_init()?)
}
