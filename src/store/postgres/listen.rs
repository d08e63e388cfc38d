//! Passes the database's notifications on as signals, over a connection of its own.

use std::{future::poll_fn, sync::Arc, time::Duration};

use anyhow::Context;
use tokio::time::{sleep, timeout};
use tokio_postgres::{AsyncMessage, Client};

use super::{
    pool::{PATIENCE, Pool, SILENT},
    target::Target,
};
use crate::store::backend::{Result, Signals};

const RECONNECT: Duration = Duration::from_secs(1);
/// How often work is looked for where no notification can come.
const TICK: Duration = Duration::from_millis(250);

/// Never ends. While it is not connected, polling finds the work.
pub async fn relay(target: Target, pool: Pool, signals: Arc<Signals>) {
    loop {
        if let Err(error) = listen(&target, &pool, &signals).await {
            tracing::debug!(%error, "not listening for the store's notifications");
        }
        sleep(RECONNECT).await;
    }
}

async fn listen(target: &Target, pool: &Pool, signals: &Signals) -> Result<()> {
    let connecting = timeout(PATIENCE, target.config.connect(target.tls.clone()));
    let (client, mut connection) = connecting.await.context(SILENT)??;
    let subscribe = async {
        if timeout(PATIENCE, shares_its_session(&client, pool)).await.context(SILENT)?? {
            tracing::info!("PostgreSQL is behind a pooler in transaction mode, so the store is polled for work");
            while !client.is_closed() {
                signals.work.notify_one();
                sleep(TICK).await;
            }
            return Ok(());
        }
        timeout(PATIENCE, client.batch_execute("LISTEN genie_slack")).await.context(SILENT)??;
        // Anything may have happened while nobody listened.
        signals.work.notify_one();
        signals.stop.notify_one();
        Result::Ok(())
    };
    let receive = async {
        while let Some(message) = poll_fn(|context| connection.poll_message(context)).await {
            match message? {
                AsyncMessage::Notification(notice) if notice.payload() == "stop" => signals.stop.notify_one(),
                AsyncMessage::Notification(_) => signals.work.notify_one(),
                _ => {}
            }
        }
        Ok(())
    };
    tokio::try_join!(subscribe, receive).map(drop)
}

/// Behind a pooler in transaction mode, `LISTEN` would hear nothing and stay on a session that others use. No pooler
/// says that it is one, but it shows: it lends our session to another connection, or gives us another next time.
async fn shares_its_session(client: &Client, pool: &Pool) -> Result<bool> {
    const PROCESS: &str = "SELECT pg_backend_pid()";
    let process = async || Result::<i32>::Ok(client.query_typed_one(PROCESS, &[]).await?.try_get(0)?);
    // More than once, since a busy pooler may hand the same session back by chance.
    for _ in 0..3 {
        let ours = process().await?;
        let mut other = pool.connection().await?;
        other.begin("").await?;
        let shared = other.value::<i32>(PROCESS, &[]).await? == ours || process().await? != ours;
        other.commit().await?;
        if shared {
            return Ok(true);
        }
    }
    Ok(false)
}
