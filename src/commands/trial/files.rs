//! Whether Slack takes a CSV file and a chart, and how soon the chart can be shown.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{
    findings::{Findings, progress},
    messages::{is_about_the_message, post_placeholder},
    samples::{SQL, Sample},
    scratch::{Scratch, with_remedy},
};
use crate::{
    model::Thread,
    render::{self, Csv, Style},
    slack::SlackError,
};

/// Too many for a chart of Slack's own.
const DAYS: i32 = 30;
/// About as long as the bot keeps trying to add a chart to an answer.
const PATIENCE: Duration = Duration::from_secs(20);

pub async fn try_csv(scratch: &Scratch<'_>, thread: &Thread, findings: &Findings) {
    let (step, table) = (findings.step("a CSV file"), Sample::new(&scratch.slack.me.user_id, thread, DAYS).table);
    let mut csv = Csv::new(&table.shape.columns);
    let _far_below_the_limit = table.rows.iter().try_for_each(|row| csv.push(row));
    match scratch.upload("trial.csv", &csv.finish(), Some((thread, "Made-up rows."))).await {
        Ok(_) => step.holds("uploaded to the thread"),
        Err(error) => step.fails(with_remedy(error)),
    }
}

/// `style` is the one that answers will have.
pub async fn try_chart(scratch: &Scratch<'_>, thread: &Thread, style: Option<Style>, findings: &Findings) {
    const WITHOUT: &str = "so an answer that needs a picture goes without";
    let (step, sample) = (findings.step("an uploaded chart"), Sample::new(&scratch.slack.me.user_id, thread, DAYS));
    let Some((style, png)) = style.and_then(|style| Some((style, render::picture(SQL, &sample.table, style)?))) else {
        return step.skipped("the answers that Slack takes here have no pictures");
    };
    progress("Uploading a chart, and waiting until Slack will show it");
    match show(scratch, thread, &sample, style, &png).await {
        Ok(wait) => step.holds(format!("shown {:.1} s after its upload", wait.as_secs_f64())),
        Err(error) if is_about_the_message(&error) || error.is_beyond_update() => {
            step.falls_back(format!("{error}, {WITHOUT}"));
        }
        Err(error) => step.fails(with_remedy(error)),
    }
}

/// How long after the upload Slack first took the picture. It has no other sign that a file is ready.
async fn show(
    scratch: &Scratch<'_>,
    thread: &Thread,
    sample: &Sample,
    style: Style,
    png: &[u8],
) -> Result<Duration, SlackError> {
    let ts = post_placeholder(scratch, thread).await?;
    let message = sample.card(Some(&scratch.upload("trial.png", png, None).await?), style);
    let uploaded = Instant::now();
    loop {
        let waited = uploaded.elapsed();
        match scratch.edit(&ts, &message).await {
            Err(error) if is_about_the_message(&error) && waited < PATIENCE => {
                sleep((waited / 4).max(Duration::from_millis(300))).await;
            }
            shown => return shown.map(|()| waited),
        }
    }
}
