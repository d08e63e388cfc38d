//! Slack's encoding of a message, turned back into what the person typed.

use crate::model::UserId;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Typed {
    /// Without mentions of the bot.
    pub text: String,
    pub mentions_bot: bool,
    pub mentions_others: bool,
}

/// Whether a command's `<` and `>` arrive as entities is not known, so whatever does not look like one of
/// Slack's tokens is kept as it is.
pub fn decode(encoded: &str, bot: &UserId) -> Typed {
    let mut typed = Typed::default();
    let mut rest = encoded;
    while let Some((before, after)) = rest.split_once('<') {
        typed.text.push_str(&unescape(before));
        let token = after.find(['<', '>']).and_then(|end| Some((&after[..end], after[end..].strip_prefix('>')?)));
        rest = match token.and_then(|(token, after)| Some((read_token(token, bot)?, after))) {
            Some((Token::Bot, after)) => {
                typed.mentions_bot = true;
                if typed.text.trim().is_empty() {
                    after.strip_prefix(',').or_else(|| after.strip_prefix(": ")).unwrap_or(after)
                } else if typed.text.ends_with(' ') {
                    after.trim_start_matches(' ')
                } else {
                    after
                }
            }
            Some((Token::Mention(name), after)) => {
                typed.mentions_others = true;
                typed.text.push_str(&format!("@{}", unescape(name.trim_start_matches('@'))));
                after
            }
            Some((Token::Text(prefix, text), after)) => {
                typed.text.push_str(&format!("{prefix}{}", unescape(text)));
                after
            }
            None => {
                typed.text.push('<');
                after
            }
        };
    }
    typed.text = (typed.text + &unescape(rest)).trim().to_owned();
    typed
}

enum Token<'a> {
    Bot,
    Mention(&'a str),
    Text(&'static str, &'a str),
}

fn read_token<'a>(token: &'a str, bot: &UserId) -> Option<Token<'a>> {
    let (target, label) = token.split_once('|').unwrap_or((token, ""));
    let or = |name: &'a str| if label.is_empty() { name } else { label };
    if target.starts_with("!date^") {
        return Some(Token::Text("", label));
    }
    if target.contains(char::is_whitespace) {
        return None;
    }
    match target.split_at_checked(1)? {
        ("@", user) if user == bot.0 => Some(Token::Bot),
        ("@" | "!", name) => Some(Token::Mention(or(name.trim_start_matches("subteam^")))),
        ("#", channel) => Some(Token::Text("#", or(channel))),
        _ if target.contains("://") || target.starts_with("mailto:") || target.starts_with("tel:") => {
            Some(Token::Text("", or(target)))
        }
        _ => None,
    }
}

/// `&amp;` goes last, so that `&amp;lt;` ends as `&lt;`.
fn unescape(text: &str) -> String {
    text.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::render::blocks::escape;

    fn typed(encoded: &str) -> Typed {
        decode(encoded, &"UBOT".into())
    }

    #[test]
    fn the_source_gets_what_was_typed() {
        for (encoded, expected) in [
            ("<@UBOT> a &lt; 5 &amp; b", "a < 5 & b"),
            ("<@UBOT|genie>: sales?", "sales?"),
            ("so <@UBOT> what now", "so what now"),
            ("&amp;lt;", "&lt;"),
            ("<http://orders.id|orders.id> of <mailto:a@x.example|a@x.example>", "orders.id of a@x.example"),
            ("<https://x.example/a?b=1&amp;c=2>", "https://x.example/a?b=1&c=2"),
            ("<#C1|data> <#C2|> <@U1|ana> <!subteam^S1|@ops> <!here>", "#data #C2 @ana @ops @here"),
            ("since <!date^1797728400^{date_short} {time}|20 Dec>", "since 20 Dec"),
            ("a < 5 and b > 2, c <> d, <e>, 数<据", "a < 5 and b > 2, c <> d, <e>, 数<据"),
            ("two\n  lines", "two\n  lines"),
        ] {
            assert_eq!(typed(encoded).text, expected);
        }
    }

    #[test]
    fn mentions_are_told_apart() {
        let mentions = |encoded| (typed(encoded).mentions_bot, typed(encoded).mentions_others);
        assert_eq!(mentions("<@UBOT> hi"), (true, false));
        assert_eq!(mentions("<@UBOT2> <#C1>"), (false, true));
        assert_eq!(mentions("<!channel> <@UBOT>"), (true, true));
        assert_eq!(mentions("&lt;@UBOT&gt; <#C1>"), (false, false));
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn decoding_undoes_escaping_and_survives_anything(text in "([<>&|@#!;: ]|lt|amp|UBOT|\\PC){0,30}") {
            typed(&text);
            prop_assert_eq!(typed(&escape(&text)).text, text.trim());
        }
    }
}
