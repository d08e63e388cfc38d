//! Socket Mode, and the ways in which a socket can end.

use std::{collections::HashMap, time::Duration};

use axum::{
    extract::{
        Path, State, WebSocketUpgrade,
        ws::{Message as Frame, WebSocket},
    },
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use uuid::Uuid;

use super::{APP, Delivery, Slack, Workspace};
use crate::sandbox::json::text;

const PING_EVERY: Duration = Duration::from_secs(5);
const QUEUED_FRAMES: usize = 10_000;

/// Dropping it ends the connection, and with it the wait for each acknowledgement.
pub struct Socket {
    orders: mpsc::Sender<Order>,
    awaited: HashMap<String, oneshot::Sender<Value>>,
    /// It has been told to make way for another, or has gone silent, and gets nothing new.
    retired: bool,
}

enum Order {
    Send(String),
    GoSilent,
}

impl Slack {
    /// Asks the bot to replace its sockets, as Slack does every few hours with the reason `refresh_requested`.
    pub fn ask_to_reconnect(&self, reason: &str) {
        self.retire(|| Order::Send(json!({"type": "disconnect", "reason": reason}).to_string()));
    }

    /// Leaves the sockets open but dead: no frames, no pings and no pongs.
    pub fn go_silent(&self) {
        self.retire(|| Order::GoSilent);
    }

    /// Breaks every socket without a word.
    pub fn drop_sockets(&self) {
        self.change(|workspace| workspace.transports.sockets.clear());
    }

    /// Sends any text on every socket.
    pub fn send_frame(&self, frame: &str) {
        self.read(|workspace| {
            workspace.transports.sockets.values().for_each(|socket| socket.order(Order::Send(frame.to_owned())))
        });
    }

    fn retire(&self, order: impl Fn() -> Order) {
        self.change(|workspace| {
            for socket in workspace.transports.sockets.values_mut() {
                socket.retired = true;
                socket.order(order());
            }
        });
    }

    async fn converse(self, mut stream: WebSocket) {
        let (orders, mut inbox) = mpsc::channel(QUEUED_FRAMES);
        let id = self.change(|workspace| workspace.add_socket(orders));
        let mut pings = tokio::time::interval_at(tokio::time::Instant::now() + PING_EVERY, PING_EVERY);
        loop {
            let frame = tokio::select! {
                _ = pings.tick() => Frame::Ping(Default::default()),
                order = inbox.recv() => match order {
                    Some(Order::Send(frame)) => Frame::text(frame),
                    Some(Order::GoSilent) => {
                        while inbox.recv().await.is_some() {}
                        break;
                    }
                    None => break,
                },
                frame = stream.recv() => match frame {
                    Some(Ok(Frame::Text(ack))) => {
                        self.change(|workspace| workspace.take_ack(id, ack.parse().unwrap_or_default()));
                        continue;
                    }
                    Some(Ok(_)) => continue,
                    Some(Err(_)) | None => break,
                },
            };
            if stream.send(frame).await.is_err() {
                break;
            }
        }
        self.change(|workspace| workspace.transports.sockets.remove(&id));
    }
}

impl Socket {
    /// A frame that does not fit the queue is lost, like any other that the bot fails to read.
    fn order(&self, order: Order) {
        let _ = self.orders.try_send(order);
    }
}

impl Workspace {
    /// The sockets that get deliveries.
    pub fn connections(&self) -> usize {
        self.transports.sockets.values().filter(|socket| !socket.retired).count()
    }

    pub(super) fn socket_url(&mut self, base: &str) -> String {
        let ticket = Uuid::new_v4().to_string();
        let url = format!("{}/socket/{ticket}", base.replacen("http", "ws", 1));
        self.transports.tickets.insert(ticket);
        url
    }

    /// Sockets take turns, so that several copies of the bot share the traffic.
    pub(super) fn send_on_socket(&mut self, delivery: &Delivery, retries: usize) -> Option<oneshot::Receiver<Value>> {
        self.transports.count += 1;
        let turn = self.transports.count.checked_rem(self.connections())?;
        let socket = self.transports.sockets.values_mut().filter(|socket| !socket.retired).nth(turn)?;
        let id = Uuid::new_v4().to_string();
        let envelope = json!({
            "type": delivery.kind,
            "envelope_id": id,
            "accepts_response_payload": delivery.kind != "events_api",
            "retry_attempt": retries,
            "retry_reason": if retries > 0 { "timeout" } else { "" },
            "payload": delivery.payload,
        });
        socket.order(Order::Send(envelope.to_string()));
        let (sender, receiver) = oneshot::channel();
        socket.awaited.insert(id, sender);
        Some(receiver)
    }

    fn add_socket(&mut self, orders: mpsc::Sender<Order>) -> usize {
        let socket = Socket { orders, awaited: HashMap::new(), retired: false };
        let hello =
            json!({"type": "hello", "num_connections": self.connections() + 1, "connection_info": {"app_id": APP}});
        socket.order(Order::Send(hello.to_string()));
        self.transports.count += 1;
        self.transports.sockets.insert(self.transports.count, socket);
        self.transports.count
    }

    fn take_ack(&mut self, socket: usize, ack: Value) {
        let socket = self.transports.sockets.get_mut(&socket);
        if let Some(waiting) = socket.and_then(|socket| socket.awaited.remove(text(&ack["envelope_id"]))) {
            // Nobody listens for an acknowledgement that came too late.
            let _ = waiting.send(ack["payload"].clone());
        }
    }
}

pub async fn connect(State(slack): State<Slack>, Path(ticket): Path<String>, upgrade: WebSocketUpgrade) -> Response {
    if slack.change(|workspace| workspace.transports.tickets.remove(&ticket)) {
        upgrade.on_upgrade(|stream| slack.converse(stream))
    } else {
        StatusCode::UNAUTHORIZED.into_response()
    }
}
