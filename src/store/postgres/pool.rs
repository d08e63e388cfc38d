//! Connections with a time limit on everything, which go back to the pool only when they are idle.

use std::{error::Error as _, time::Duration};

use anyhow::{Context, anyhow};
use deadpool_postgres::{Manager, Object, PoolError, Runtime};
use tokio::{runtime::Handle, time::timeout};
use tokio_postgres::{
    Row,
    types::{FromSqlOwned, ToSql},
};

use super::target::Target;
use crate::store::backend::{Result, StoreError};

const CONNECTIONS: usize = 10;
const WAIT_FOR_CONNECTION: Duration = Duration::from_secs(5);
/// Longer than the server's own limit, whose error says more.
pub const PATIENCE: Duration = Duration::from_secs(25);
pub const SILENT: &str = "PostgreSQL does not answer";

/// A frozen copy loses its locks, and a statement outwaits that. The queue's functions
/// rely on each statement seeing the latest commits. Every query has an index, which a plan that was cached while a
/// table was small would otherwise pass over.
const SETUP: &str = "
    SET idle_in_transaction_session_timeout = '15s';
    SET statement_timeout = '20s';
    SET default_transaction_isolation = 'read committed';
    SET enable_seqscan = off;
    SET jit = off";

pub type Params<'a> = [&'a (dyn ToSql + Sync)];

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
        let is_new = Object::metrics(&client).recycled.is_none();
        let mut connection = Connection { client: Some(client), in_transaction: false };
        if is_new {
            connection.run(SETUP).await?;
        }
        Ok(connection)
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
    /// `more` follows the word `BEGIN`.
    pub async fn begin(&mut self, more: &str) -> Result<()> {
        self.in_transaction = true;
        self.run(&format!("BEGIN {more}")).await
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

    pub async fn query(&mut self, sql: &str, params: &Params<'_>) -> Result<Vec<Row>> {
        self.step(async |client| client.query(&client.prepare_cached(sql).await?, params).await).await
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
