//! Turns changes into the arguments of one call, so that it takes one round trip however many they are.

use std::time::Duration;

use super::{bigint, params::Params, pool::Pool, seconds};
use crate::{
    model::variant_name,
    store::backend::{Change, LEASE, Lease, Next, Result, StoreError},
};

const COMMIT: &str = "SELECT genie_slack_commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)";

const WRITE: &str = "
    SELECT count(genie_slack_write(shelf, key, value, now(), present))
    FROM unnest($1::text[], $2::bytea[], $3::text[], $4::boolean[]) AS change (shelf, key, value, present)";

type Records = (Vec<String>, Vec<Vec<u8>>, Vec<Option<String>>, Vec<bool>);
type Jobs = (Vec<Vec<u8>>, Vec<String>, Vec<Vec<u8>>, Vec<f64>, Vec<String>);

pub async fn commit(pool: &Pool, lease: &Lease, changes: Vec<Change>, next: Next) -> Result<()> {
    let ((shelves, keys, values, only_if_present), (lanes, classes, owners, delays, states)) = columns(changes);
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

pub async fn write(pool: &Pool, changes: Vec<Change>) -> Result<()> {
    let ((shelves, keys, values, only_if_present), _) = columns(changes);
    pool.count(WRITE, &[&shelves, &keys, &values, &only_if_present]).await.map(drop)
}

/// A job that moves to another lane before its own is locked is left for the next round.
pub async fn drop_jobs(pool: &Pool, owner: &str) -> Result<usize> {
    const LANES: &str = "SELECT ARRAY(SELECT DISTINCT lane FROM genie_slack_jobs WHERE owner = $1)";
    const DELETE: &str = "DELETE FROM genie_slack_jobs WHERE owner = $1 AND lane = ANY ($2) RETURNING id";
    let (mut connection, mut dropped) = (pool.connection().await?, 0);
    loop {
        let lanes: Vec<Vec<u8>> = connection.value(LANES, &[&owner.as_bytes()]).await?;
        if lanes.is_empty() {
            return Ok(dropped);
        }
        connection.begin("").await?;
        connection.query("SELECT genie_slack_lock_lanes($1)", &[&lanes]).await?;
        dropped += connection.query(DELETE, &[&owner.as_bytes(), &lanes]).await?.len();
        connection.query("SELECT genie_slack_promote(lane) FROM unnest($1::bytea[]) lane", &[&lanes]).await?;
        connection.commit().await?;
    }
}

fn columns(changes: Vec<Change>) -> (Records, Jobs) {
    let (mut writes, mut jobs) = (Vec::new(), Vec::new());
    for change in changes {
        let (shelf, key, value, only_if_present) = match change {
            Change::Put { shelf, key, value } => (shelf, key, Some(value), false),
            Change::Replace { shelf, key, value } => (shelf, key, Some(value), true),
            Change::Delete { shelf, key } => (shelf, key, None, false),
            Change::Enqueue(job) => {
                let (lane, owner) = (job.lane.into_bytes(), job.owner.into_bytes());
                jobs.push((lane, variant_name(&job.class), owner, seconds(job.delay), job.state));
                continue;
            }
        };
        writes.push((variant_name(&shelf), key.into_bytes(), value, only_if_present));
    }
    // One order for all commits prevents deadlock. The sort is stable, so changes to one record keep theirs.
    writes.sort_by(|a, b| (&a.0, &a.1).cmp(&(&b.0, &b.1)));
    (writes.into_iter().collect(), jobs.into_iter().collect())
}
