//! Slack's older encoding of a message: entities, and tokens in angle brackets. Commands have no other.

use super::pieces::Piece;
use crate::model::Mention;

/// Whether a command's `<` and `>` arrive as entities is not known, so whatever does not look like one of
/// Slack's tokens is kept as it is.
pub fn read(encoded: &str) -> Vec<Piece> {
    let (mut pieces, mut quoting) = (Vec::new(), Quoting::default());
    let mut rest = encoded;
    while let Some((before, after)) = rest.split_once('<') {
        pieces.push(Piece::Text(unescape(before)));
        quoting.pass(before);
        let token = after.find(['<', '>']).and_then(|end| Some((&after[..end], after[end..].strip_prefix('>')?)));
        let (piece, after) = token
            .and_then(|(token, after)| Some((read_token(token, !quoting.holds(after))?, after)))
            .unwrap_or((Piece::Text("<".to_owned()), after));
        pieces.push(piece);
        quoting.mid_line = true;
        rest = after;
    }
    pieces.push(Piece::Text(unescape(rest)));
    pieces
}

/// Whether the text so far has opened code or a quote.
#[derive(Default)]
struct Quoting {
    mid_line: bool,
    fence: bool,
    backtick: bool,
    quote: bool,
}

impl Quoting {
    fn pass(&mut self, text: &str) {
        for (index, line) in text.split('\n').enumerate() {
            if index > 0 || !self.mid_line {
                (self.quote, self.backtick) = (line.starts_with("&gt;"), false);
            }
            self.fence ^= line.matches("```").count() % 2 == 1;
            self.backtick ^= line.replace("```", "").matches('`').count() % 2 == 1;
        }
    }

    /// A backtick that is never closed opens nothing.
    fn holds(&self, after: &str) -> bool {
        let closed_on_this_line = || after.chars().take_while(|c| *c != '\n').any(|c| c == '`');
        self.quote || (self.fence && after.contains("```")) || (self.backtick && closed_on_this_line())
    }
}

fn read_token(token: &str, live: bool) -> Option<Piece> {
    let (target, label) = token.split_once('|').unwrap_or((token, ""));
    let label = unescape(label);
    if target.starts_with("!date^") {
        return Some(Piece::Text(label));
    }
    if target.contains(char::is_whitespace) {
        return None;
    }
    let whom = match target.split_at_checked(1)? {
        ("@", user) => Mention::Person(user.into()),
        ("#", channel) => Mention::Channel(channel.into()),
        ("!", name) => match name.strip_prefix("subteam^") {
            Some(group) => Mention::Group(group.into()),
            None => return Some(Piece::Broadcast { range: name.to_owned(), live }),
        },
        _ if target.contains("://") || target.starts_with("mailto:") || target.starts_with("tel:") => {
            return Some(Piece::link(&unescape(target), &label));
        }
        _ => return None,
    };
    Some(Piece::Mention { whom, label: Some(label), live })
}

/// `&amp;` goes last, so that `&amp;lt;` ends as `&lt;`.
fn unescape(text: &str) -> String {
    text.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
}
