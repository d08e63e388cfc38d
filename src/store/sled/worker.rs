//! The thread that owns the engine. It runs the calls that are waiting, flushes once, and then answers them all.

use std::{
    iter,
    panic::{self, AssertUnwindSafe},
    path::PathBuf,
    sync::{
        Arc,
        atomic::Ordering,
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use anyhow::{Context, anyhow};
use tokio::{
    sync::{Semaphore, oneshot},
    time::timeout,
};

use super::engine::Engine;
use crate::store::{
    IfMissing,
    backend::{Result, Signals},
};

/// Bounds how long the first call of a group waits for the rest.
const MAX_GROUP: usize = 64;
const MAX_QUEUED: usize = 1_024;
const PATIENCE: Duration = Duration::from_secs(30);
const CHECKPOINT_WHEN_IDLE: Duration = Duration::from_secs(5);

/// Does a call's work and returns the way to answer it, which is told why the flush failed, if it did.
type Task = Box<dyn FnOnce(&mut Engine) -> Answer + Send>;
type Answer = Box<dyn FnOnce(Result<()>)>;

pub struct Worker {
    /// `None` ends the thread.
    tasks: Sender<Option<Task>>,
    room: Semaphore,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    pub async fn start(folder: PathBuf, if_missing: IfMissing, signals: Arc<Signals>) -> Result<Self> {
        let (tasks, inbox) = mpsc::channel();
        let (report, opened) = oneshot::channel();
        let run = move || match Engine::open(&folder, if_missing, signals.clone()) {
            Ok(engine) => {
                drop(report.send(Ok(())));
                if panic::catch_unwind(AssertUnwindSafe(|| serve(engine, &inbox))).is_err() {
                    signals.broken.store(true, Ordering::Relaxed);
                }
            }
            Err(error) => drop(report.send(Err(error))),
        };
        let thread = thread::Builder::new().name("store".into()).spawn(run).context("cannot start a thread")?;
        let worker = Self { tasks, room: Semaphore::new(MAX_QUEUED), thread: Some(thread) };
        answer_from(opened).await.map(|()| worker)
    }

    pub async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Engine) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let call = async {
            let _room = self.room.acquire().await;
            self.submit(work).await
        };
        timeout(PATIENCE, call).await.context("the store's disk does not answer")?
    }

    /// Queues the work at once, for as long as it takes. Dropping the future does not withdraw it.
    pub fn submit<T: Send + 'static, W: FnOnce(&mut Engine) -> Result<T> + Send + 'static>(
        &self,
        work: W,
    ) -> impl Future<Output = Result<T>> + use<T, W> {
        let (reply, answer) = oneshot::channel();
        let task: Task = Box::new(move |engine| {
            let outcome = engine.usable().and_then(|()| work(engine));
            Box::new(move |flushed| drop(reply.send(flushed.and(outcome))))
        });
        // If the thread has ended, this drops `reply`, which `answer_from` reports.
        drop(self.tasks.send(Some(task)));
        answer_from(answer)
    }
}

impl Drop for Worker {
    /// Waits, so that the folder is checkpointed and unlocked once the store is gone.
    fn drop(&mut self) {
        drop(self.tasks.send(None));
        drop(self.thread.take().map(JoinHandle::join));
    }
}

async fn answer_from<T>(answer: oneshot::Receiver<Result<T>>) -> Result<T> {
    answer.await.map_err(|_| anyhow!("sled has crashed: restart the bot, and restore a backup if it crashes again"))?
}

fn serve(mut engine: Engine, inbox: &Receiver<Option<Task>>) {
    loop {
        let first = match inbox.recv_timeout(CHECKPOINT_WHEN_IDLE) {
            Err(RecvTimeoutError::Timeout) => {
                engine.checkpoint();
                continue;
            }
            message => message.ok().flatten(),
        };
        let mut ending = false;
        let mut answers = Vec::new();
        for message in iter::once(first).chain(inbox.try_iter()).take(MAX_GROUP) {
            match message {
                Some(task) => answers.push(task(&mut engine)),
                None => ending = true,
            }
        }
        // Calls that wrote nothing wait too, since they may have seen what another call wrote.
        engine.flush();
        for answer in answers {
            answer(engine.usable());
        }
        if ending || engine.checkpoint_is_overdue() {
            engine.checkpoint();
        }
        if ending {
            return;
        }
    }
}
