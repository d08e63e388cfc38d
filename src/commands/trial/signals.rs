//! The signals that end a trial early.

use std::io;

use tokio_util::sync::CancellationToken;

#[derive(Clone, Default)]
pub struct Signals {
    /// Stop trying, and clean up.
    pub interrupted: CancellationToken,
    /// A second signal: do not wait for Slack either.
    pub hurried: CancellationToken,
}

impl Signals {
    pub fn listen() -> io::Result<Self> {
        let signals = Self::default();
        #[cfg(unix)]
        {
            use tokio::signal::unix::{SignalKind, signal};
            for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
                let (mut arrivals, signals) = (signal(kind)?, signals.clone());
                tokio::spawn(async move {
                    while arrivals.recv().await.is_some() {
                        signals.receive();
                    }
                });
            }
            // A closing terminal may send several, and then nobody is waiting.
            let (mut hangup, guard) = (signal(SignalKind::hangup())?, signals.interrupted.clone().drop_guard());
            tokio::spawn(async move { (hangup.recv().await, drop(guard)) });
        }
        #[cfg(not(unix))]
        {
            let signals = signals.clone();
            tokio::spawn(async move {
                while tokio::signal::ctrl_c().await.is_ok() {
                    signals.receive();
                }
            });
        }
        Ok(signals)
    }

    fn receive(&self) {
        if self.interrupted.is_cancelled() { self.hurried.cancel() } else { self.interrupted.cancel() }
    }
}
