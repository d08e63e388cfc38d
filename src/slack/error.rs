//! What Slack's refusals mean for the caller.

use std::time::Duration;

use anyhow::anyhow;
use slack_morphism::errors::SlackClientError;

use crate::model::{Problem, Setback};

/// Holds no token and nothing from a message.
#[derive(Debug, thiserror::Error)]
pub enum SlackError {
    #[error("Slack asks to wait {0:?}")]
    Throttled(Duration),
    /// The call may or may not have taken effect.
    #[error("no usable reply from Slack: {0}")]
    Unreachable(String),
    /// An HTTP error in place of Slack's own reply. The call may have taken effect here too.
    #[error("HTTP {0} from Slack")]
    Status(u16),
    /// Slack's error code.
    #[error("Slack said {0}")]
    Refused(String),
}

const PASSING: &[&str] =
    &["service_unavailable", "request_timeout", "team_added_to_org", "internal_error", "fatal_error"];
const BAD_BLOCKS: &[&str] = &["invalid_blocks", "invalid_blocks_format", "msg_blocks_too_long", "msg_too_long"];
const CANNOT_UPDATE: &[&str] =
    &["message_not_found", "cant_update_message", "edit_window_closed", "block_mismatch", "streaming_state_conflict"];
const CANNOT_SPEAK: &[&str] = &[
    "not_in_channel",
    "channel_not_found",
    "is_archived",
    "is_inactive",
    "cannot_reply_to_message",
    "cannot_dm_bot",
    "user_not_in_channel",
    "user_disabled",
    "messages_tab_disabled",
    "ekm_access_denied",
    "message_limit_exceeded",
];
/// Our own code, for a refusal by the server that takes a file's bytes.
pub(super) const UPLOAD_REJECTED: &str = "upload_rejected";
const NO_FILES: &[&str] = &[
    "file_uploads_disabled",
    "file_uploads_except_images_disabled",
    "file_type_not_allowed",
    "file_upload_size_restricted",
    "storage_limit_reached",
    UPLOAD_REJECTED,
    "posting_to_channel_denied",
    "slack_connect_file_upload_sharing_blocked",
];
const BAD_TOKEN: &[&str] = &[
    "invalid_auth",
    "not_authed",
    "token_revoked",
    "token_expired",
    "account_inactive",
    "not_allowed_token_type",
    "user_removed_from_team",
    "team_disabled",
];
const STALE_TRIGGER: &[&str] = &["expired_trigger_id", "exchanged_trigger_id", "invalid_trigger_id"];

impl SlackError {
    pub(super) fn from_code(code: &str) -> Self {
        match code {
            "ratelimited" | "rate_limited" => Self::Throttled(Duration::from_secs(5)),
            _ if PASSING.contains(&code) => Self::Unreachable(code.to_owned()),
            _ => Self::Refused(code.chars().take(80).collect()),
        }
    }

    pub fn is_any(&self, codes: &[&str]) -> bool {
        matches!(self, Self::Refused(code) if codes.contains(&code.as_str()))
    }

    /// A simpler form of the message may pass.
    pub fn is_bad_blocks(&self) -> bool {
        self.is_any(BAD_BLOCKS)
    }

    /// The message must be posted anew.
    pub fn is_beyond_update(&self) -> bool {
        self.is_any(CANNOT_UPDATE)
    }

    pub fn is_bad_token(&self) -> bool {
        self.is_any(BAD_TOKEN)
    }

    /// For the operator, when the first call with the bot token has failed.
    pub fn about_bot_token(&self) -> String {
        self.with_remedy(
            "SLACK_BOT_TOKEN",
            "copy the Bot User OAuth Token (xoxb-…) from the app's OAuth & Permissions page",
        )
    }

    pub fn about_app_token(&self) -> String {
        let remedy =
            "make an app-level token (xapp-…) with the scope connections:write on the app's Basic Information page";
        self.with_remedy("SLACK_APP_TOKEN", remedy)
    }

    fn with_remedy(&self, variable: &str, remedy: &str) -> String {
        match self {
            Self::Refused(_) => format!("{self} to {variable}: {remedy}"),
            _ => format!("{self}: check the network, HTTPS_PROXY and SLACK_API_URL"),
        }
    }
}

impl From<SlackError> for Setback {
    fn from(error: SlackError) -> Self {
        match error {
            SlackError::Throttled(delay) => Self::Wait(delay),
            SlackError::Unreachable(_) | SlackError::Status(_) => Self::Transient(error.into()),
            // Nothing can be said without a token, so the work is kept for when the operator has mended it.
            _ if error.is_bad_token() => Self::Transient(anyhow!("{error}: check SLACK_BOT_TOKEN")),
            _ if error.is_any(STALE_TRIGGER) => Problem::FormExpired.into(),
            _ if error.is_any(&["missing_scope"]) => {
                Self::Permanent(anyhow!("{error}: `genie-slack check` names the scope to add"))
            }
            SlackError::Refused(code) if NO_FILES.contains(&code.as_str()) => Problem::UploadRefused(code).into(),
            SlackError::Refused(code)
                if CANNOT_SPEAK.contains(&code.as_str()) || code.starts_with("restricted_action") =>
            {
                Problem::CannotSpeak(code).into()
            }
            SlackError::Refused(_) => Self::Permanent(error.into()),
        }
    }
}

/// Our errors travel through slack-morphism inside one of its own, whose other kinds can quote whole replies.
impl From<SlackError> for SlackClientError {
    fn from(error: SlackError) -> Self {
        Self::SystemError(slack_morphism::errors::SlackClientSystemError::new().with_cause(Box::new(error)))
    }
}

impl From<SlackClientError> for SlackError {
    fn from(error: SlackClientError) -> Self {
        let ours = match error {
            SlackClientError::SystemError(error) => error.cause.and_then(|cause| cause.downcast().ok()),
            _ => None,
        };
        ours.map_or_else(|| Self::Unreachable("the request could not be made".to_owned()), |ours| *ours)
    }
}
