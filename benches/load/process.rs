//! A running bot's memory and processor time, from `/proc`.

use std::{fs, time::Duration};

use anyhow::{Context, Result};

use crate::bot::Bot;

pub fn resident_mb(bot: &Bot) -> Result<f64> {
    megabytes(bot, "VmRSS:")
}

/// The most that was resident since the start, or since [`forget_peak`].
pub fn peak_mb(bot: &Bot) -> Result<f64> {
    megabytes(bot, "VmHWM:")
}

pub fn forget_peak(bot: &Bot) -> Result<()> {
    Ok(fs::write(format!("/proc/{}/clear_refs", bot.pid()?), "5")?)
}

/// Of all threads together, to the 10 ms in which Linux reports it.
pub fn processor_time(bot: &Bot) -> Result<Duration> {
    let stat = fs::read_to_string(format!("/proc/{}/stat", bot.pid()?))?;
    let after_name = stat.rsplit(')').next().unwrap_or_default();
    let ticks = after_name.split_whitespace().skip(11).take(2).map(str::parse::<u64>).sum::<Result<u64, _>>()?;
    Ok(Duration::from_millis(ticks * 10))
}

fn megabytes(bot: &Bot, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", bot.pid()?))?;
    let value = status.lines().find_map(|line| line.strip_prefix(field)).context("no such field in /proc")?;
    Ok(value.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
}
