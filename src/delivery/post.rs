//! Saying things in Slack: once, in the richest form that it takes, and only under a live lease.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::{
    FEW_RETRIES, Speaker,
    speech::{Speech, step_down},
};
use crate::{
    jobs::Step,
    model::{MessageTs, Problem, Setback},
    render::Style,
    slack::{Destination, SlackError},
    store::Writes,
};

/// Time for a post whose sender died to reach Slack, before its absence is believed.
const SETTLE: Duration = Duration::from_secs(1);
/// How often one reply is posted anew after somebody has deleted it.
const MAX_REPOSTS: usize = 3;

/// For each message, by its name.
const POST: Step<Posting> = Step::new("post");

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Posted {
    pub ts: MessageTs,
    pub style: Style,
    /// When it came to say what it does.
    pub at: Timestamp,
}

impl Posted {
    fn now(ts: MessageTs, style: Style) -> Self {
        Self { ts, style, at: Timestamp::now() }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Posting {
    /// It may have arrived.
    Attempted(Timestamp),
    Posted(Posted),
}

impl Speaker<'_> {
    /// Posts the job's message called `name`, unless it has been.
    pub async fn post(self, name: &str, to: &Destination, speech: &dyn Speech) -> Result<Posted, Setback> {
        match self.find(name, to).await? {
            Some(posted) => Ok(posted),
            None => self.post_anew(name, to, speech).await,
        }
    }

    /// Makes the job's message called `name` say this, posting it if it is not there, or no longer.
    pub async fn show(self, name: &str, to: &Destination, speech: &dyn Speech) -> Result<Posted, Setback> {
        for name in (0..=MAX_REPOSTS).map(|reposts| format!("{name}{}", "+".repeat(reposts))) {
            let Some(Posted { ts, .. }) = self.find(&name, to).await? else {
                return self.post_anew(&name, to, speech).await;
            };
            match self.replace(to, &ts, speech).await? {
                Some(style) => return Ok(Posted::now(ts, style)),
                None => warn!("the reply cannot be updated, and is posted anew"),
            }
        }
        Err(Problem::CannotSpeak("message_not_found".to_owned()).into())
    }

    /// Takes a message that another job posted for this job's message called `name`.
    pub fn adopt(self, name: &str, ts: MessageTs) {
        self.job.save_later(POST.of(name), Some(&Posting::Posted(Posted::now(ts, Style::Rich))));
    }

    /// Says something to the person alone, where they made the request. Such a message cannot be looked up,
    /// so a crash may repeat it. On the Home tab there is nowhere to say it.
    pub async fn whisper(self, speech: &dyn Speech, replace_clicked: bool) -> Result<(), Setback> {
        let request = &self.job.request;
        let Some(place) = &request.place else { return Ok(()) };
        self.job.confirm().await?;
        let send = |message| async move { self.slack.whisper(place, &request.user, &message, replace_clicked).await };
        Ok(step_down(speech, send).await.map(drop)?)
    }

    async fn find(self, name: &str, to: &Destination) -> Result<Option<Posted>, Setback> {
        match self.job.saved(&POST.of(name))? {
            None => Ok(None),
            Some(Posting::Posted(posted)) => Ok(Some(posted)),
            Some(Posting::Attempted(at)) => {
                tokio::time::sleep(SETTLE.saturating_sub(Timestamp::now().duration_since(at).unsigned_abs())).await;
                let found = self.slack.find(to, &self.marker(name), at).await?.map(|ts| Posted::now(ts, Style::Rich));
                if let Some(posted) = &found {
                    self.job.save_later(POST.of(name), Some(&Posting::Posted(posted.clone())));
                }
                Ok(found)
            }
        }
    }

    async fn post_anew(self, name: &str, to: &Destination, speech: &dyn Speech) -> Result<Posted, Setback> {
        let attempt = Posting::Attempted(Timestamp::now());
        self.job.save_now(POST.of(name), &attempt, Writes::default()).await?;
        let marker = &self.marker(name);
        let sent = step_down(speech, |message| async move { self.slack.post(to, &message, marker).await }).await;
        if matches!(sent, Err(SlackError::Throttled(_) | SlackError::Refused(_))) {
            // It surely did not arrive, so there will be no need to look.
            self.job.save_later(POST.of(name), None);
        }
        let (ts, style) = sent?;
        // If a crash loses this note, the message is found again by its marker.
        let posted = Posted::now(ts, style);
        self.job.save_later(POST.of(name), Some(&Posting::Posted(posted.clone())));
        Ok(posted)
    }

    /// The style that Slack took, or `None` if the message is beyond updating, in which case it is gone.
    async fn replace(self, to: &Destination, ts: &MessageTs, speech: &dyn Speech) -> Result<Option<Style>, Setback> {
        let slack = &self.slack;
        self.job.confirm().await?;
        match step_down(speech, |message| async move { slack.update(&to.channel, ts, &message).await }).await {
            Ok(((), style)) => Ok(Some(style)),
            Err(error) if error.is_beyond_update() => match slack.delete(&to.channel, ts).await {
                Ok(()) | Err(SlackError::Refused(_)) => Ok(None),
                Err(_) if self.job.failures() >= FEW_RETRIES => Ok(None),
                Err(passing) => Err(passing.into()),
            },
            Err(error) => Err(error.into()),
        }
    }

    fn marker(self, name: &str) -> String {
        format!("{} {name}", self.job.key)
    }
}
