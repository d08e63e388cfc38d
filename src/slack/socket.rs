//! Socket Mode: keeps a WebSocket to Slack open, and acknowledges each envelope once it is saved.
//!
//! slack-morphism's own listener cannot use a proxy, handles envelopes one at a time and drops some clicks.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, anyhow, bail};
use futures_util::{SinkExt, StreamExt};
use reqwest::{StatusCode, Upgraded, header};
use serde_json::{Value, json};
use tokio::{
    sync::oneshot,
    task::JoinSet,
    time::{self, Instant},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Message,
        handshake::client::generate_key,
        protocol::{Role, WebSocketConfig},
    },
};
use tokio_util::sync::CancellationToken;
use tracing::{debug, info, warn};

use super::{Inbox, Payload, Receipt, SlackError, WebApi, connector};
use crate::net::backoff;

const PING_EVERY: Duration = Duration::from_secs(5);
/// A socket can die without closing, and Slack goes on sending clicks into it.
const DEAD_AFTER: Duration = Duration::from_secs(15);
/// Slack closes a socket about ten seconds after warning of it.
const RETIRE_AFTER: Duration = Duration::from_secs(12);
/// A socket that ends sooner than this was turned away.
const LASTED: Duration = Duration::from_secs(5);
const MAX_FRAME_BYTES: usize = 1 << 20;
/// Beyond this many envelopes being saved, the socket is not read.
const MAX_IN_FLIGHT: usize = 1024;

type Socket = WebSocketStream<Upgraded>;

pub struct SocketMode {
    /// With the app token.
    pub api: WebApi,
    /// Must speak HTTP/1.1, which alone can be upgraded.
    pub http: reqwest::Client,
    pub inbox: Arc<dyn Inbox>,
    pub open_sockets: Arc<AtomicUsize>,
    /// No other copy shares the store, so any other socket of the app takes events that this copy needs.
    pub alone: bool,
}

impl SocketMode {
    /// Runs until `shutdown`, or until Slack refuses the token.
    pub async fn run(self, shutdown: CancellationToken) -> anyhow::Result<()> {
        let mut sockets = JoinSet::new();
        let outcome = shutdown.run_until_cancelled(self.stay_connected(&mut sockets, &shutdown)).await;
        if outcome.is_none() {
            sockets.join_all().await;
        }
        outcome.unwrap_or(Ok(()))
    }

    async fn stay_connected(&self, sockets: &mut JoinSet<()>, shutdown: &CancellationToken) -> anyhow::Result<()> {
        // Later sockets overlap with those that they replace, so only the first can tell.
        let (mut failures, mut should_be_alone) = (0, self.alone);
        loop {
            while sockets.try_join_next().is_some() {}
            match self.connect().await {
                Ok(socket) => {
                    let (replace, replacing) = oneshot::channel();
                    let open = OpenSocket {
                        socket,
                        inbox: self.inbox.clone(),
                        saving: JoinSet::new(),
                        replace: Some(replace),
                        should_be_alone: std::mem::take(&mut should_be_alone),
                    };
                    sockets.spawn(open.run(self.open_sockets.clone(), shutdown.clone()));
                    let opened = Instant::now();
                    let _asked_or_ended = replacing.await;
                    // Only a socket that lasted is replaced at once, so that one that Slack keeps closing is not hammered.
                    if opened.elapsed() > LASTED {
                        failures = 0;
                        continue;
                    }
                }
                Err(error) if error.is_bad_token() || error.is_any(&["missing_scope"]) => {
                    bail!(error.about_app_token())
                }
                Err(SlackError::Throttled(delay)) => time::sleep(delay).await,
                Err(error) => warn!(cause = error.about_app_token(), "cannot open a socket to Slack"),
            }
            time::sleep(backoff(failures)).await;
            failures += 1;
        }
    }

    async fn connect(&self) -> Result<Socket, SlackError> {
        let mut url = self.api.socket_url().await?;
        let scheme = if url.scheme() == "ws" { "http" } else { "https" };
        url.set_scheme(scheme).map_err(|()| SlackError::Unreachable("the socket's address is not one".to_owned()))?;
        let request = self.http.get(url).timeout(Duration::from_secs(15));
        let request = request
            .header(header::CONNECTION, "Upgrade")
            .header(header::UPGRADE, "websocket")
            .header(header::SEC_WEBSOCKET_VERSION, "13")
            .header(header::SEC_WEBSOCKET_KEY, generate_key());
        let response = request.send().await.map_err(connector::unreachable)?;
        if response.status() != StatusCode::SWITCHING_PROTOCOLS {
            return Err(SlackError::Unreachable(format!("HTTP {} in place of a socket", response.status())));
        }
        let stream = response.upgrade().await.map_err(connector::unreachable)?;
        let config =
            WebSocketConfig::default().max_message_size(Some(MAX_FRAME_BYTES)).max_frame_size(Some(MAX_FRAME_BYTES));
        Ok(WebSocketStream::from_raw_socket(stream, Role::Client, Some(config.read_buffer_size(16 << 10))).await)
    }
}

/// The life of one socket.
struct OpenSocket {
    socket: Socket,
    inbox: Arc<dyn Inbox>,
    /// Each gives the acknowledgement to send, which must go on the socket that delivered.
    saving: JoinSet<Option<Value>>,
    /// Dropped to ask for the next socket.
    replace: Option<oneshot::Sender<()>>,
    should_be_alone: bool,
}

impl OpenSocket {
    async fn run(mut self, open_sockets: Arc<AtomicUsize>, shutdown: CancellationToken) {
        open_sockets.fetch_add(1, Ordering::Relaxed);
        info!("connected to Slack");
        if let Some(Err(error)) = shutdown.run_until_cancelled(self.listen()).await {
            warn!(cause = format!("{error:#}"), "lost the socket to Slack");
        }
        open_sockets.fetch_sub(1, Ordering::Relaxed);
        self.replace = None;

        let farewell = async {
            while let Some(saved) = self.saving.join_next().await {
                let _may_be_closed = self.acknowledge(saved.ok().flatten()).await;
            }
            self.socket.close(None).await
        };
        let _either_way = time::timeout(Duration::from_secs(3), farewell).await;
    }

    async fn listen(&mut self) -> anyhow::Result<()> {
        let mut pings = time::interval_at(Instant::now() + PING_EVERY, PING_EVERY);
        pings.set_missed_tick_behavior(time::MissedTickBehavior::Delay);
        let mut deadline = Instant::now() + DEAD_AFTER;
        loop {
            tokio::select! {
                biased;
                Some(saved) = self.saving.join_next() => self.acknowledge(saved.ok().flatten()).await?,
                frame = self.socket.next(), if self.saving.len() < MAX_IN_FLIGHT => {
                    let retiring = self.replace.is_none();
                    match frame {
                        Some(Ok(Message::Text(text))) => self.take(&text),
                        Some(Ok(Message::Close(_)) | Err(_)) | None if retiring => return Ok(()),
                        Some(Ok(Message::Close(_))) | None => bail!("Slack closed it"),
                        Some(Ok(_)) => {}
                        Some(Err(error)) => return Err(error.into()),
                    }
                    if !retiring {
                        deadline = Instant::now() + if self.replace.is_none() { RETIRE_AFTER } else { DEAD_AFTER };
                    }
                }
                _ = pings.tick() => self.send(Message::Ping(Default::default())).await?,
                () = time::sleep_until(deadline) => {
                    return self.replace.as_ref().map_or(Ok(()), |_| Err(anyhow!("it has gone silent")));
                }
            }
        }
    }

    fn take(&mut self, frame: &str) {
        let Ok(Value::Object(mut envelope)) = serde_json::from_str(frame) else {
            return debug!("passing over a frame that is no JSON object");
        };
        let mut field = |name: &str| envelope.remove(name).unwrap_or_default();
        let (id, payload, takes_payload) =
            (field("envelope_id"), field("payload"), field("accepts_response_payload") == true);
        let delivery = match field("type").as_str() {
            Some("events_api") => Some(Payload::Event(payload)),
            Some("slash_commands") => Some(Payload::Command(payload)),
            Some("interactive") => Some(Payload::Interaction(payload)),
            Some("hello") if self.should_be_alone && field("num_connections").as_u64() > Some(1) => {
                warn!(
                    "another socket of this Slack app is open. Unless it is left over from a crash, Slack splits the \
                     events between two copies with a store each: stop the other, or share GENIE_SLACK_DATABASE_URL"
                );
                None
            }
            Some("disconnect") => {
                match field("reason").as_str() {
                    Some("link_disabled") => {
                        warn!("Socket Mode was turned off: turn it on in the Slack app's settings")
                    }
                    reason => info!(reason, "Slack asks for a new socket"),
                }
                self.replace = None;
                None
            }
            _ => None,
        };
        if id.is_null() {
            return;
        }
        let inbox = self.inbox.clone();
        self.saving.spawn(async move {
            let receipt = match delivery {
                Some(delivery) => inbox.receive(delivery).await,
                None => Receipt::Acknowledge(None),
            };
            match receipt {
                Receipt::Acknowledge(Some(payload)) if takes_payload => {
                    Some(json!({"envelope_id": id, "payload": payload}))
                }
                Receipt::Acknowledge(_) => Some(json!({"envelope_id": id})),
                Receipt::Withhold => None,
            }
        });
    }

    async fn acknowledge(&mut self, acknowledgement: Option<Value>) -> anyhow::Result<()> {
        let Some(acknowledgement) = acknowledgement else { return Ok(()) };
        self.send(Message::text(acknowledgement.to_string())).await
    }

    async fn send(&mut self, message: Message) -> anyhow::Result<()> {
        Ok(time::timeout(PING_EVERY, self.socket.send(message)).await.context("it takes no more frames")??)
    }
}
