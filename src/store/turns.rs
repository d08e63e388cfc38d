//! Lets the tasks of this process take turns at a record.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError, Weak},
};

use tokio::sync::{Mutex as Gate, OwnedMutexGuard};

use super::backend::Shelf;

pub type Turn = OwnedMutexGuard<()>;

type Gates = HashMap<(Shelf, String), Weak<Gate<()>>>;

#[derive(Default)]
pub struct Turns(Mutex<Gates>);

impl Turns {
    /// First come, first served.
    pub async fn wait(&self, shelf: Shelf, key: &str) -> Turn {
        self.gate(shelf, key).lock_owned().await
    }

    fn gate(&self, shelf: Shelf, key: &str) -> Arc<Gate<()>> {
        let mut gates = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        gates.retain(|_, gate| gate.strong_count() > 0);
        let slot = gates.entry((shelf, key.to_owned())).or_default();
        let gate = slot.upgrade().unwrap_or_default();
        *slot = Arc::downgrade(&gate);
        gate
    }
}
