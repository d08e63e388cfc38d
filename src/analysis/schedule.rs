//! A schedule as times.

use jiff::{SignedDuration, Timestamp, tz::TimeZone};

use crate::model::{Days, Schedule};

impl Schedule {
    /// The first time after both `last` and `now`, so that missed runs are skipped and none comes twice.
    ///
    /// A time of day that a change of the clocks skips moves forward with them; one that occurs twice counts once.
    pub fn next(self, last: Timestamp, now: Timestamp, zone: &str) -> Timestamp {
        let after = last.max(now);
        let next = match self {
            Self::Every { seconds } => {
                let seconds = i64::from(seconds.max(1));
                let steps = after.duration_since(last).as_secs() / seconds + 1;
                last.checked_add(SignedDuration::from_secs(steps * seconds)).ok()
            }
            Self::At { days, time } => {
                let zone = TimeZone::get(zone).unwrap_or(TimeZone::UTC);
                let dates = zone.to_datetime(after).date().series(jiff::Span::new().days(1)).take(9);
                let mut times = dates
                    .filter(|date| days.includes(date.weekday().to_monday_one_offset()))
                    .filter_map(|date| zone.to_timestamp(date.to_datetime(time)).ok());
                times.find(|time| *time > after)
            }
        };
        next.unwrap_or(Timestamp::MAX)
    }
}

impl Days {
    fn includes(self, weekday: i8) -> bool {
        match self {
            Self::Daily => true,
            Self::Weekdays => weekday <= 5,
            Self::Weekly(day) => weekday == day,
        }
    }
}
