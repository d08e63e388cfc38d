//! The front door: a request is saved, and only then acknowledged.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use tracing::{debug, error, warn};

use super::{hearing, incoming::Incoming, payload};
use crate::{
    config::Settings,
    lanes,
    metrics::Metrics,
    model::{Request, UserId},
    slack::{Inbox, Payload, Receipt},
    store::{Admission, Count, JobState, Store, StoreError},
};

pub struct Door {
    pub settings: Arc<Settings>,
    pub bot: UserId,
    pub store: Store,
    pub metrics: Arc<Metrics>,
}

#[async_trait]
impl Inbox for Door {
    async fn receive(&self, delivery: Payload) -> Receipt {
        let arrived = Instant::now();
        let (key, request) = match payload::read(&delivery, &self.bot, self.settings.watches) {
            Some(Incoming::Request { key, request }) => (key, *request),
            Some(Incoming::Mistakes(errors)) => return Receipt::Acknowledge(Some(errors)),
            None => return Receipt::Acknowledge(None),
        };
        match self.admit(&key, request).await {
            Ok(Some(Admission::New)) => self.metrics.acknowledgement.observe(arrived.elapsed().as_secs_f64()),
            Ok(Some(Admission::Repeat)) => debug!(key, "already admitted"),
            Ok(None) => {}
            Ok(Some(Admission::Full)) => {
                warn!(key, "not acknowledged: its sender has too many requests waiting");
                return Receipt::Withhold;
            }
            Err(error) => {
                error!(key, %error, "not acknowledged: it could not be saved");
                return Receipt::Withhold;
            }
        }
        Receipt::Acknowledge(None)
    }
}

impl Door {
    /// `None` for people talking among themselves, which is never stored.
    async fn admit(&self, key: &str, request: Request) -> Result<Option<Admission>, StoreError> {
        let (lane, class) = lanes::first(key, &request);
        let is_for_the_bot =
            async || match hearing::is_for_the_bot(&request, &self.store, self.settings.follow_ups).await {
                // Its job waits for a copy that can tell.
                Err(StoreError::TooNew(_)) => Ok(true),
                heard => heard,
            };
        // A question still at intake may be about to bring the bot into this thread; then the job decides. If
        // none is, one may have just left, so the thread's record is read again.
        if !(is_for_the_bot().await? || self.store.count(Count::Lane(&lane)).await? > 0 || is_for_the_bot().await?) {
            return Ok(None);
        }
        self.store.admit(&JobState::new(key.to_owned(), lane, request), class, Duration::ZERO).await.map(Some)
    }
}
