//! Waiting on a source: the line, progress, `stop`, the deadline and signing in.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use jiff::Timestamp;
use tokio::{sync::watch, time};
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::{Cx, sign_in};
use crate::{
    access::{AnswerPermit, SourcePermit},
    jobs::quota::Turn,
    model::{Fault, Handle, Problem, Setback, SourceName, Stage},
    render::words,
    sources::{Journal, RowSink},
    store::{QuotaQueue, Writes},
};

/// From when a question or its SQL first reaches the source.
const DEADLINE: Duration = Duration::from_secs(600);
/// Even past the deadline, as after a long outage of the bot's own, the answer may be there for the taking.
const LAST_LOOK: Duration = Duration::from_secs(30);
/// Quick answers go without any edit.
const FIRST_EDIT_AFTER: Duration = Duration::from_millis(1500);
/// How long a result waits for a progress edit that is on its way.
const EDIT_GRACE: Duration = Duration::from_secs(1);

const CONSULTED: &str = "consulted";

impl Cx<'_> {
    /// The source that the job has reached, and its service.
    pub(super) fn consulted(self) -> Result<Option<(SourceName, String)>, Setback> {
        self.job.noted(CONSULTED)
    }

    /// Reads the rows of a run from the source, from row `from` on.
    pub(super) async fn read_rows(
        self,
        permit: &AnswerPermit<'_>,
        result: &Handle,
        from: u64,
        sink: &mut dyn RowSink,
    ) -> Result<(), Setback> {
        let consultation = Consultation::new(self, permit.source(), "rows", Stage::RunningSql);
        consultation.wait_for(permit.read_rows(result, from, sink)).await
    }

    /// Takes a place in the source's line ahead of asking, so that the placeholder can show it without an edit.
    pub(super) async fn queue(self, permit: &SourcePermit<'_>) -> Result<Stage, Setback> {
        let Some(quota) = &permit.profile().quota else { return Ok(Stage::Thinking) };
        if permit.check_signed_in().await.is_err() {
            return Ok(Stage::Thinking);
        }
        let join = |line: &mut Option<QuotaQueue>, now| {
            line.get_or_insert_default().queue(&self.job.key, &self.job.request.user, quota.per_minute.get(), now)
        };
        Ok(self.bot.store.update(quota.line.as_str(), join).await?.map_or(Stage::Thinking, Stage::InLine))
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
        cx.job.jot(CONSULTED, Some((permit.name(), permit.profile().service)));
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
        let out_of_grace = async {
            finished.cancelled().await;
            time::sleep(EDIT_GRACE).await;
        };
        let progress = async {
            tokio::select! {
                () = self.keep_showing_progress(&finished) => {}
                () = out_of_grace => {}
            }
        };
        let (outcome, ()) = tokio::join!(work, progress);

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
                let delay = if let Setback::Wait(delay) = passing { delay } else { Duration::ZERO };
                if delay >= left() { unavailable(&passing).into() } else { passing }
            }
            Err(last) => last,
        };
        match setback {
            Setback::Wait(_) | Setback::Transient(_) => self.edit().await,
            Setback::Declined(_) | Setback::Permanent(_) => self.abandon(&setback).await,
        }
        Err(setback)
    }

    async fn keep_showing_progress(&self, finished: &CancellationToken) {
        let mut pause = FIRST_EDIT_AFTER;
        while finished.run_until_cancelled(time::sleep(pause)).await.is_some() {
            self.edit().await;
            pause = Duration::from_millis(500);
        }
    }

    async fn edit(&self) {
        let stage = *self.stage.borrow();
        self.cx.show_progress(stage, self.permit.profile().service).await;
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
            let leave =
                |line: &mut Option<QuotaQueue>, _| line.iter_mut().for_each(|line| line.leave(&self.cx.job.key));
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
        let take = |line: &mut Option<QuotaQueue>, now| {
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

    async fn has_claimed(&self, id: &str) -> Result<bool, Setback> {
        self.cx.job.has_claimed(&format!("source/{id}")).await
    }

    fn report(&self, stage: Stage) {
        self.stage.send_replace(stage);
    }
}
