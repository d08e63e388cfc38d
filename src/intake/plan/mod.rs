//! A watch's plan, and a scheduled question, read from what people type.

mod condition;
mod when;

use std::time::Duration;

pub use condition::{comparison, direction, number, percent, runs};
pub use when::{is_frequency, is_time, schedule};

use crate::model::{Condition, Plan, Schedule, WatchMistake, parse_duration};

/// As in "every month on the last day at 9 am".
const MOST_SCHEDULE_WORDS: usize = 12;

/// `<when> [if <condition> [for <n> runs]]`
pub fn parse(text: &str, min_interval: Duration) -> Result<Plan, WatchMistake> {
    let mut words: Vec<_> = text.split_whitespace().collect();
    let last_for = words.iter().rposition(|word| word.eq_ignore_ascii_case("for"));
    let counts = |&at: &usize| condition::counts_runs(&words[at + 1..]);
    let typed_runs = last_for.filter(counts).map(|at| words.split_off(at)[1..].join(" "));
    let split = words.iter().position(|word| word.eq_ignore_ascii_case("if"));
    let schedule = schedule(&words[..split.unwrap_or(words.len())].join(" "), min_interval)?;
    let condition = split.map_or(Ok(Condition::Always), |split| condition::read(&words[split + 1..].join(" ")))?;
    let runs = match typed_runs {
        Some(_) if condition == Condition::Always => return Err(WatchMistake::UnusedRuns),
        Some(typed) => runs(&typed)?,
        None => 1,
    };
    Ok(Plan { runs, ..Plan::new(schedule, condition) })
}

/// `<when> <question>`. Nothing parts the two, so the schedule is as much as reads as one, and no more.
pub fn scheduled_question(text: &str, min_interval: Duration) -> Result<(Schedule, &str), WatchMistake> {
    let words: Vec<_> = text.split_whitespace().take(MOST_SCHEDULE_WORDS).collect();
    let read = |length: usize| schedule(words[..length].join(" ").trim_end_matches([',', ':', ';']), min_interval);
    let mut lengths = (1..=words.len()).filter(|&length| !when::is_filler(words[length - 1]));
    let by_the_calendar = lengths.clone().rfind(|&length| matches!(read(length), Ok(Schedule::At { .. })));
    let is_interval = |&length: &usize| {
        !matches!(read(length), Err(WatchMistake::Schedule(_) | WatchMistake::Time(_) | WatchMistake::DayOfMonth(_)))
    };
    let Some(mut length) = by_the_calendar.or_else(|| lengths.find(is_interval)) else {
        // Up to its time of day, if it has one.
        let length = words.iter().position(|word| is_time(word)).map_or(words.len().min(1), |at| at + 1);
        return Err(if words.is_empty() {
            WatchMistake::NoQuestion
        } else {
            read(length).err().unwrap_or(WatchMistake::NoQuestion)
        });
    };
    if by_the_calendar.is_none() {
        length += words[length..].iter().take_while(|word| parse_duration(word).is_some()).count();
        // "every day at 25:00" and "every week at 9:00" are not about a question that starts with a time.
        let skipped = words[length..].iter().take_while(|word| when::is_filler(word) || is_frequency(word)).count();
        let after_at = skipped > 0 && words[length + skipped - 1].eq_ignore_ascii_case("at");
        if words.get(length + skipped).is_some_and(|word| is_time(word) || (after_at && word.parse::<u8>().is_ok())) {
            length += skipped + 1;
        }
    }
    let when = read(length)?;
    let question = words[..length].iter().fold(text, |rest, word| &rest.trim_start()[word.len()..]);
    let question = question.trim_start_matches(|c: char| c.is_whitespace() || ",:;–—".contains(c));
    let question = question.strip_prefix("- ").unwrap_or(question).trim();
    let is_condition =
        question.to_lowercase().starts_with("if ") && parse(&format!("hourly {question}"), Duration::ZERO).is_ok();
    if is_condition || !question.contains(char::is_alphanumeric) {
        Err(WatchMistake::NoQuestion)
    } else {
        Ok((when, question))
    }
}

#[cfg(test)]
mod tests;
