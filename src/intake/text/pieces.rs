//! A message as a row of pieces, whichever of Slack's two encodings it came in, and as the text that they make.

use crate::{
    model::{Mention, UserId},
    slack::Slack,
};

/// Each costs a look-up.
const MAX_MENTIONS: usize = 30;

/// The bot's two ids. Some clients write the second into a mention.
#[derive(Clone, Debug)]
pub struct BotIds {
    pub user: UserId,
    pub bot: Option<String>,
}

impl From<&Slack> for BotIds {
    fn from(slack: &Slack) -> Self {
        Self { user: slack.me.user_id.clone(), bot: slack.me.bot_id.clone() }
    }
}

impl BotIds {
    pub fn has(&self, id: &str) -> bool {
        self.user.0 == id || self.bot.as_deref() == Some(id)
    }
}

pub enum Piece {
    Text(String),
    /// One in code or in a quote is not `live`: it is talk about someone, and not to them.
    Mention {
        whom: Mention,
        label: Option<String>,
        live: bool,
    },
    /// `here`, `channel` or `everyone`.
    Broadcast {
        range: String,
        live: bool,
    },
}

impl Piece {
    /// The whole address, unless Slack has only made a link of a bare name. A label of the person's own is kept too.
    pub fn link(address: &str, label: &str) -> Self {
        let bare = ["https://", "http://", "mailto:", "tel:"].iter().find_map(|scheme| address.strip_prefix(scheme));
        let is_bare_name = bare.is_some_and(|bare| bare.trim_end_matches('/') == label.trim_end_matches('/'));
        let is_shortened = !label.contains(' ') && (label.contains('…') || label.contains("..."));
        Self::Text(match label {
            _ if label.is_empty() || label == address || is_shortened => address.to_owned(),
            _ if is_bare_name || address.starts_with("tel:") => label.to_owned(),
            _ => format!("{label} ({address})"),
        })
    }
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Typed {
    /// Without mentions that call the bot.
    pub text: String,
    pub calls_bot: bool,
    /// It is mentioned in code or in a quote.
    pub quotes_bot: bool,
    pub calls_others: bool,
    /// Those that stand in `text` as ids.
    pub mentions: Vec<Mention>,
    /// There were more than those.
    pub more_mentions: bool,
}

impl Typed {
    pub fn of(pieces: Vec<Piece>, bot: &BotIds) -> Self {
        let (mut typed, mut after_call) = (Self::default(), false);
        for piece in pieces {
            match piece {
                Piece::Text(text) if after_call => typed.continue_after_call(&text),
                Piece::Text(text) => typed.text.push_str(&text),
                Piece::Mention { whom: Mention::Person(id), live: true, .. } if bot.has(&id.0) => {
                    (typed.calls_bot, after_call) = (true, true);
                    continue;
                }
                Piece::Mention { whom: Mention::Person(id), .. } if bot.has(&id.0) => {
                    typed.quotes_bot = true;
                    typed.text.push_str("@genie");
                }
                Piece::Mention { whom, label, live } => {
                    // "Only the deals closed by @Ben" is about him, and not to him.
                    let is_about = typed.text.ends_with(" by ") || typed.text.ends_with(" of ");
                    typed.calls_others |= live && !is_about && !matches!(whom, Mention::Channel(_));
                    typed.mention(whom, label.as_deref());
                }
                Piece::Broadcast { range, live } => {
                    typed.calls_others |= live;
                    typed.text.extend(["@", &range]);
                }
            }
            after_call = false;
        }
        typed.text = typed.text.trim().to_owned();
        typed
    }

    /// Leaves out the punctuation and the space that belonged to the mention.
    fn continue_after_call(&mut self, text: &str) {
        let rest = match &self.text {
            before if before.trim().is_empty() => {
                text.strip_prefix([',', '，', '、']).or_else(|| text.strip_prefix(": ")).unwrap_or(text)
            }
            before if before.ends_with(' ') => text.trim_start_matches(' '),
            _ => text,
        };
        self.text.push_str(rest);
    }

    fn mention(&mut self, whom: Mention, label: Option<&str>) {
        let token = whom.token();
        match label.map(|label| label.trim_start_matches(['@', '#'])).filter(|label| !label.is_empty()) {
            Some(name) => self.text.extend([&token[..1], name]),
            None => {
                self.text.push_str(&token);
                self.note(whom);
            }
        }
    }

    pub fn take_mentions_of(&mut self, other: &Self) {
        other.mentions.iter().for_each(|whom| self.note(whom.clone()));
        self.more_mentions |= other.more_mentions;
    }

    fn note(&mut self, whom: Mention) {
        match self.mentions.contains(&whom) {
            false if self.mentions.len() < MAX_MENTIONS => self.mentions.push(whom),
            known => self.more_mentions |= !known,
        }
    }
}
