//! Reviewers, and the SQL that they can have run.

use super::{GENIE, MINDS, genie, read, refused};

#[test]
fn reviewers_and_their_channel_go_together() {
    let settings = read("", &format!("{GENIE}reviewers = ['U0ANA', 'S0DATA']\nreview_channel = 'C0OPS'"));
    let review = settings.sources[&"sales".into()].review.as_ref().unwrap();
    assert_eq!((review.reviewers.users.len(), review.reviewers.groups.len(), &*review.channel.0), (1, 1, "C0OPS"));
    assert!(read("", &format!("{GENIE}reviewers = []")).sources[&"sales".into()].review.is_none());
    for (keys, line) in [
        ("reviewers = 'U0ANA'", "sources.sales.review_channel: not set"),
        ("review_channel = 'C0OPS'", "sources.sales.review_channel: nobody would review"),
        ("reviewers = []\nreview_channel = 'C0OPS'", "sources.sales.review_channel: nobody would review"),
        ("reviewers = ['ana']\nreview_channel = 'C0OPS'", "sources.sales.reviewers, entry 1"),
        ("reviewers = 'U0ANA'\nreview_channel = 'D0ANA'", "sources.sales.review_channel: "),
    ] {
        refused("", &format!("{GENIE}{keys}"), &[line]);
    }
}

#[test]
fn direct_sql_is_off_until_it_is_asked_for() {
    assert!(!genie("", "").direct_sql && genie("GENIE_DIRECT_SQL=true", "").direct_sql);
    assert!(!genie("GENIE_DIRECT_SQL=true", &format!("{GENIE}direct_sql = false")).direct_sql);
    refused("", &format!("{MINDS}url = 'a.example'\ndirect_sql = true"), &["sources.ops.direct_sql: unknown key"]);
}
