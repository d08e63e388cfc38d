//! What the bot says about watches, their posts aside.

use std::time::Duration;

use jiff::tz::TimeZone;
use serde_json::Value;
use url::Url;

use super::{and_more, problems::problem_line};
use crate::{
    model::{
        Condition, Days, Plan, Problem, Refusal, Schedule, UserId, WEEKDAYS, Watch, WatchMistake, action, show_duration,
    },
    render::{
        Message,
        blocks::{Line, actions, button, shorten},
        when,
    },
};

pub const WAREHOUSE_TIME: &str = "Each run uses warehouse time, but asks no model.";

/// "weekdays at 09:00, if sales < 1000"
pub fn plan(plan: &Plan) -> String {
    let schedule = match plan.schedule {
        Schedule::Every { seconds } => format!("every {}", duration(seconds)),
        Schedule::At { days, time } => {
            let days = match days {
                Days::Daily => "daily".to_owned(),
                Days::Weekdays => "weekdays".to_owned(),
                Days::Weekly(day) => {
                    WEEKDAYS.iter().zip(1..).filter(|(_, n)| *n == day).map(|(name, _)| format!("{name}s")).collect()
                }
            };
            format!("{days} at {}", time.strftime("%H:%M"))
        }
    };
    match &plan.condition {
        Condition::Always => schedule,
        Condition::Changed => format!("{schedule}, if anything changed"),
        Condition::Rows => format!("{schedule}, if there are rows"),
        Condition::Threshold(limit) => {
            format!(
                "{schedule}, if {} {} {}",
                shorten(&limit.column, 40),
                limit.comparison.symbol(),
                shorten(&limit.value, 40)
            )
        }
    }
}

/// `truncated` is whether the source cut the answer's result short.
pub fn watching(watch: &Watch, truncated: bool) -> Message {
    let blind =
        if truncated { " The source truncates this result, so the watch cannot see the rows beyond." } else { "" };
    let zone = TimeZone::get(&watch.zone).unwrap_or(TimeZone::UTC);
    let next = watch.next.to_zoned(zone).strftime("%A, %Y-%m-%d, at %H:%M (%Q time)");
    let text = format!(" {}. The next run is on {next}. {WAREHOUSE_TIME}{blind}", plan(&watch.plan));
    Line::new("Watching ").then(question(watch)).text(text).message().with(watch_buttons(watch))
}

/// Each with a link to its answer.
pub fn watches(watches: &[(&Watch, Url)]) -> Message {
    const MOST_LISTED: usize = 25;
    if watches.is_empty() {
        return Line::new("Nothing is being watched in this channel. Click Watch under an answer to start.").message();
    }
    let mut line = Line::default();
    for (watch, link) in watches.iter().take(MOST_LISTED) {
        line = line.text("• ").then(watch_summary(watch, link)).text(" · for ").user(&watch.owner).text("\n");
    }
    line.then(and_more(watches.len(), MOST_LISTED))
        .code("/genie unwatch <link or id>")
        .text(" ends an answer's watches.")
        .message()
}

pub fn watch_summary(watch: &Watch, link: &Url) -> Line {
    let state = if watch.paused { Line::new("paused") } else { Line::new("next run ").then(when(watch.next)) };
    question(watch).text(format!(" · {} · ", plan(&watch.plan))).then(state).text(" · ").link(&watch.answer.id.0, link)
}

pub fn watch_buttons(watch: &Watch) -> Value {
    let resume = watch.paused.then(|| button("Resume", action::RESUME, &watch.id.0));
    let end = button("Stop watching", action::UNWATCH, &watch.id.0);
    actions(resume.into_iter().chain([end]).collect())
}

pub fn unwatched(ended: &[Watch]) -> Message {
    let (count, verb) =
        if ended.len() == 1 { ("The watch".to_owned(), "has") } else { (format!("{} watches", ended.len()), "have") };
    let question = ended.first().map(question).unwrap_or_default();
    Line::new(format!("{count} of ")).then(question).text(format!(" {verb} ended.")).message()
}

pub fn watch_ended_by(user: &UserId, watch: &Watch) -> Message {
    let line = Line::default().user(user).text(" ended ").user(&watch.owner);
    line.text(format!("'s watch of answer {} ({}).", watch.answer.id, plan(&watch.plan))).message()
}

pub fn watch_failed(watch: &Watch, link: &Url, problem: &Problem, service: Option<&str>) -> Message {
    let (state, next) = match watch.paused {
        true => (" is paused.\n", "\nResume it once that is mended."),
        false => (" failed.\n", "\nIt will run again as planned, and pause if it keeps failing."),
    };
    let line = Line::new("Your ").link("watch", link).text(" of ").then(question(watch)).text(state);
    let why = match problem {
        Problem::Refused(Refusal::NotMember) => Line::new("You are no longer a member of its channel."),
        _ => problem_line(problem, service),
    };
    line.then(why).text(next).message().with(watch_buttons(watch))
}

/// Plain text, since a form shows it on a field.
pub fn watch_mistake(mistake: &WatchMistake) -> String {
    let unread = |typed: &str, what: &str| match typed {
        "" => String::new(),
        typed => format!("“{}” is not {what}. ", shorten(typed, 60)),
    };
    match mistake {
        WatchMistake::Schedule(typed) => {
            unread(typed, "a schedule that I know")
                + "Say when to run: every 15m, daily 09:00, weekdays 09:00 or mondays 09:00."
        }
        WatchMistake::Time(typed) => unread(typed, "a time of day") + "Write it as 09:00 or 17:30.",
        WatchMistake::TooOften { seconds } => {
            format!("A watch can run every {} at most. Choose a longer interval.", duration(*seconds))
        }
        WatchMistake::TooSeldom => "A watch must run at least every 90d. Choose a shorter interval.".to_owned(),
        WatchMistake::Condition(typed) => {
            unread(typed, "a condition that I know")
                + "Give changed, rows, or a column with a value, such as sales < 1000."
        }
        WatchMistake::Number(typed) => unread(typed, "a number") + "Write the value as 1000 or 0.25.",
        WatchMistake::Column { typed, numeric } if numeric.is_empty() => {
            unread(typed, "a numeric column of the result") + "It has none, so watch for changed or rows."
        }
        WatchMistake::Column { typed, numeric } => {
            unread(typed, "a numeric column of the result")
                + &format!("Choose from: {}.", shorten(&numeric.join(", "), 400))
        }
        WatchMistake::UnusedValue => {
            "To use this value, choose “When a column crosses a value” above. Otherwise clear it.".to_owned()
        }
        WatchMistake::TooMany(most) => {
            format!("You have reached the limit of {most} for watches. End one on my Home tab first.")
        }
        WatchMistake::NotWatched => "That is not being watched. /genie watches lists what is.".to_owned(),
        WatchMistake::NotOwner => {
            "Only its owner can resume a watch. Click Watch under the answer to set up your own.".to_owned()
        }
    }
}

fn question(watch: &Watch) -> Line {
    Line::default().bold(shorten(&watch.answer.title().replace('\n', " "), 120))
}

fn duration(seconds: u32) -> String {
    show_duration(Duration::from_secs(seconds.into()))
}
