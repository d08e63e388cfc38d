//! Passes the database's notifications on as signals, over a connection of its own.

use std::{future::poll_fn, sync::Arc, time::Duration};

use anyhow::Context;
use tokio::time::{sleep, timeout};
use tokio_postgres::AsyncMessage;

use super::{
    pool::{PATIENCE, SILENT},
    target::Target,
};
use crate::store::backend::{Result, Signals};

const RECONNECT: Duration = Duration::from_secs(1);

/// Never ends. While it is not connected, polling finds the work.
pub async fn relay(target: Target, signals: Arc<Signals>) {
    loop {
        if let Err(error) = listen(&target, &signals).await {
            tracing::debug!(%error, "not listening for the store's notifications");
        }
        sleep(RECONNECT).await;
    }
}

async fn listen(target: &Target, signals: &Signals) -> Result<()> {
    let connecting = timeout(PATIENCE, target.config.connect(target.tls.clone()));
    let (client, mut connection) = connecting.await.context(SILENT)??;
    let subscribe = async {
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
