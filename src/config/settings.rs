//! The settings as the rest of the program sees them: complete, checked, and with secrets wrapped.

use std::{collections::BTreeMap, net::SocketAddr, num::NonZeroU32, path::PathBuf, time::Duration};

use secrecy::{SecretBox, SecretString};
use url::Url;

use crate::model::{About, ChannelId, GroupId, SourceName, UserId};

#[derive(Debug)]
pub struct Settings {
    pub slack: SlackSettings,
    pub store: StoreSettings,
    pub listen: SocketAddr,
    pub proxy: Option<ProxySettings>,
    /// Present whenever a source runs as the asker.
    pub sign_in: Option<SignInSettings>,
    /// Never empty.
    pub sources: BTreeMap<SourceName, SourceSettings>,
    pub default_source: Option<SourceName>,
    pub follow_ups: FollowUps,
    /// A discussion that the bot is called into goes to the source with the question.
    pub thread_context: bool,
    /// Absent if it is left to the result.
    pub preview_rows: Option<usize>,
    /// How long rows are kept.
    pub retention: Duration,
    pub access: AccessSettings,
    pub watches: WatchSettings,
}

#[derive(Debug)]
pub struct SlackSettings {
    /// Without a trailing slash.
    pub api_url: String,
    pub bot_token: SecretString,
    pub transport: Transport,
}

#[derive(Debug)]
pub enum Transport {
    Socket { app_token: SecretString },
    Http { signing_secret: SecretString },
}

#[derive(Clone, Debug)]
pub enum StoreSettings {
    Sled { folder: PathBuf },
    Postgres { url: SecretString },
}

#[derive(Debug, Default)]
pub struct LogSettings {
    /// `RUST_LOG`.
    pub filter: Option<String>,
    pub json: bool,
}

/// `HTTPS_PROXY` and `NO_PROXY`. They are settings because `.env` may hold them, where no library would look.
#[derive(Debug)]
pub struct ProxySettings {
    /// May hold a password.
    pub url: SecretString,
    pub except: Option<String>,
}

#[derive(Debug)]
pub struct SignInSettings {
    /// `GENIE_SLACK_PUBLIC_URL` with `/oauth/callback` added.
    pub callback: Url,
    pub secret_key: SecretBox<[u8; 32]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FollowUps {
    Auto,
    Mention,
}

#[derive(Debug)]
pub struct SourceSettings {
    pub service: Service,
    /// Questions in these channels go to this source.
    pub channels: Vec<ChannelId>,
    /// Who may use it; empty for everyone who may use the bot.
    pub users: People,
    /// Where it may be used; empty for wherever the bot may be used.
    pub allowed_channels: Vec<ChannelId>,
    /// Answers go to the asker's direct messages.
    pub private: bool,
    /// `description` and `examples`.
    pub about: About,
    pub review: Option<ReviewSettings>,
}

/// Who checks a source's answers, and where they are asked to.
#[derive(Debug)]
pub struct ReviewSettings {
    /// Never empty.
    pub reviewers: People,
    pub channel: ChannelId,
}

#[derive(Debug)]
pub enum Service {
    Genie(GenieSettings),
    Cortex(CortexSettings),
    Minds(MindsSettings),
}

impl Service {
    /// Says which data this is. Credentials, warehouses, the mode and the contents of a model may change without
    /// changing it.
    pub fn address(&self) -> String {
        match self {
            Self::Genie(genie) => format!("genie {} {}", genie.host, genie.space),
            Self::Minds(minds) => format!("minds {} {}", minds.url, minds.mind),
            Self::Cortex(cortex) => {
                let model = match &cortex.model {
                    SemanticModel::View(name) | SemanticModel::StagedFile(name) => name,
                    SemanticModel::Inline(yaml) => yaml.lines().find(|line| line.starts_with("name:")).unwrap_or(""),
                    SemanticModel::Agent(name) => &format!("agent {}", name.join(".")),
                };
                format!("cortex {} {}", cortex.url, model.trim().to_lowercase())
            }
        }
    }

    pub fn role(&self) -> Option<&str> {
        match self {
            Self::Cortex(cortex) => cortex.role.as_deref(),
            Self::Genie(_) | Self::Minds(_) => None,
        }
    }
}

/// How a source is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// One query for a question.
    Chat,
    /// Any number of queries, and a report.
    Agent,
}

#[derive(Debug)]
pub struct GenieSettings {
    /// Scheme, host and port alone.
    pub host: Url,
    pub workspace_id: Option<String>,
    /// For finding the issuer of a host that several workspaces share.
    pub account_id: Option<String>,
    pub space: String,
    pub mode: Mode,
    /// SQL may go straight to the space's warehouse.
    pub direct_sql: bool,
    pub auth: GenieAuth,
    /// Shared by all sources of one workspace, as is `requests_per_second`.
    pub questions_per_minute: NonZeroU32,
    pub requests_per_second: NonZeroU32,
}

#[derive(Debug)]
pub enum GenieAuth {
    Token(SecretString),
    ServicePrincipal(OAuthClient),
    /// `run_as = "asker"`. The bot then has no identity of its own to fall back on.
    Asker(OAuthClient),
}

#[derive(Clone, Debug)]
pub struct OAuthClient {
    pub id: String,
    /// A public client has none.
    pub secret: Option<SecretString>,
    /// `oauth_scopes`, in place of the service's usual ones.
    pub scopes: Option<String>,
}

#[derive(Debug)]
pub struct CortexSettings {
    /// Scheme, host and port alone.
    pub url: Url,
    pub account: String,
    pub auth: CortexAuth,
    pub model: SemanticModel,
    pub mode: Mode,
    pub warehouse: Option<String>,
    pub role: Option<String>,
}

#[derive(Debug)]
pub enum CortexAuth {
    Token(SecretString),
    /// The key is RSA, in PKCS#8 DER, already decrypted.
    KeyPair {
        user: String,
        key: SecretBox<[u8]>,
    },
    Asker(OAuthClient),
}

#[derive(Debug)]
pub enum SemanticModel {
    View(String),
    StagedFile(String),
    /// The YAML itself.
    Inline(String),
    /// The database, schema and name of an agent object, which has models of its own.
    Agent([String; 3]),
}

#[derive(Debug)]
pub struct MindsSettings {
    /// Up to and including `/api/v1`.
    pub url: Url,
    pub mind: String,
    pub token: SecretString,
}

#[derive(Debug, Default)]
pub struct AccessSettings {
    /// Empty for every full member.
    pub users: People,
    /// Empty for wherever the bot is invited.
    pub channels: Vec<ChannelId>,
    pub guests: bool,
    pub shared_channels: bool,
    pub audit_log: Option<AuditLog>,
}

#[derive(Debug, Default)]
pub struct People {
    pub users: Vec<UserId>,
    pub groups: Vec<GroupId>,
}

#[derive(Clone, Debug)]
pub enum AuditLog {
    File(PathBuf),
    Stdout,
}

#[derive(Clone, Copy, Debug)]
pub struct WatchSettings {
    pub min_interval: Duration,
    pub per_person: usize,
}
