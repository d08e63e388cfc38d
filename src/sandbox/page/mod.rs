//! The demo's chat page: one person's view of the stand-in Slack, in a browser.

use std::{collections::BTreeMap, io, sync::Arc, time::Duration};

use anyhow::Context;
use axum::{Extension, Router, extract::State};
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    json::text,
    slack::{BOT, Message, Person, Slack, Submission, Workspace},
    wire::{Call, Outcome, Reply, Wire},
};

/// How long a request for news is kept waiting.
const LONG_POLL: Duration = Duration::from_secs(25);
const POLICY: &str = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'";

macro_rules! assets {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("web/", $name)))),*] };
}

const ASSETS: &[(&str, &str)] = &assets![
    "index.html",
    "icon.svg",
    "layout.css",
    "messages.css",
    "blocks.css",
    "app.js",
    "blocks.js",
    "chart.js",
    "composer.js",
    "dom.js",
    "feed.js",
    "message.js",
    "modal.js",
    "server.js",
    "text.js"
];

/// What the page offers.
#[derive(Clone, Debug, Serialize)]
pub struct Tour {
    /// The sources are real.
    pub live: bool,
    /// In the order of the sidebar. The last should be the viewer's direct messages.
    pub rooms: Vec<Room>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Room {
    pub id: String,
    pub topic: String,
    /// Questions to ask with one click.
    pub starters: Vec<String>,
}

struct Page {
    slack: Slack,
    viewer: Person,
    tour: Tour,
}

/// Serves the page on loopback, and returns its address. Port 0 picks a free one.
pub fn serve(slack: &Slack, viewer: &str, tour: Tour, port: u16) -> io::Result<String> {
    let page = Arc::new(Page { slack: slack.clone(), viewer: slack.person(viewer), tour });
    let answer = async |State(page): State<Arc<Page>>, Extension(call): Extension<Arc<Call>>| {
        let reply = page.answer(&call).await.unwrap_or_else(|refusal| refusal);
        reply
            .header("content-security-policy", POLICY)
            .header("cross-origin-resource-policy", "same-origin")
            .header("x-content-type-options", "nosniff")
            .header("cache-control", "no-store")
    };
    Wire::serve(port, |wire| (wire.url().to_owned(), Router::new().fallback(answer).with_state(page)))
}

impl Page {
    async fn answer(&self, call: &Call) -> Outcome {
        match (call.method.as_str(), call.segments().as_slice()) {
            ("GET", ["news"]) => {
                let since = call.text("since").parse().unwrap_or(0);
                // When the time is up, the page is told that nothing has changed.
                let _ = tokio::time::timeout(LONG_POLL, self.slack.wait(|workspace| workspace.revision != since)).await;
                Ok(Reply::json(self.slack.read(|workspace| self.news(workspace, since))))
            }
            ("GET", ["files", id]) => {
                let file = self.slack.read(|workspace| workspace.files.get(*id).cloned()).ok_or(Reply::empty(404))?;
                let content_type = if file.name.ends_with(".png") { "image/png" } else { "application/octet-stream" };
                Ok(Reply::of(content_type, file.bytes))
            }
            ("GET", [""]) => asset("index.html"),
            ("GET", [name]) => asset(name),
            // No form on another site can send JSON.
            ("POST", ["do", deed]) if call.is_json() => match self.act(deed, call).await {
                Ok(result) => Ok(Reply::json(result)),
                Err(error) => Err(Reply::json(json!({"error": error.to_string()})).status(400)),
            },
            _ => Err(Reply::empty(404)),
        }
    }

    /// All that the viewer sees, but of the messages only those that changed after revision `since`.
    fn news(&self, workspace: &Workspace, since: u64) -> Value {
        let viewer = &self.viewer.id;
        let is_visible = |message: &&Message| {
            message.only_for.as_ref().is_none_or(|user| user == viewer)
                && self.tour.rooms.iter().any(|room| room.id == message.channel)
        };
        let visible = || workspace.messages().filter(is_visible);
        let ids = workspace.users.keys().chain(workspace.channels.keys());
        json!({
            "revision": workspace.revision,
            "tour": self.tour,
            "viewer": viewer,
            "bot": BOT,
            "names": ids.map(|id| (id, workspace.name(id))).collect::<BTreeMap<_, _>>(),
            "order": visible().map(|message| &message.ts).collect::<Vec<_>>(),
            "changed": visible().filter(|message| message.revision > since).map(|message| show(workspace, message)).collect::<Value>(),
            "home": workspace.homes.get(viewer),
            "modal": workspace.modals.get(viewer),
        })
    }

    async fn act(&self, deed: &str, call: &Call) -> anyhow::Result<Value> {
        let viewer = &self.viewer;
        let message = self.slack.read(|workspace| workspace.message(call.text("ts")).cloned());
        let named = || message.as_ref().context("That message is gone.");
        match deed {
            "say" => return Ok(json!({"ts": viewer.say(call.text("channel"), call.text("text")).ts})),
            "reply" => drop(viewer.reply(named()?, call.text("text"))),
            "command" => viewer.command(call.text("channel"), call.text("text")).await?,
            "press" => viewer.press(Some(named()?), &call.params["action"]).await?,
            "press-at-home" => viewer.press(None, &call.params["action"]).await?,
            "shortcut" => viewer.shortcut(named()?, call.text("callback_id")).await?,
            "open-home" => viewer.open_home(),
            "close-modal" => viewer.close_modal(),
            "submit" => {
                let entries = call.params["entries"].as_object().into_iter().flatten();
                let entries: Vec<_> = entries.map(|(id, value)| (id.as_str(), text(value))).collect();
                if let Submission::Refused(mistakes) = viewer.submit(&entries).await? {
                    return Ok(json!({"mistakes": mistakes}));
                }
            }
            _ => anyhow::bail!("The page cannot do that."),
        }
        Ok(json!({}))
    }
}

fn show(workspace: &Workspace, message: &Message) -> Value {
    let files = message.files.iter().filter_map(|id| Some(workspace.files.get(id)?.wire(id)));
    json!({
        "ts": message.ts,
        "revision": message.revision,
        "channel": message.channel,
        "thread": message.thread_ts,
        "user": message.user,
        "text": message.text,
        "blocks": message.blocks,
        "files": files.collect::<Value>(),
        "ephemeral": message.only_for.is_some(),
        "broadcast": message.broadcast,
        "link": message.permalink(),
    })
}

fn asset(name: &str) -> Outcome {
    let (_, body) = ASSETS.iter().find(|(known, _)| *known == name).ok_or(Reply::empty(404))?;
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(Reply::of(content_type, *body))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sandbox::slack::{ANA, DATA, PRIVATE};

    #[tokio::test]
    async fn only_the_page_itself_can_act_and_it_sees_only_its_rooms() {
        let slack = Slack::start().unwrap();
        let room = Room { id: DATA.to_owned(), topic: String::new(), starters: Vec::new() };
        let url = serve(&slack, ANA, Tour { live: true, rooms: vec![room] }, 0).unwrap();
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let say = || client.post(format!("{url}/do/say"));
        let words = [("channel", DATA), ("text", "hello")];
        let cases = [
            (say().form(&words), 404),
            (say().header("origin", "https://other.example").json(&BTreeMap::from(words)), 403),
            (client.get(format!("{url}/news")).header("host", "other.example"), 403),
            (say().header("origin", &url).json(&BTreeMap::from(words)), 200),
        ];
        for (request, status) in cases {
            assert_eq!(request.send().await.unwrap().status(), status);
        }
        slack.person(ANA).say(PRIVATE, "elsewhere");
        let news: Value = client.get(format!("{url}/news")).send().await.unwrap().json().await.unwrap();
        assert_eq!(
            news["changed"].as_array().unwrap().iter().map(|message| &message["text"]).collect::<Vec<_>>(),
            ["hello"]
        );
    }
}
