//! Databricks' own conventions for naming a workspace and signing in to it: its variables, and the profiles that its
//! command line keeps in `~/.databrickscfg`.

use std::{collections::BTreeMap, path::PathBuf};

use super::{
    GenieAuth, OAuthClient,
    reader::{Field, Parsed, Reader},
    text, values,
};

const WAYS_IN: &str = "give an access token, or a service principal's client id and secret";

/// The kinds of sign-in that the bot lacks, by the variable or else the key of a profile that shows each.
const LACKING: [(&str, &str, &str); 8] = [
    ("DATABRICKS_OIDC_TOKEN_ENV", "oidc_token_env", "env-oidc"),
    ("DATABRICKS_OIDC_TOKEN_FILEPATH", "databricks_id_token_filepath", "file-oidc"),
    ("ARM_USE_MSI", "azure_use_msi", "azure-msi"),
    ("ARM_CLIENT_ID", "azure_client_id", "azure-client-secret"),
    ("GOOGLE_CREDENTIALS", "google_credentials", "google-credentials"),
    ("DATABRICKS_GOOGLE_SERVICE_ACCOUNT", "google_service_account", "google-id"),
    ("DATABRICKS_USERNAME", "username", "basic"),
    ("DATABRICKS_METADATA_SERVICE_URL", "metadata_service_url", "metadata-service"),
];

/// What a Genie source falls back on: the variables, and behind them a profile.
pub struct Defaults<'a> {
    reader: &'a Reader<'a>,
    profile: Profile,
}

/// It holds secrets in the clear, and so has no `Debug`.
#[derive(Default)]
struct Profile {
    /// The file and the section, for complaints.
    name: String,
    keys: BTreeMap<String, String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Token,
    Principal,
}

impl<'a> Defaults<'a> {
    /// As in Databricks' SDKs, a profile that nobody named counts only where nothing else says where to go or who
    /// to be. A named one may be exported for other tools, so it counts only where something is missing. `None` if
    /// the profile cannot be had. `own_identity` is absent for a source that runs as the asker.
    pub fn read(reader: &'a Reader<'a>, own_host: &Field, own_identity: Option<&[Field; 3]>) -> Option<Self> {
        let (name, file) = (reader.variable("DATABRICKS_CONFIG_PROFILE"), reader.variable("DATABRICKS_CONFIG_FILE"));
        let variable = reader.variable("DATABRICKS_HOST");
        let host = if own_host.is_set() { own_host } else { &variable };
        let [token, id, secret] =
            [(0, "DATABRICKS_TOKEN"), (1, "DATABRICKS_CLIENT_ID"), (2, "DATABRICKS_CLIENT_SECRET")]
                .map(|(at, name)| own_identity.is_some_and(|own| own[at].is_set()) || reader.variable(name).is_set());
        let is_said_elsewhere = host.is_set() || token || id;
        let is_needed = !host.is_set() || (own_identity.is_some() && !token && !(id && secret));
        let path = profiles_path(reader, file.text());
        let profile = if name.is_set() && is_needed {
            name.parse(|name| Profile::read(path, name)?.for_host(host.text()))?
        } else if is_said_elsewhere {
            Profile::default()
        } else if file.is_set() {
            file.parse(|_| Profile::read(path, "DEFAULT"))?
        } else if path.as_ref().is_some_and(|path| path.is_file()) {
            let default = Profile::read(path, "DEFAULT");
            default.inspect_err(|complaint| reader.note("DATABRICKS_CONFIG_PROFILE", complaint)).ok()?
        } else {
            Profile::default()
        };
        Some(Self { reader, profile })
    }

    /// A profile's `key`, unless its variable is set.
    pub fn field(&self, key: &str) -> Field<'a> {
        self.either(&format!("DATABRICKS_{}", key.to_ascii_uppercase()), key)
    }

    /// The bot's own identity, given the source's `token`, `client_id` and `client_secret`.
    pub fn identity(&self, [token, id, secret]: [Field<'a>; 3]) -> Option<GenieAuth> {
        // Whichever first names a way to sign in does not inherit the other: the source, the variables, the profile.
        let variable = |name| self.reader.variable(name).is_set();
        let is_chosen = variable("DATABRICKS_AUTH_TYPE")
            || (self.field("auth_type").is_set() && variable("DATABRICKS_TOKEN") == variable("DATABRICKS_CLIENT_ID"));
        let way = match (token.is_set(), id.is_set() || secret.is_set()) {
            (true, true) => return both_set(&token, &id, "keep one"),
            (true, false) => Way::Token,
            (false, true) => Way::Principal,
            (false, false) if is_chosen => self.field("auth_type").parse(auth_type)?,
            (false, false) => match (self.field("token").is_set(), self.field("client_id").is_set()) {
                (_, false) => Way::Token,
                (false, true) => Way::Principal,
                (true, true) => match (variable("DATABRICKS_TOKEN"), variable("DATABRICKS_CLIENT_ID")) {
                    (true, false) => Way::Token,
                    (false, true) => Way::Principal,
                    _ => {
                        let remedy = "keep one, or set DATABRICKS_AUTH_TYPE to pat or oauth-m2m";
                        return both_set(&self.field("token"), &self.field("client_id"), remedy);
                    }
                },
            },
        };
        if way == Way::Token {
            return self.credential(token.or(self.field("token")), WAYS_IN)?.parse(values::token).map(GenieAuth::Token);
        }
        let id = id.or(self.field("client_id")).required("a client secret needs the service principal's client id");
        let secret = secret.or(self.field("client_secret"));
        let secret = self.credential(secret, "a client id needs the service principal's OAuth secret")?.secret();
        Some(GenieAuth::ServicePrincipal(OAuthClient { id: id.text()?, secret: Some(secret?), scopes: None }))
    }

    /// One that is missing may be so because the operator counts on another kind of sign-in.
    fn credential(&self, field: Field<'a>, remedy: &str) -> Option<Field<'a>> {
        let signs = LACKING.iter().map(|&(variable, key, kind)| (self.either(variable, key), kind));
        match signs.into_iter().find(|(sign, _)| sign.is_set() && !field.is_set()) {
            Some((sign, kind)) => {
                sign.note(&lacking(kind));
                None
            }
            None => Some(field.required(remedy)),
        }
    }

    fn either(&self, variable: &str, key: &str) -> Field<'a> {
        let variable = self.reader.variable(variable);
        match self.profile.keys.get(key) {
            Some(value) if !variable.is_set() => self.reader.field(format!("{key} of {}", self.profile.name), value),
            _ => variable,
        }
    }
}

fn both_set(token: &Field, id: &Field, remedy: &str) -> Option<GenieAuth> {
    token.note(&format!("a token and a service principal ({}) are both set; {remedy}", id.name));
    None
}

fn auth_type(text: &str) -> Parsed<Way> {
    match text.to_ascii_lowercase().as_str() {
        "pat" => Ok(Way::Token),
        "oauth-m2m" => Ok(Way::Principal),
        // Anything else may be a token in the wrong place, and is not quoted.
        kind if kind.len() < 30 && kind.chars().all(|c| c.is_ascii_lowercase() || c == '-') => {
            Err(format!("{}, and set DATABRICKS_AUTH_TYPE to pat or oauth-m2m", lacking(kind)))
        }
        _ => Err("use \"pat\" or \"oauth-m2m\"".into()),
    }
}

fn lacking(kind: &str) -> String {
    format!("the bot cannot sign in by {kind}; {WAYS_IN}")
}

fn profiles_path(reader: &Reader, named: Option<String>) -> Option<PathBuf> {
    let path = named.unwrap_or_else(|| "~/.databrickscfg".to_owned());
    let Some(in_home) = path.strip_prefix("~/").or(path.strip_prefix("~\\")) else { return Some(path.into()) };
    Some(PathBuf::from(reader.variable("HOME").or(reader.variable("USERPROFILE")).text()?).join(in_home))
}

impl Profile {
    fn read(path: Option<PathBuf>, wanted: &str) -> Parsed<Self> {
        let path = path.ok_or("there is no HOME to find .databrickscfg in; set DATABRICKS_CONFIG_FILE to its path")?;
        let text = text::read_commented(&path).map_err(|error| format!("{error:#}"))?;
        let mut profiles = parse(&text).map_err(|complaint| format!("{}, {complaint}", path.display()))?;
        let keys = profiles.remove(wanted).filter(|keys| !keys.is_empty());
        // A file without profiles is as good as none, and then the variables are asked for.
        if keys.is_none() && (wanted != "DEFAULT" || !profiles.is_empty()) {
            let others: Vec<_> = profiles.into_keys().collect();
            let others = if others.is_empty() { "none".to_owned() } else { others.join(", ") };
            return Err(format!("{} has no profile {wanted}; name one of its own ({others})", path.display()));
        }
        Ok(Self { name: format!("[{wanted}] in {}", path.display()), keys: keys.unwrap_or_default() })
    }

    /// Its secrets must not be sent to a host other than its own.
    fn for_host(self, host: Option<String>) -> Parsed<Self> {
        let origin = |text: Option<&String>| Some(values::address(text?).ok()?.origin());
        match (origin(host.as_ref()), origin(self.keys.get("host"))) {
            (Some(wanted), Some(own)) if wanted != own => Err(format!(
                "{} is for another host than the one that is set; give that host's token, or name its profile",
                self.name
            )),
            _ => Ok(self),
        }
    }
}

/// INI. No profile inherits from `DEFAULT`, and no complaint quotes a line.
fn parse(text: &str) -> Parsed<BTreeMap<String, BTreeMap<String, String>>> {
    let mut profiles = BTreeMap::<_, BTreeMap<_, _>>::new();
    let mut section = "DEFAULT";
    for (number, line) in (1_usize..).zip(text.lines()) {
        let line = text::without_comment(line, &['#', ';']).trim();
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        }
        if line.contains(text::UNDECODED) {
            return Err(format!("line {number}: {}", text::NOT_UTF8));
        }
        if let Some(name) = line.strip_prefix('[').and_then(|line| line.strip_suffix(']')) {
            section = name.trim();
        } else {
            let (key, value) = line.split_once(['=', ':']).ok_or(format!("line {number}: write key = value"))?;
            let keys = profiles.entry(section.to_owned()).or_default();
            keys.insert(key.trim().to_ascii_lowercase(), text::unquoted(value).to_owned());
        }
    }
    // The command line keeps its own settings under a name of this form.
    profiles.retain(|name, _| !name.starts_with("__"));
    Ok(profiles)
}
