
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
