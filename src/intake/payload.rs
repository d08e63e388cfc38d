//! Events and commands into requests.
//!
//! Payloads are read field by field, since slack-morphism's types drop a whole click or message over one odd
//! field that we do not need.

use jiff::Timestamp;
use serde_json::Value;

use super::{
    command,
    incoming::{Incoming, id, key},
    interaction, text,
};
use crate::{
    config::WatchSettings,
    model::{ChannelId, Intent, MAX_QUESTION_CHARS, MessageTs, Place, Said, Thread, UserId},
    slack::Payload,
};

/// `None` for whatever is not meant for the bot or has an unknown shape.
pub fn read(payload: &Payload, bot: &UserId, watches: WatchSettings) -> Option<Incoming> {
    match payload {
        Payload::Event(payload) => event(payload, bot),
        Payload::Command(payload) => slash(payload, bot),
        Payload::Interaction(payload) => interaction::read(payload, watches),
    }
}

fn event(payload: &Value, bot: &UserId) -> Option<Incoming> {
    let event = &payload["event"];
    let user: UserId = id(&event["user"]).filter(|user| user != bot)?;
    match event["type"].as_str()? {
        "app_home_opened" if event["tab"] == "home" => {
            Some(Incoming::new(key("home", &payload["event_id"]), user, None, Intent::Home))
        }
        "message" | "app_mention" => {
            let (said, thread) = message(event, bot)?;
            let shared = payload["is_ext_shared_channel"] == true;
            let place = Place { channel: said.thread.channel.clone(), thread, response_url: None, shared };
            // A mention comes twice, as `message` and as `app_mention`, with different event ids.
            Some(Incoming::new(said.thread.message(&said.ts).to_string(), user, Some(place), Intent::Say(said)))
        }
        _ => None,
    }
}

/// What was said, and the thread if it is a reply.
fn message(event: &Value, bot: &UserId) -> Option<(Said, Option<MessageTs>)> {
    /// An edit can add a mention. Beyond this age the store may have forgotten that the message was taken.
    const EDITABLE_HOURS: i64 = 48;
    let by_a_person = event["bot_id"].is_null()
        && event["subtype"]
            .as_str()
            .is_none_or(|subtype| ["thread_broadcast", "file_share", "me_message"].contains(&subtype));
    let (channel, ts): (ChannelId, MessageTs) = (id(&event["channel"])?, id(&event["ts"])?);
    let stale_edit =
        event["edited"].is_object() && Timestamp::now().duration_since(ts.time()?).as_hours() >= EDITABLE_HOURS;
    if !by_a_person || stale_edit {
        return None;
    }
    let typed = text::decode(event["text"].as_str()?, bot);
    let reply_to = id::<MessageTs>(&event["thread_ts"]).filter(|root| *root != ts);
    let said = Said {
        addressed: typed.mentions_bot || channel.is_direct() || event["type"] == "app_mention",
        mentions_others: typed.mentions_others,
        text: bounded(&typed.text),
        thread: Thread { channel, root: reply_to.clone().unwrap_or_else(|| ts.clone()) },
        ts,
    };
    (said.addressed || reply_to.is_some()).then_some((said, reply_to))
}

fn slash(payload: &Value, bot: &UserId) -> Option<Incoming> {
    let response_url = payload["response_url"].as_str().map(str::to_owned);
    let place = Place { channel: id(&payload["channel_id"])?, thread: None, response_url, shared: false };
    let intent = command::intent(&bounded(&text::decode(payload["text"].as_str().unwrap_or_default(), bot).text));
    Some(Incoming::new(key("command", &payload["trigger_id"]), id(&payload["user_id"])?, Some(place), intent))
}

/// Keeps just enough of an overlong text to show that it is.
fn bounded(text: &str) -> String {
    text.chars().take(MAX_QUESTION_CHARS + 1).collect()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use serde_json::json;

    use super::*;

    fn read(delivery: &Payload) -> Option<Incoming> {
        super::read(delivery, &"UBOT".into(), WatchSettings { min_interval: Duration::from_secs(300), per_person: 20 })
    }

    fn mention(changes: Value) -> Option<Incoming> {
        let ts = format!("{}.000100", Timestamp::now().as_second());
        let mut event = json!({"type": "message", "user": "U1", "channel": "C1", "ts": ts, "text": "<@UBOT> sales?"});
        event.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        read(&Payload::Event(json!({"event": event})))
    }

    #[test]
    fn only_what_people_say_to_the_bot_or_in_a_thread_is_a_request() {
        for (changes, taken) in [
            (json!({}), true),
            (json!({"subtype": "file_share", "metadata": {"event_payload": {"n": 1}}}), true),
            (json!({"edited": {}}), true),
            (json!({"text": "sales?", "channel": "D1"}), true),
            (json!({"text": "sales?", "thread_ts": "1.1"}), true),
            (json!({"text": "sales?"}), false),
            (json!({"edited": {}, "ts": "1500000000.000100"}), false),
            (json!({"bot_id": "B1"}), false),
            (json!({"user": "UBOT"}), false),
            (json!({"subtype": "channel_join"}), false),
            (json!({"channel": "C1/../C2"}), false),
            (json!({"ts": 7}), false),
        ] {
            assert_eq!(mention(changes.clone()).is_some(), taken, "{changes}");
        }
    }

    #[test]
    fn both_events_of_a_mention_are_the_same_request() {
        let as_event = |kind| mention(json!({"type": kind, "ts": "1797728400.000200"})).unwrap();
        assert_eq!(as_event("message"), as_event("app_mention"));
    }

    #[test]
    fn payloads_of_unknown_shape_are_passed_over() {
        let click = json!({"type": "block_actions", "user": {"id": "U1"}, "actions": [7]});
        for payload in [json!(null), json!(7), json!([]), json!({"event": 7}), click] {
            for delivery in [Payload::Event, Payload::Command, Payload::Interaction] {
                assert_eq!(read(&delivery(payload.clone())), None);
            }
        }
    }
}
