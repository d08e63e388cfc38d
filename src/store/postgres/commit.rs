//! Turns a commit into the arguments of one call, so that it takes one round trip however much it changes.

use std::time::Duration;

use super::{bigint, params::Params, pool::Pool, seconds};
use crate::store::backend::{Change, LEASE, Lease, Next, Result, StoreError, name_of};

const COMMIT: &str = "SELECT genie_slack_commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)";

pub async fn commit(pool: &Pool, lease: &Lease, changes: Vec<Change>, next: Next) -> Result<()> {
    let (mut writes, mut jobs) = (Vec::new(), Vec::new());
    for change in changes {
        let (shelf, key, value, only_if_present) = match change {
            Change::Put { shelf, key, value } => (shelf, key, Some(value), false),
            Change::Replace { shelf, key, value } => (shelf, key, Some(value), true),
            Change::Delete { shelf, key } => (shelf, key, None, false),
            Change::Enqueue(job) => {
                let (lane, owner) = (job.lane.into_bytes(), job.owner.into_bytes());
                jobs.push((lane, name_of(job.class), owner, seconds(job.delay), job.state));
                continue;
            }
        };
        writes.push((name_of(shelf), key.into_bytes(), value, only_if_present));
    }
    // One order for all commits prevents deadlock. The sort is stable, so changes to one record keep theirs.
    writes.sort_by(|a, b| (&a.0, &a.1).cmp(&(&b.0, &b.1)));
    let (shelves, keys, values, only_if_present): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = writes.into_iter().collect();
    let (lanes, classes, owners, delays, states): (Vec<_>, Vec<_>, Vec<_>, Vec<_>, Vec<_>) = jobs.into_iter().collect();

    let (step, state, delay, lane) = match next {
        Next::Continue(state) => ("continue", Some(state), LEASE, None),
        Next::Later(state, delay) => ("later", Some(state), delay, None),
        Next::Move { state, lane } => ("move", Some(state), Duration::ZERO, Some(lane.into_bytes())),
        Next::Done => ("done", None, Duration::ZERO, None),
    };
    let job: &Params = &[&bigint(lease.job), &bigint(lease.token), &step, &state, &seconds(delay), &lane];
    let records: &Params = &[&shelves, &keys, &values, &only_if_present];
    let new_jobs: &Params = &[&lanes, &classes, &owners, &delays, &states];
    let held = pool.value(COMMIT, &[job, records, new_jobs].concat()).await?;
    if held { Ok(()) } else { Err(StoreError::LeaseLost) }
}
