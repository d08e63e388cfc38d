//! Who people are and what channels are like, remembered briefly. A failed look-up is never remembered.

use std::{
    collections::{HashMap, HashSet},
    hash::Hash,
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::Value;
use tokio::{sync::OnceCell, time::Instant};

use super::{Slack, SlackError};
use crate::model::{ChannelId, GroupId, UserId};

/// The longest that a change in Slack can go unnoticed by the access check.
const REMEMBER: Duration = Duration::from_secs(60);
const MAX_ENTRIES: usize = 10_000;

type Result<T> = std::result::Result<T, SlackError>;

pub struct Directory {
    slack: Arc<Slack>,
    people: Cache<UserId, Person>,
    channels: Cache<ChannelId, Option<Channel>>,
    members: Cache<ChannelId, Arc<HashSet<UserId>>>,
    groups: Cache<GroupId, Arc<HashSet<UserId>>>,
}

#[derive(Clone, Debug, Default)]
pub struct Person {
    pub name: String,
    /// A human whose account is in use.
    pub active: bool,
    pub is_bot: bool,
    pub guest: bool,
    /// Of another organisation.
    pub outsider: bool,
    /// An IANA name.
    pub zone: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Channel {
    pub name: Option<String>,
    is_private: bool,
    is_mpim: bool,
    is_ext_shared: bool,
    is_pending_ext_shared: bool,
    pub is_archived: bool,
    /// The bot is in it.
    pub is_member: bool,
}

impl Channel {
    pub fn is_public(&self) -> bool {
        !self.is_private && !self.is_mpim
    }

    /// Another organisation reads it, or has been invited to.
    pub fn is_shared(&self) -> bool {
        self.is_ext_shared || self.is_pending_ext_shared
    }
}

impl Directory {
    pub fn new(slack: Arc<Slack>) -> Self {
        Self { slack, people: Cache::new(), channels: Cache::new(), members: Cache::new(), groups: Cache::new() }
    }

    pub async fn person(&self, id: &UserId) -> Result<Person> {
        let look_up = async {
            let query = [("user", id.0.as_str())];
            let reply =
                or_absent(self.slack.api.get("users.info", &query).await, &["user_not_found", "user_not_visible"])?;
            Ok(reply.map(|reply: Value| self.read_person(&reply["user"])).unwrap_or_default())
        };
        self.people.get(id, look_up).await
    }

    /// `None` if the bot cannot see it.
    pub async fn channel(&self, id: &ChannelId) -> Result<Option<Channel>> {
        #[derive(Deserialize)]
        struct Reply {
            channel: Channel,
        }
        let look_up = async {
            let query = [("channel", id.0.as_str())];
            let reply = or_absent(self.slack.api.get("conversations.info", &query).await, &["channel_not_found"])?;
            Ok(reply.map(|reply: Reply| reply.channel))
        };
        let channel = self.channels.get(id, look_up).await?;
        if channel.is_none() {
            // The refusal says to invite the bot, so the next try must see that it was.
            self.channels.forget(id);
        }
        Ok(channel)
    }

    pub async fn is_member(&self, channel: &ChannelId, user: &UserId) -> Result<bool> {
        let query = [("channel", channel.0.as_str()), ("limit", "1000")];
        let look_up = self.list("conversations.members", &query, "members", "channel_not_found");
        if self.members.peek(channel).is_some_and(|members| !members.contains(user)) {
            // They may have joined a moment ago.
            self.members.forget(channel);
        }
        Ok(self.members.get(channel, look_up).await?.contains(user))
    }

    /// Empty for a group that does not exist.
    pub async fn group(&self, group: &GroupId) -> Result<Arc<HashSet<UserId>>> {
        let query = [("usergroup", group.0.as_str())];
        self.groups.get(group, self.list("usergroups.users.list", &query, "users", "no_such_subteam")).await
    }

    async fn list(
        &self,
        method: &str,
        query: &[(&str, &str)],
        field: &str,
        absent: &str,
    ) -> Result<Arc<HashSet<UserId>>> {
        let mut users = HashSet::new();
        let collect = |page: &Value| {
            users.extend(page[field].as_array()?.iter().filter_map(Value::as_str).map(UserId::from));
            None::<()>
        };
        or_absent(self.slack.api.pages(method, query, collect).await, &[absent])?;
        Ok(Arc::new(users))
    }

    fn read_person(&self, user: &Value) -> Person {
        let (me, flag) = (&self.slack.me, |name: &str| user[name] == true);
        // On Enterprise Grid a colleague's home may be another workspace of the same organisation.
        let organisation = [&user["enterprise_user"]["enterprise_id"], &user["enterprise_id"], &user["team_id"]];
        let ours = user["team_id"] == me.team_id.as_str()
            || me.enterprise_id.as_deref().is_some_and(|ours| organisation.iter().any(|id| **id == ours));
        let names =
            [&user["profile"]["real_name"], &user["real_name"], &user["profile"]["display_name"], &user["name"]];
        Person {
            name: names
                .into_iter()
                .filter_map(Value::as_str)
                .find(|name| !name.is_empty())
                .unwrap_or_default()
                .to_owned(),
            is_bot: flag("is_bot"),
            active: user.is_object() && !flag("deleted") && !flag("is_bot"),
            guest: flag("is_restricted") || flag("is_ultra_restricted"),
            outsider: flag("is_stranger") || !ours,
            zone: user["tz"].as_str().map(str::to_owned),
        }
    }
}

fn or_absent<T>(reply: Result<T>, absent: &[&str]) -> Result<Option<T>> {
    match reply {
        Err(error) if error.is_any(absent) => Ok(None),
        reply => reply.map(Some),
    }
}

/// Look-ups of one key at the same time share one call.
struct Cache<K, V>(Mutex<HashMap<K, Entry<V>>>);

type Entry<V> = (Instant, Arc<OnceCell<V>>);

impl<K: Clone + Eq + Hash, V: Clone> Cache<K, V> {
    fn new() -> Self {
        Self(Mutex::default())
    }

    async fn get(&self, key: &K, look_up: impl Future<Output = Result<V>>) -> Result<V> {
        self.cell(key).get_or_try_init(|| look_up).await.cloned()
    }

    fn peek(&self, key: &K) -> Option<V> {
        self.cell(key).get().cloned()
    }

    fn cell(&self, key: &K) -> Arc<OnceCell<V>> {
        let mut entries = self.0.lock();
        if let Some((_, cell)) = entries.get(key).filter(|(made, _)| made.elapsed() < REMEMBER) {
            return cell.clone();
        }
        if entries.len() >= MAX_ENTRIES {
            entries.clear();
        }
        entries.entry(key.clone()).insert_entry((Instant::now(), Arc::default())).get().1.clone()
    }

    fn forget(&self, key: &K) {
        self.0.lock().remove(key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_look_up_is_remembered_for_a_minute_and_a_failure_not_at_all() {
        let cache = Cache::new();
        assert!(cache.get(&"ana", async { Err(SlackError::Unreachable("down".into())) }).await.is_err());
        assert_eq!(cache.get(&"ana", async { Ok("member") }).await.unwrap(), "member");
        assert_eq!(cache.get(&"ana", async { Ok("guest") }).await.unwrap(), "member");
        tokio::time::advance(REMEMBER).await;
        assert_eq!(cache.get(&"ana", async { Ok("guest") }).await.unwrap(), "guest");
    }
}
