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
mod tests;
