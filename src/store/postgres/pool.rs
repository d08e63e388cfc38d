//! Connections with a time limit on everything, which go back to the pool only when they are idle.
//!
//! Behind a pooler in transaction mode, the server's session is another client's as soon as a transaction ends. So
//! nothing here outlives one: settings are local to it, and statements are unnamed.

use std::{error::Error as _, time::Duration};

use anyhow::{Context, anyhow};
use deadpool_postgres::{Manager, Object, PoolError, Runtime};
use futures_util::future::join3;
use tokio::{runtime::Handle, time::timeout};
use tokio_postgres::{Row, types::FromSqlOwned};

use super::{params::Params, target::Target};
use crate::store::backend::{Result, StoreError};

const CONNECTIONS: usize = 10;
const WAIT_FOR_CONNECTION: Duration = Duration::from_secs(5);
/// Longer than the server's own limit, whose error says more.
pub const PATIENCE: Duration = Duration::from_secs(25);
pub const SILENT: &str = "PostgreSQL does not answer";

/// The queue's functions rely on each statement seeing the latest commits. A frozen copy loses its locks, and a
/// statement outwaits that. Every query has an index, which a function's plan that was cached while a table was small
/// would otherwise pass over.
const BEGIN: &str = "
    BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL idle_in_transaction_session_timeout = '15s';
    SET LOCAL statement_timeout = '20s';
    SET LOCAL enable_seqscan = off;
    SET LOCAL jit = off";

#[derive(Clone)]
pub struct Pool(deadpool_postgres::Pool);

impl Pool {
    pub fn new(target: Target) -> Result<Self> {
        let pool = deadpool_postgres::Pool::builder(Manager::new(target.config, target.tls))
            .runtime(Runtime::Tokio1)
            .max_size(CONNECTIONS)
            .wait_timeout(Some(WAIT_FOR_CONNECTION))
            .create_timeout(Some(PATIENCE));
        Ok(Self(pool.build().context("cannot set up the pool of connections")?))
    }

    pub async fn connection(&self) -> Result<Connection> {
        let client = self.0.get().await.map_err(|error| match error {
            PoolError::Backend(error) => {
                describe(&error).context("cannot connect to PostgreSQL (GENIE_SLACK_DATABASE_URL)")
            }
            other => anyhow!("{SILENT}: {other}"),
        })?;
        Ok(Connection { client: Some(client), in_transaction: false })
    }

    pub async fn query(&self, sql: &str, params: &Params<'_>) -> Result<Vec<Row>> {
        self.connection().await?.query(sql, params).await
    }

    pub async fn value<T: FromSqlOwned>(&self, sql: &str, params: &Params<'_>) -> Result<T> {
        self.connection().await?.value(sql, params).await
    }

    pub async fn count(&self, sql: &str, params: &Params<'_>) -> Result<usize> {
        Ok(self.value::<i64>(sql, params).await?.try_into().unwrap_or(usize::MAX))
    }
}

/// Dropping it rolls back. A step that fails or is given up closes the connection, which rolls back too.
pub struct Connection {
    client: Option<Object>,
    in_transaction: bool,
}

impl Connection {
    /// `first` is any number of statements, without parameters.
    pub async fn begin(&mut self, first: &str) -> Result<()> {
        self.in_transaction = true;
        self.run(&format!("{BEGIN}; {first}")).await
    }

    pub async fn commit(&mut self) -> Result<()> {
        self.run("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    /// Any number of statements, without parameters.
    pub async fn run(&mut self, sql: &str) -> Result<()> {
        self.step(async |client| client.batch_execute(sql).await).await
    }

    /// Outside a transaction it gets one of its own. All three requests leave at once, so it is still one round trip.
    pub async fn query(&mut self, sql: &str, params: &Params<'_>) -> Result<Vec<Row>> {
        let params: Vec<_> = params.iter().map(|param| param.typed()).collect();
        if self.in_transaction {
            return self.step(async |client| client.query_typed(sql, &params).await).await;
        }
        self.step(async |client| {
            let (begun, rows, committed) =
                join3(client.batch_execute(BEGIN), client.query_typed(sql, &params), client.batch_execute("COMMIT"))
                    .await;
            begun.and(rows).and_then(|rows| committed.map(|()| rows))
        })
        .await
    }

    /// The first column of the first row.
    pub async fn value<T: FromSqlOwned>(&mut self, sql: &str, params: &Params<'_>) -> Result<T> {
        Ok(self.query(sql, params).await?.first().context("PostgreSQL gave no row")?.try_get(0)?)
    }

    async fn step<T>(
        &mut self,
        work: impl AsyncFnOnce(&Object) -> std::result::Result<T, tokio_postgres::Error>,
    ) -> Result<T> {
        let mut busy = Busy(self.client.take());
        let client = busy.0.as_ref().context("the connection to PostgreSQL was closed")?;
        let value = timeout(PATIENCE, work(client)).await.context(SILENT)??;
        self.client = busy.0.take();
        Ok(value)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if !self.in_transaction {
            return;
        }
        let mut busy = Busy(self.client.take());
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(async move {
                if let Some(client) = &busy.0
                    && let Ok(Ok(())) = timeout(PATIENCE, client.batch_execute("ROLLBACK")).await
                {
                    drop(busy.0.take());
                }
            });
        }
    }
}

/// A connection in an unknown state: dropping this closes it instead of returning it to the pool.
struct Busy(Option<Object>);

impl Drop for Busy {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        describe(&error).context("PostgreSQL").into()
    }
}

/// Leaves out the server's detail, which quotes rows.
fn describe(error: &tokio_postgres::Error) -> anyhow::Error {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => anyhow!("{} ({})", refusal.message(), refusal.code().code()),
        (None, Some(cause)) => anyhow!("{error}: {cause}"),
        (None, None) => anyhow!("{error}"),
    }
}
