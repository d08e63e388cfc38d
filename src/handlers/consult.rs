//! Waiting on a source: the line, progress, `stop`, the deadline and signing in.

use std::{sync::PoisonError, time::Duration};

use async_trait::async_trait;
use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::{sync::watch, time};
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::{Cx, sign_in};
use crate::{
    access::SourcePermit,
    jobs::line::Turn,
    model::{Fault, Handle, MessageTs, Problem, Setback, Stage},
    render::words,
    slack::Destination,
    sources::Journal,
    store::{Line, Writes},
};

/// From when a question or its SQL first reaches the source.
const DEADLINE: Duration = Duration::from_secs(600);
/// Even past the deadline, as after a long outage of the bot's own, the answer may be there for the taking.
const LAST_LOOK: Duration = Duration::from_secs(30);
const BETWEEN_EDITS: Duration = Duration::from_secs(3);
const EDITS_PER_MINUTE: u32 = 25;
/// Quick answers go without any edit.
const FIRST_EDIT_AFTER: Duration = Duration::from_millis(1500);

const PLACEHOLDER: &str = "placeholder";
pub const SERVICE: &str = "service";

/// The message that shows progress and becomes the answer, or the explanation.
#[derive(Clone, Serialize, Deserialize)]
pub struct Placeholder {
    pub name: String,
    pub to: Destination,
    pub ts: MessageTs,
    shown: Stage,
    edited: Option<Timestamp>,
}

impl Cx<'_> {
    pub(super) async fn open_placeholder(
        self,
        name: &str,
        to: Destination,
        stage: Stage,
        service: &str,
    ) -> Result<Placeholder, Setback> {
        if let Some(placeholder) = self.placeholder()? {
            return Ok(placeholder);
        }
        let ts = self.show(name, &to, &words::progress(stage, service)).await?.ts;
        let placeholder = Placeholder { name: name.to_owned(), to, ts, shown: stage, edited: None };
        self.job.jot(PLACEHOLDER, Some(&placeholder));
        Ok(placeholder)
    }

    pub(super) fn placeholder(self) -> Result<Option<Placeholder>, Setback> {
        self.job.noted(PLACEHOLDER)
    }
}

/// One piece of work at a source, and the source's [`Journal`] for it.
pub struct Consultation<'a> {
    cx: Cx<'a>,
    permit: &'a SourcePermit<'a>,
    name: &'static str,
    stage: watch::Sender<Stage>,
}

impl<'a> Consultation<'a> {
    /// `name` tells it from the job's other consultations.
    pub(super) fn new(cx: Cx<'a>, permit: &'a SourcePermit<'a>, name: &'static str, stage: Stage) -> Self {
        cx.job.jot(SERVICE, Some(permit.profile().service));
        Self { cx, permit, name, stage: watch::Sender::new(stage) }
    }

    /// Sees one call of the source through, and sorts what comes of it.
    pub fn wait_for<'c, T: Send + 'c>(
        &'c self,
        call: impl Future<Output = Result<T, Setback>> + Send + 'c,
    ) -> BoxFuture<'c, Result<T, Setback>> {
        async move {
            let mut result = None;
            self.see_through(call.map_ok(|value| result = Some(value)).boxed()).await?;
            result.ok_or_else(|| Problem::Internal.into())
        }
        .boxed()
    }

    /// Without a type parameter, so that this long function is compiled once.
    async fn see_through(&self, call: BoxFuture<'_, Result<(), Setback>>) -> Result<(), Setback> {
        let (job, began_note) = (self.cx.job, format!("{} began", self.name));
        let earlier: Option<Timestamp> = job.noted(&began_note)?;
        let began = earlier.unwrap_or_else(Timestamp::now);
        job.jot(&began_note, Some(began));
        let left = || DEADLINE.saturating_sub(Timestamp::now().duration_since(began).unsigned_abs());

        let finished = CancellationToken::new();
        let work = async {
            let _finishing = finished.drop_guard_ref();
            let signed_in = async {
                self.permit.check_signed_in().await?;
                sign_in::forget_wait(job);
                call.await
            };
            let timed = job.stopped.run_until_cancelled(time::timeout(left().max(LAST_LOOK), signed_in)).await;
            timed.ok_or(Problem::Stopped)?.map_err(|_| Problem::TimedOut)?
        };
        // Both to their end: an edit still on its way could otherwise land on top of the answer.
        let (outcome, ()) = tokio::join!(work, self.show_progress(&finished));

        let in_line = matches!(*self.stage.borrow(), Stage::InLine(_));
        let setback = match outcome {
            Ok(()) => return Ok(()),
            Err(Setback::Declined(Problem::NotSignedIn)) => {
                job.jot(&began_note, earlier);
                self.report(Stage::SigningIn);
                sign_in::wait(self.cx, self.permit).await?
            }
            Err(wait @ Setback::Wait(_)) if in_line => {
                job.jot(&began_note, earlier);
                wait
            }
            Err(passing @ (Setback::Wait(_) | Setback::Transient(_))) => {
                self.cx.bot.metrics.upstream_error(self.permit.profile().service);
                self.report(Stage::Retrying);
                if left().is_zero() { unavailable(&passing).into() } else { passing }
            }
            Err(last) => last,
        };
        match setback {
            Setback::Wait(_) | Setback::Transient(_) => self.edit().await,
            Setback::Declined(_) | Setback::Permanent(_) => self.abandon(&setback).await,
        }
        Err(setback)
    }

    async fn show_progress(&self, finished: &CancellationToken) {
        let mut pause = FIRST_EDIT_AFTER;
        while finished.run_until_cancelled(time::sleep(pause)).await.is_some() {
            self.edit().await;
            pause = Duration::from_millis(500);
        }
    }

    /// Brings the placeholder up to date if the budget allows. Progress is never worth a retry.
    async fn edit(&self) {
        let (Cx { bot, job }, stage, now) = (self.cx, *self.stage.borrow(), Timestamp::now());
        let Ok(Some(mut placeholder)) = self.cx.placeholder() else { return };
        let rested = placeholder.edited.is_none_or(|edited| now.duration_since(edited).unsigned_abs() >= BETWEEN_EDITS);
        let in_budget = || bot.edits.lock().unwrap_or_else(PoisonError::into_inner).try_add(EDITS_PER_MINUTE, now);
        if placeholder.shown == stage || !rested || !in_budget() || job.confirm().await.is_err() {
            return;
        }
        let message = words::progress(stage, self.permit.profile().service);
        match bot.slack.update(&placeholder.to.channel, &placeholder.ts, &message).await {
            Err(error) if !error.is_beyond_update() => debug!(%error, "a progress edit is dropped"),
            _ => placeholder.shown = stage,
        }
        placeholder.edited = Some(Timestamp::now());
        job.jot(PLACEHOLDER, Some(placeholder));
    }

    /// Gives back the place in line, and ends what the source still has running. Neither is worth a retry.
    async fn abandon(&self, why: &Setback) {
        if !matches!(
            why,
            Setback::Declined(Problem::Stopped | Problem::TimedOut | Problem::Source { fault: Fault::Unavailable, .. })
        ) {
            return;
        }
        if let Some(quota) = &self.permit.profile().quota {
            let leave = |line: &mut Option<Line>, _| line.iter_mut().for_each(|line| line.leave(&self.cx.job.key));
            let _lapses_anyway = self.cx.bot.store.update(quota.line.as_str(), leave).await;
        }
        if let Some(note) = self.noted()
            && !matches!(time::timeout(Duration::from_secs(5), self.permit.cancel(&note)).await, Ok(Ok(())))
        {
            warn!("the source could not be told to cancel");
        }
    }

    fn note_name(&self) -> String {
        format!("{} note", self.name)
    }
}

fn unavailable(last: &Setback) -> Problem {
    match last {
        Setback::Transient(cause) => Problem::source(Fault::Unavailable, cause.to_string()),
        _ => Problem::source(Fault::Unavailable, words::KEPT_THROTTLING),
    }
}

#[async_trait]
impl Journal for Consultation<'_> {
    fn noted(&self) -> Option<Handle> {
        self.cx.job.noted(&self.note_name()).ok().flatten()
    }

    async fn note(&self, note: Handle) -> Result<(), Setback> {
        self.cx.job.save(&self.note_name(), note, Writes::default()).await
    }

    async fn turn(&self) -> Result<(), Setback> {
        let (Cx { bot, job }, Some(quota)) = (self.cx, &self.permit.profile().quota) else { return Ok(()) };
        let take = |line: &mut Option<Line>, now| {
            line.get_or_insert_default().take_turn(&job.key, &job.request.user, quota.per_minute.get(), now)
        };
        match bot.store.update(quota.line.as_str(), take).await? {
            Turn::Go => {
                bot.metrics.line_wait.observe(job.age().as_secs_f64());
                Ok(())
            }
            Turn::Wait { place, again_in } => {
                self.report(Stage::InLine(place));
                Err(Setback::Wait(again_in))
            }
        }
    }

    async fn claim(&self, id: &str) -> Result<bool, Setback> {
        self.cx.job.claim(&format!("source/{id}")).await
    }

    fn report(&self, stage: Stage) {
        self.stage.send_replace(stage);
    }
}
