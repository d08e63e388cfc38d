//! HTTP mode: every kind of payload at one route, with size, signature and age checked before it is parsed.

use std::sync::Arc;

use axum::{
    Json, Router,
    body::Bytes,
    extract::{DefaultBodyLimit, State},
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
    routing::post,
};
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use slack_morphism::signature_verifier::SlackEventSignatureVerifier as Verifier;

use super::{Inbox, Payload, Receipt};

const MAX_BODY_BYTES: usize = 1 << 20;

pub fn routes(signing_secret: &SecretString, inbox: Arc<dyn Inbox>) -> Router {
    let verifier = Verifier::new(&signing_secret.expose_secret().into());
    let route = post(receive).layer(DefaultBodyLimit::max(MAX_BODY_BYTES));
    Router::new().route("/slack/events", route).with_state(Arc::new((verifier, inbox)))
}

async fn receive(State(state): State<Arc<(Verifier, Arc<dyn Inbox>)>>, headers: HeaderMap, body: Bytes) -> Response {
    let (verifier, inbox) = &*state;
    // Slack's probe of the certificate asks for nothing, and may come unsigned.
    if body.split(|byte| *byte == b'&').any(|field| field == b"ssl_check=1") {
        return StatusCode::OK.into_response();
    }
    let Some(body) = verified(verifier, &headers, &body) else {
        tracing::warn!("refused a request with a wrong or old signature: check SLACK_SIGNING_SECRET and the clock");
        return (StatusCode::UNAUTHORIZED, "The signature is wrong or over five minutes old.\n").into_response();
    };
    let receipt = match read(body) {
        Some(Payload::Event(event)) if event["type"] == "url_verification" => {
            Receipt::Acknowledge(Some(json!({"challenge": event["challenge"]})))
        }
        Some(delivery) => inbox.receive(delivery).await,
        None => return (StatusCode::BAD_REQUEST, "The payload is not JSON.\n").into_response(),
    };
    match receipt {
        Receipt::Acknowledge(Some(payload)) => Json(payload).into_response(),
        Receipt::Acknowledge(None) => StatusCode::OK.into_response(),
        Receipt::Withhold => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

fn verified<'a>(verifier: &Verifier, headers: &HeaderMap, body: &'a [u8]) -> Option<&'a str> {
    let header = |name| headers.get(name)?.to_str().ok();
    let (signature, timestamp) =
        (header(Verifier::SLACK_SIGNED_HASH_HEADER)?, header(Verifier::SLACK_SIGNED_TIMESTAMP)?);
    // The verifier's arithmetic overflows on a hugely negative time.
    timestamp.parse::<u32>().ok()?;
    str::from_utf8(body).ok().filter(|body| verifier.verify(signature, body, timestamp).is_ok())
}

/// Events are JSON, commands are a form, and interactions are a form with JSON in one field.
fn read(body: &str) -> Option<Payload> {
    if body.trim_start().starts_with('{') {
        return serde_json::from_str(body).ok().map(Payload::Event);
    }
    let form: Value = url::form_urlencoded::parse(body.as_bytes()).collect();
    match form["payload"].as_str() {
        Some(payload) => serde_json::from_str(payload).ok().map(Payload::Interaction),
        None => Some(Payload::Command(form)),
    }
}
