//! Cells as places on a time axis.

use jiff::{
    Timestamp,
    civil::{Date, DateTime, Time},
    tz::Offset,
};

use crate::{
    model::{Column, Kind},
    render::measure::is_calendar,
};

/// Where the cell lies in time, in a unit that its column shares. `None` if it is no time.
pub fn position(column: &Column, text: &str) -> Option<f64> {
    match column.kind {
        Kind::Time => Some(text.parse::<Time>().ok()?.duration_since(Time::midnight()).as_secs_f64()),
        Kind::Date | Kind::Timestamp => instant(text),
        // SQL often formats a month or a quarter as text.
        Kind::Text if text.get(4..5) == Some("-") => instant(text).or_else(|| period(text)),
        _ if is_calendar(column) => match text.len() {
            6 if text.is_ascii() && !text.contains('.') => period(&format!("{}-{}", &text[..4], &text[4..])),
            8 => instant(text),
            _ => text.parse().ok().filter(|number: &f64| number.abs() < 1e15),
        },
        _ => None,
    }
}

fn instant(text: &str) -> Option<f64> {
    let local = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    Some(text.parse::<Timestamp>().ok().or_else(local)?.as_duration().as_secs_f64())
}

/// `2025-03` or `2025-Q1`.
fn period(text: &str) -> Option<f64> {
    let (year, part) = text.split_once('-')?;
    let month = match part.strip_prefix('Q') {
        Some(quarter) => quarter.parse::<i8>().ok()?.checked_mul(3)?.checked_sub(2)?,
        None => part.parse().ok()?,
    };
    let year = year.parse().ok().filter(|year| (1900..2200).contains(year))?;
    instant(&Date::new(year, month, 1).ok()?.to_string())
}

/// Drops the ending that says nothing because every label has it: the offset, midnight, the first of the month.
pub fn brief(mut labels: Vec<String>) -> Vec<String> {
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

/// Whether the steps are equal, give or take the lengths of months.
pub fn is_regular(times: &[f64]) -> bool {
    let steps = || times.iter().zip(times.iter().skip(1)).map(|(earlier, later)| later - earlier);
    steps().fold(0.0, f64::max) <= 1.2 * steps().fold(f64::INFINITY, f64::min)
}
