//! The whole store out of PostgreSQL or into it, each in one transaction.

use jiff::Timestamp;
use tokio_postgres::Row;

use super::{pool::Connection, text_in};
use crate::{
    model::variant_name,
    store::backend::{Entry, Result, StoreError, named},
};

/// The other end of a backup is a pipe, which may stall for as long as it likes.
const UNHURRIED: &str = "SET LOCAL idle_in_transaction_session_timeout = 0";

/// Entries to a round trip.
const BATCH: usize = 256;

type Read = fn(&Row) -> Result<Entry>;

pub async fn export(mut connection: Connection, each: &mut (dyn FnMut(Entry) -> Result<()> + Send)) -> Result<()> {
    let tables: [(&str, Read); 2] =
        [("genie_slack_records ORDER BY shelf, head, digest", record), ("genie_slack_jobs ORDER BY place", job)];
    connection.begin(&format!("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY; {UNHURRIED}")).await?;
    for (number, (table, read)) in tables.into_iter().enumerate() {
        connection.run(&format!("DECLARE table_{number} CURSOR FOR SELECT * FROM {table}")).await?;
        loop {
            let rows = connection.query(&format!("FETCH {BATCH} FROM table_{number}"), &[]).await?;
            rows.iter().try_for_each(|row| each(read(row)?))?;
            if rows.len() < BATCH {
                break;
            }
        }
    }
    connection.commit().await
}

fn record(row: &Row) -> Result<Entry> {
    Ok(Entry::Record {
        shelf: named(row.try_get("shelf")?)?,
        key: text_in(row, "key")?,
        written: row.try_get("written")?,
        value: row.try_get("value")?,
    })
}

fn job(row: &Row) -> Result<Entry> {
    // A leased job's `due` is the end of its lease, and no lease outlives an export.
    let leased = row.try_get::<_, Option<i64>>("token")?.is_some();
    Ok(Entry::Job {
        lane: text_in(row, "lane")?,
        class: named(row.try_get("class")?)?,
        owner: text_in(row, "owner")?,
        due: if leased { Timestamp::now() } else { row.try_get("due")? },
        stopped: row.try_get("stopped")?,
        state: row.try_get("state")?,
    })
}

pub async fn import(
    mut connection: Connection,
    entries: &mut (dyn Iterator<Item = Result<Entry>> + Send),
) -> Result<()> {
    const HAS_ANYTHING: &str =
        "SELECT EXISTS (SELECT FROM genie_slack_records) OR EXISTS (SELECT FROM genie_slack_jobs)";
    // The tables' lock stands in for those of all the lanes.
    connection.begin(&format!("{UNHURRIED}; LOCK genie_slack_jobs, genie_slack_records IN EXCLUSIVE MODE")).await?;
    if connection.value(HAS_ANYTHING, &[]).await? {
        return Err(StoreError::NotEmpty);
    }
    let mut entries = entries.peekable();
    while entries.peek().is_some() {
        let batch = entries.by_ref().take(BATCH).collect::<Result<_>>()?;
        insert(&mut connection, batch).await?;
    }
    connection.commit().await
}

async fn insert(connection: &mut Connection, entries: Vec<Entry>) -> Result<()> {
    const RECORDS: &str = "
        SELECT genie_slack_write(shelf, key, value, written, false)
        FROM unnest($1::text[], $2::bytea[], $3::text[], $4::timestamptz[]) AS entry (shelf, key, value, written)";
    const JOBS: &str = "
        SELECT genie_slack_enqueue(lane, class, owner, due, stopped, state)
        FROM unnest($1::bytea[], $2::text[], $3::bytea[], $4::timestamptz[], $5::boolean[], $6::text[])
            AS entry (lane, class, owner, due, stopped, state)";

    let mut records = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut jobs = (Vec::new(), Vec::new(), Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for entry in entries {
        match entry {
            Entry::Record { shelf, key, written, value } => {
                records.extend([(variant_name(&shelf), key.into_bytes(), value, written)]);
            }
            Entry::Job { lane, class, owner, due, stopped, state } => {
                jobs.extend([(lane.into_bytes(), variant_name(&class), owner.into_bytes(), due, stopped, state)]);
            }
        }
    }
    connection.query(RECORDS, &[&records.0, &records.1, &records.2, &records.3]).await?;
    connection.query(JOBS, &[&jobs.0, &jobs.1, &jobs.2, &jobs.3, &jobs.4, &jobs.5]).await.map(drop)
}
