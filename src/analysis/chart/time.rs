//! Cells as places on a time axis.

use jiff::{
    Timestamp,
    civil::{Date, DateTime, Time},
    tz::Offset,
};

use crate::{
    analysis::roles::is_calendar,
    model::{Column, Kind, Table, cell},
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

/// Numbers of months, weeks or hours start over, so their size need not be their order in time. A column of years
/// settles it. Without one, `None` if they look as if they had started over, as in "the last twelve months".
pub fn unwound<T>(mut places: Vec<(f64, T)>, table: &Table) -> Option<Vec<(f64, T)>> {
    let largest = places.iter().map(|(place, _)| *place).fold(0.0, f64::max);
    let cycle = [4.0, 12.0, 53.0, 366.0].into_iter().find(|cycle| largest <= *cycle);
    let Some(cycle) =
        cycle.filter(|_| places.len() == table.rows.len() && places.iter().all(|(place, _)| *place >= 0.0))
    else {
        return Some(places);
    };
    let years = table.shape.columns.iter().enumerate().find_map(|(at, column)| {
        let year = |row| position(column, cell(row, at)?).filter(|year| (1900.0..2200.0).contains(year));
        table.rows.iter().map(year).collect::<Option<Vec<f64>>>()
    });
    if let Some(years) = years {
        places.iter_mut().zip(years).for_each(|((place, _), year)| *place += year * cycle);
        return Some(places);
    }
    let falls = places.array_windows().filter(|[earlier, later]| later.0 < earlier.0).count();
    let starts_over = places.len() > 2 && falls == 1 && places.last()?.0 < places.first()?.0;
    (!starts_over).then_some(places)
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

/// Whether the steps are equal, give or take the lengths of months.
pub fn is_regular(times: &[f64]) -> bool {
    let steps = || times.iter().zip(times.iter().skip(1)).map(|(earlier, later)| later - earlier);
    steps().fold(0.0, f64::max) <= 1.2 * steps().fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(1000))]

        #[test]
        fn any_text_has_a_finite_place_in_time_or_none(text in "[0-9]{4}-?[-0-9QTZ:.+é]{0,22}|[-0-9é.eN]{0,8}|\\PC{0,24}") {
            for kind in [Kind::Date, Kind::Time, Kind::Timestamp, Kind::Text, Kind::Integer] {
                prop_assert!(position(&Column::new("month", kind), &text).is_none_or(f64::is_finite));
            }
        }
    }
}
