//! Snowflake Cortex Analyst, which writes the SQL, and the SQL API, which runs it.

mod analyst;
mod cells;
mod guard;
mod key_pair;
mod sql;

use anyhow::Context;
use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use serde_json::json;

use self::{
    analyst::{History, Said},
    cells::LocalTimes,
    key_pair::KeyPair,
    sql::{Cache, Warehouse},
};
use super::{
    Asked, Fetched, Identity, Journal, Profile, RowSink, SignIn, Source,
    api::{Api, Id},
    auth::Auth,
    failure::diagnose,
    oauth::{Endpoints, Issuer, OAuth},
    unread::FailedReads,
};
use crate::{
    config::{CortexAuth, CortexSettings, SemanticModel},
    model::{Fault, Handle, Problem, Query, Reply, Setback, Stage},
};

pub struct Cortex {
    profile: Profile,
    api: Api,
    auth: Auth,
    /// The request's field for the semantic model, and its value.
    model: (&'static str, String),
    warehouse: Option<String>,
    role: Option<String>,
}

/// How far a question or a re-run has come. It is stored, as are the handles.
#[derive(Default, Serialize, Deserialize)]
struct Note {
    said: Option<Said>,
    /// Present once the SQL may have been sent.
    request_id: Option<String>,
    statement_handle: Option<Id>,
    #[serde(default)]
    failed_reads: FailedReads,
}

/// The handle of a reply to be rated.
#[derive(Serialize, Deserialize)]
struct Rated {
    request_id: String,
}

impl Cortex {
    pub fn new(settings: &CortexSettings, http: &reqwest::Client) -> anyhow::Result<Self> {
        let mut api = Api::new(http, &settings.url);
        let (auth, token_type) = match &settings.auth {
            CortexAuth::Token(token) => (Auth::fixed(token), "PROGRAMMATIC_ACCESS_TOKEN"),
            CortexAuth::KeyPair { user, key } => {
                (Auth::minted(KeyPair::new(&settings.account, user, key)?), "KEYPAIR_JWT")
            }
            CortexAuth::Asker(client) => {
                let oauth = OAuth::new(&api, Snowflake, client, &scopes(settings.role.as_deref()));
                (Auth::Asker(Box::new(oauth)), "OAUTH")
            }
        };
        for (header, value) in [
            ("x-snowflake-authorization-token-type", Some(token_type)),
            ("x-snowflake-role", settings.role.as_deref()),
            ("x-snowflake-warehouse", settings.warehouse.as_deref()),
        ] {
            if let Some(value) = value {
                api.headers
                    .insert(header, value.parse().with_context(|| format!("{value:?} cannot be sent as {header}"))?);
            }
        }
        Ok(Self {
            profile: Profile { service: "Cortex Analyst", quota: None, reads_run_sql: false },
            api,
            auth,
            model: match &settings.model {
                SemanticModel::View(view) => ("semantic_view", view.clone()),
                SemanticModel::StagedFile(file) => ("semantic_model_file", file.clone()),
                SemanticModel::Inline(yaml) => ("semantic_model", yaml.clone()),
            },
            warehouse: settings.warehouse.clone(),
            role: settings.role.clone(),
        })
    }

    fn warehouse<'a>(&'a self, who: Identity<'a>) -> Result<Warehouse<'a>, Setback> {
        let caller = self.auth.caller(&self.api, who)?;
        Ok(Warehouse {
            caller,
            name: self.warehouse.as_deref(),
            role: self.role.as_deref(),
            local_times: LocalTimes::InTheirZone,
        })
    }

    async fn try_account(&self) -> Result<String, Setback> {
        if let Auth::Asker(oauth) = &self.auth {
            return oauth.check().await;
        }
        let warehouse = self.warehouse(Identity::Bot)?;
        let current = warehouse.look_up("SELECT CURRENT_WAREHOUSE()").await?.rows.into_iter().flatten().next();
        let name = current.flatten().ok_or_else(|| Problem::source(Fault::Sql, "The session has no warehouse"))?;
        self.find_model(&warehouse).await?;
        Ok(format!(
            "Snowflake at {} with warehouse {name}; only a question proves that Analyst takes the semantic model, and \
             the grants on its tables",
            self.api.base
        ))
    }

    /// Through the SQL API, since Analyst bills every question.
    async fn find_model(&self, warehouse: &Warehouse<'_>) -> Result<(), Setback> {
        let (sql, name) = match &self.model {
            ("semantic_view", view) => (format!("DESCRIBE SEMANTIC VIEW {view}"), view),
            ("semantic_model_file", file) => (format!("LIST '{}'", file.replace('\'', "''")), file),
            _inline => return Ok(()),
        };
        let reason = match warehouse.look_up(&sql).await {
            Ok(found) if found.rows.is_empty() => format!("{name} does not exist"),
            Err(Setback::Declined(Problem::Source { fault: Fault::Sql, reason })) => reason,
            outcome => return outcome.map(drop),
        };
        Err(Problem::source(Fault::NotFound, format!("The semantic model cannot be read: {reason}")).into())
    }
}

/// Analyst has only written the SQL, so if that fails there is no answer. Once it has run, there is one.
async fn run_for_answer(
    warehouse: &Warehouse<'_>,
    reply: &mut Reply,
    note: &mut Note,
    journal: &dyn Journal,
) -> Result<Option<Fetched>, Setback> {
    let Some(query) = &reply.query else { return Ok(None) };
    let read = match warehouse.execute(&query.sql, Cache::Allowed, note, journal).await {
        Ok(finished) => warehouse.fetch(finished).await,
        // The reply that says that it has run holds the first rows too.
        Err(unreadable @ (Setback::Declined(Problem::ReplyTooLarge) | Setback::Permanent(_)))
            if note.statement_handle.is_some() =>
        {
            Err(unreadable)
        }
        Err(setback) => return Err(setback),
    };
    let fetched = note.failed_reads.settle(read, reply);
    if !matches!(fetched, Ok(Some(_))) {
        journal.keep(note).await?;
    }
    fetched
}

#[async_trait]
impl Source for Cortex {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    /// A failure is returned as a setback, which leaves the history as it was: it holds only turns that worked.
    async fn ask(
        &self,
        who: Identity<'_>,
        question: &str,
        conversation: Option<&Handle>,
        journal: &dyn Journal,
    ) -> Result<Asked, Setback> {
        let warehouse = self.warehouse(who)?;
        let earlier = conversation.map(Handle::unpack::<History>).transpose();
        let context_lost = earlier.is_err();
        let mut history = earlier.ok().flatten().unwrap_or_default();
        let mut note: Note = journal.recall()?.unwrap_or_default();
        let said = match note.said.clone() {
            Some(said) => said,
            None => {
                journal.report(Stage::Thinking);
                let said = analyst::ask(warehouse.caller, &self.model, &history, question).await?;
                note.said = Some(said.clone());
                journal.keep(&note).await?;
                said
            }
        };
        history.add(question, &said);
        let mut reply = said.reply(context_lost)?;
        let fetched = run_for_answer(&warehouse, &mut reply, &mut note, journal).await?;
        Ok(Asked { conversation: Some(Handle::pack(&history)?), outcome: Ok((reply, fetched)) })
    }

    async fn run(&self, who: Identity<'_>, query: &Query, journal: &dyn Journal) -> Result<Fetched, Setback> {
        let warehouse = Warehouse { local_times: LocalTimes::of(&query.handle)?, ..self.warehouse(who)? };
        let mut note = journal.recall()?.unwrap_or_default();
        warehouse.fetch(warehouse.execute(&query.sql, Cache::Off, &mut note, journal).await?).await
    }

    async fn rows(&self, who: Identity<'_>, result: &Handle, from: u64, sink: &mut dyn RowSink) -> Result<(), Setback> {
        self.warehouse(who)?.read_again(&result.unpack()?, from, sink).await
    }

    async fn rate(&self, who: Identity<'_>, reply: &Handle, good: bool, comment: Option<&str>) -> Result<(), Setback> {
        let mut body = json!({"request_id": reply.unpack::<Rated>()?.request_id, "positive": good});
        if let Some(comment) = comment {
            body["feedback_message"] = comment.into();
        }
        self.auth.caller(&self.api, who)?.post("/api/v2/cortex/analyst/feedback", &body).await?;
        Ok(())
    }

    async fn cancel(&self, who: Identity<'_>, note: &Handle) -> Result<(), Setback> {
        match note.unpack::<Note>()?.statement_handle {
            Some(handle) => self.warehouse(who)?.cancel(&handle).await,
            None => Ok(()),
        }
    }

    fn sign_in(&self) -> Option<&dyn SignIn> {
        self.auth.sign_in()
    }

    async fn check(&self) -> Result<String, String> {
        self.try_account().await.map_err(|setback| diagnose(self, setback))
    }

    fn remedy(&self, fault: Fault, reason: &str) -> String {
        let reason = reason.to_lowercase();
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| reason.contains(phrase));
        match (fault, &self.auth) {
            _ if says(&["not allowed to access snowflake", "network policy"]) => {
                "Have this machine's public address admitted by a network policy of the user or the account."
            }
            (Fault::Credentials, Auth::Asker(_)) => "Check oauth_client_id and oauth_client_secret.",
            (Fault::Credentials, Auth::Bot(_)) => {
                "Check that the token has not expired and that a network policy admits this machine. For a key, check \
                 account (as org-account) and user, and that the user's RSA_PUBLIC_KEY is this key's."
            }
            _ if says(&["semantic"]) => {
                "Write the model's whole name, with its database and schema. Grant the role USAGE on those, and SELECT \
                 on the view or READ on the stage."
            }
            _ if says(&["cortex"]) => {
                "Grant the database role SNOWFLAKE.CORTEX_ANALYST_USER to the user's default role."
            }
            (Fault::Sql, _) if !says(&["warehouse", "role"]) => "Check that the role has SELECT on the model's tables.",
            (Fault::Sql | Fault::Invalid | Fault::Forbidden, Auth::Bot(_)) => {
                "Write warehouse and role as SHOW prints them, usually in upper case; grant the role to the user, and \
                 USAGE on the warehouse to the role."
            }
            (Fault::Unanswered | Fault::Cancelled | Fault::Writes, _) => "Try again, or with another question.",
            _ => "Check account, and url if the account has a private address.",
        }
        .to_owned()
    }
}

struct Snowflake;

#[async_trait]
impl Issuer for Snowflake {
    async fn endpoints(&self, api: &Api) -> Result<Endpoints, Setback> {
        Ok(Endpoints {
            authorization_endpoint: api.url("/oauth/authorize"),
            token_endpoint: api.url("/oauth/token-request"),
        })
    }
}

/// Without a role, each person gets their default one.
fn scopes(role: Option<&str>) -> String {
    let Some(role) = role else { return "refresh_token".to_owned() };
    match url::form_urlencoded::byte_serialize(role.as_bytes()).collect::<String>() {
        encoded if encoded == role => format!("refresh_token session:role:{role}"),
        encoded => format!("refresh_token session:role-encoded:{}", encoded.replace('+', "%20")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sign_in_asks_for_the_configured_role() {
        assert_eq!(scopes(None), "refresh_token");
        assert_eq!(scopes(Some("BOT_READER")), "refresh_token session:role:BOT_READER");
        assert_eq!(scopes(Some("AUTH SNOW")), "refresh_token session:role-encoded:AUTH%20SNOW");
    }
}
