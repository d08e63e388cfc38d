//! A watch's plan, read from what people type.

use std::time::Duration;

use jiff::civil::Time;

use crate::{
    analysis,
    model::{Comparison, Condition, Days, Plan, Schedule, Threshold, WEEKDAYS, WatchMistake, parse_duration},
};

const LONGEST_INTERVAL: Duration = Duration::from_hours(24 * 90);

/// `<when> [if <condition>]`
pub fn parse(text: &str, min_interval: Duration) -> Result<Plan, WatchMistake> {
    let words: Vec<_> = text.split_whitespace().collect();
    let split = words.iter().position(|word| word.eq_ignore_ascii_case("if"));
    let schedule = schedule(&words[..split.unwrap_or(words.len())].join(" "), min_interval)?;
    let condition = split.map_or(Ok(Condition::Always), |split| condition(&words[split + 1..].join(" ")))?;
    Ok(Plan { schedule, condition, broadcast: false })
}

pub fn schedule(text: &str, min_interval: Duration) -> Result<Schedule, WatchMistake> {
    let unreadable = || WatchMistake::Schedule(text.to_owned());
    let lower = text.to_lowercase();
    let words: Vec<_> = lower.split_whitespace().filter(|word| *word != "at").collect();
    let interval = match words[..] {
        ["every", day, ref time @ ..] | [day, ref time @ ..] if !time.is_empty() && days(day).is_some() => {
            let typed = time.join("");
            let time = time_of_day(&typed).ok_or(WatchMistake::Time(typed))?;
            return Ok(Schedule::At { days: days(day).ok_or_else(unreadable)?, time });
        }
        ["hourly"] => Duration::from_hours(1),
        ["every", ref amount @ ..] => {
            let amount = amount.join(" ");
            parse_duration(&amount).or_else(|| parse_duration(&format!("1 {amount}"))).ok_or_else(unreadable)?
        }
        _ => return Err(unreadable()),
    };
    let seconds = |duration: Duration| u32::try_from(duration.as_secs()).unwrap_or(u32::MAX);
    let shortest = min_interval.max(Duration::from_secs(1));
    match interval {
        _ if interval < shortest => Err(WatchMistake::TooOften { seconds: seconds(shortest) }),
        _ if interval > LONGEST_INTERVAL => Err(WatchMistake::TooSeldom),
        _ => Ok(Schedule::Every { seconds: seconds(interval) }),
    }
}

/// `word` is in lower case.
pub fn days(word: &str) -> Option<Days> {
    match word.strip_suffix('s').unwrap_or(word) {
        "daily" | "day" => Some(Days::Daily),
        "weekday" => Some(Days::Weekdays),
        day => WEEKDAYS.iter().zip(1..).find(|(name, _)| name.eq_ignore_ascii_case(day)).map(|(_, n)| Days::Weekly(n)),
    }
}

/// `09:00`, `9:00`, `9am` or `5:30pm`.
fn time_of_day(text: &str) -> Option<Time> {
    let (clock, half) = match (text.strip_suffix("am"), text.strip_suffix("pm")) {
        (Some(clock), _) => (clock, Some(0)),
        (_, Some(clock)) => (clock, Some(12)),
        _ => (text, None),
    };
    let (hour, minute) = clock.split_once(':').or(half.map(|_| (clock, "00")))?;
    let (hour, minute): (i8, i8) = (hour.parse().ok()?, minute.parse().ok().filter(|_| minute.len() == 2)?);
    let hour = match half {
        Some(half) => (1..=12).contains(&hour).then(|| hour % 12 + half)?,
        None => hour,
    };
    Time::new(hour, minute, 0, 0).ok()
}

fn condition(text: &str) -> Result<Condition, WatchMistake> {
    const SIGNS: [char; 5] = ['<', '>', '=', '≤', '≥'];
    let unreadable = || WatchMistake::Condition(text.to_owned());
    match text.to_lowercase().as_str() {
        "changed" | "change" | "changes" => return Ok(Condition::Changed),
        "rows" => return Ok(Condition::Rows),
        _ => {}
    }
    // From the right, since the name of a column such as `sum(a > 0)` can hold a sign too.
    let value = text.rsplit(SIGNS).next().unwrap_or_default();
    let left = &text[..text.len() - value.len()];
    let column = left.trim_end_matches(|c| SIGNS.contains(&c) || c == ' ');
    let comparison = comparison(&left[column.len()..].replace(' ', "")).ok_or_else(unreadable)?;
    let column = column.trim_matches(['"', '\'', '`', '“', '”', '‘', '’']);
    if column.is_empty() {
        return Err(unreadable());
    }
    Ok(Condition::Threshold(Threshold { column: column.to_owned(), comparison, value: number(value)? }))
}

pub fn comparison(sign: &str) -> Option<Comparison> {
    match sign {
        "<" => Some(Comparison::Below),
        "<=" | "≤" => Some(Comparison::AtMost),
        "=" | "==" => Some(Comparison::Equal),
        ">=" | "≥" => Some(Comparison::AtLeast),
        ">" => Some(Comparison::Above),
        _ => None,
    }
}

/// Commas are taken only between groups of three, as the bot writes them: `1,5` could mean one and a half.
pub fn number(typed: &str) -> Result<String, WatchMistake> {
    let text = typed.trim().replace('−', "-");
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let grouped =
        whole.split(',').skip(1).all(|group| group.len() == 3) && !whole.starts_with("0,") && !fraction.contains(',');
    let plain = text.replace(',', "");
    if grouped && analysis::number(&plain).is_some() {
        Ok(plain)
    } else {
        Err(WatchMistake::Number(typed.trim().to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;
    use crate::render::words;

    const MIN: Duration = Duration::from_secs(300);

    #[test]
    fn plans_are_read_as_people_type_them() {
        for (typed, expected) in [
            ("every 15m", "every 15m"),
            ("EVERY  2 Hours IF Changed", "every 2h, if anything changed"),
            ("every hour", "every 1h"),
            ("every day", "every 1d"),
            ("daily 9:00 if rows", "daily at 09:00, if there are rows"),
            ("every day at 5:30 PM", "daily at 17:30"),
            ("Weekdays 12am", "weekdays at 00:00"),
            ("mondays 09:00 if sales<1,000.50", "Mondays at 09:00, if sales < 1000.50"),
            ("every Sunday 23:59 if \"net sales\" > = -5", "Sundays at 23:59, if net sales >= -5"),
            ("hourly if sum(a > 0) = 3", "every 1h, if sum(a > 0) = 3"),
        ] {
            assert_eq!(words::plan(&parse(typed, MIN).unwrap()), expected);
        }
    }

    #[test]
    fn each_mistake_is_named() {
        for (typed, expected) in [
            ("", WatchMistake::Schedule(String::new())),
            ("daily", WatchMistake::Schedule("daily".into())),
            ("every 10s", WatchMistake::TooOften { seconds: 300 }),
            ("every 400d", WatchMistake::TooSeldom),
            ("daily 25:00", WatchMistake::Time("25:00".into())),
            ("daily 13pm", WatchMistake::Time("13pm".into())),
            ("hourly if", WatchMistake::Condition(String::new())),
            ("hourly if a <> 3", WatchMistake::Condition("a <> 3".into())),
            ("hourly if a < 1,5", WatchMistake::Number("1,5".into())),
            ("hourly if a < lots", WatchMistake::Number("lots".into())),
        ] {
            assert_eq!(parse(typed, MIN), Err(expected), "{typed}");
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn whatever_is_accepted_has_a_next_run(text in "(every |daily |mondays )?[0-9:]{0,5}(am|h|d)?( if )?([<>=≤,. 0-9e-]|\\PC){0,12}") {
            let now = Timestamp::from_second(1_800_000_000).unwrap();
            if let Ok(plan) = parse(&text, MIN) {
                let wait = plan.schedule.next(now, now, "Asia/Tokyo").duration_since(now);
                proptest::prop_assert!(wait.is_positive() && wait.unsigned_abs() <= LONGEST_INTERVAL);
            }
        }
    }

    #[test]
    fn times_stay_right_across_daylight_saving_and_missed_runs_are_skipped() {
        for (schedule, last, now, expected) in [
            ("daily 09:00", "2027-03-13T14:00Z", "2027-03-13T14:00Z", "2027-03-14T13:00Z"),
            ("daily 02:30", "2027-03-13T07:30Z", "2027-03-13T07:30Z", "2027-03-14T07:30Z"),
            ("daily 01:30", "2027-11-07T05:30Z", "2027-11-07T05:31Z", "2027-11-08T06:30Z"),
            ("daily 09:00", "2027-01-05T14:00Z", "2027-01-05T13:59Z", "2027-01-06T14:00Z"),
            ("weekdays 09:00", "2027-01-08T14:00Z", "2027-01-08T14:00Z", "2027-01-11T14:00Z"),
            ("mondays 09:00", "2027-01-04T14:00Z", "2027-02-02T00:00Z", "2027-02-08T14:00Z"),
            ("every 15m", "2027-01-04T14:00Z", "2027-01-05T10:07Z", "2027-01-05T10:15Z"),
        ] {
            let next = super::schedule(schedule, MIN).unwrap().next(
                last.parse().unwrap(),
                now.parse().unwrap(),
                "America/New_York",
            );
            assert_eq!(next, expected.parse().unwrap(), "{schedule} after {now}");
        }
    }
}
