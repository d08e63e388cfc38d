//! Whether a message is meant for the bot.

use crate::{
    config::FollowUps,
    model::{Intent, Keyword, Request, Said, UserId},
    store::{Store, StoreError, ThreadRecord},
};

/// Clicks and commands always are; a message may be people talking among themselves.
pub async fn is_for_the_bot(request: &Request, store: &Store, follow_ups: FollowUps) -> Result<bool, StoreError> {
    let Intent::Say(said) = &request.intent else { return Ok(true) };
    if said.addressed {
        return Ok(!is_thanks(&said.text));
    }
    let record = store.get::<ThreadRecord>(&said.thread).await?;
    Ok(record.is_some_and(|record| is_follow_up(said, &request.user, &record, follow_ups)))
}

/// For a reply that does not mention the bot, in a thread that the bot is in.
fn is_follow_up(said: &Said, author: &UserId, thread: &ThreadRecord, follow_ups: FollowUps) -> bool {
    let meant = || thread.askers.contains(author) || said.text.ends_with(['?', '？', '؟']);
    !said.mentions_others
        && !is_acknowledgement(&said.text)
        && (Keyword::of(&said.text).is_some() || (follow_ups == FollowUps::Auto && meant()))
}

const THANKS: &str = "thanks thank thx ty tysm cheers danke merci gracias";

/// "Yes" and "no" are missing on purpose: they answer a source's own questions.
const PLEASANTRIES: &str = "amazing awesome brilliant cool excellent fantastic good got great haha helpful helps \
    interesting kk lol love lovely neat nice noted ok okay perfect see sense super sweet understood wonderful wow";

/// These may go with a pleasantry. Alone, "all" or "IT" is the answer to a source's question.
const FILLERS: &str = "a again all bot for genie i is it job looks lot makes many much one really s so sounds that the this very work you";

/// Nothing but pleasantries, emoji and punctuation.
fn is_acknowledgement(text: &str) -> bool {
    only_words_like(text, &[THANKS, PLEASANTRIES])
}

/// Said to the bot itself, "ok" may answer a source's question, so only thanks and emoji are passed over.
fn is_thanks(text: &str) -> bool {
    only_words_like(text, &[THANKS]) && Keyword::of(text).is_none()
}

/// Whether the text has no words at all, or one from `lists` and otherwise only words that say nothing.
fn only_words_like(text: &str, lists: &[&str]) -> bool {
    let is_in = |lists: &[&str], word: &str| lists.iter().flat_map(|list| list.split(' ')).any(|known| known == word);
    let words = words_of(text);
    let says_nothing = words.iter().all(|word| is_in(&[THANKS, PLEASANTRIES, FILLERS], word));
    words.is_empty() || (says_nothing && !text.ends_with('?') && words.iter().any(|word| is_in(lists, word)))
}

/// In lower case, without `:emoji:` and "+1".
fn words_of(text: &str) -> Vec<String> {
    let is_emoji_name =
        |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "_+-'".contains(c));
    let parts: Vec<_> = text.split(':').collect();
    let between_colons = |index: usize| index > 0 && index + 1 < parts.len();
    let kept = parts.iter().enumerate().filter(|(index, part)| !(between_colons(*index) && is_emoji_name(part)));
    let text = kept.map(|(_, part)| *part).collect::<Vec<_>>().join(" ").replace("+1", "").to_lowercase();
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Thread;

    fn follows_up(author: &str, text: &str, follow_ups: FollowUps) -> bool {
        let thread = Thread { channel: "C1".into(), root: "1.0".into() };
        let said = Said {
            thread,
            ts: "2.0".into(),
            text: text.to_owned(),
            addressed: false,
            mentions_others: text.contains('@'),
        };
        is_follow_up(
            &said,
            &author.into(),
            &ThreadRecord { askers: vec!["ana".into()], ..Default::default() },
            follow_ups,
        )
    }

    #[test]
    fn the_follow_up_rule() {
        for (author, text, expected) in [
            ("ana", "only 2025", true),
            ("ana", "yes", true),
            ("ana", "2025", true),
            ("ana", "for IT", true),
            ("ana", "got it", false),
            ("ana", "thanks, and by month", true),
            ("ana", "is that all?", true),
            ("ana", "after 09:30:00", true),
            ("ana", "Thanks a lot! :tada::+1::skin-tone-2:", false),
            ("ana", "👍", false),
            ("ana", "ok, that's great", false),
            ("ana", "", false),
            ("ana", "@ben can you check?", false),
            ("ben", "and by month?", true),
            ("ben", "odd numbers", false),
            ("ben", "???", false),
            ("ben", " Re-Run! ", true),
        ] {
            assert_eq!(follows_up(author, text, FollowUps::Auto), expected, "{author}: {text}");
        }
    }

    #[test]
    fn with_follow_ups_by_mention_only_keywords_go_without_one() {
        assert!(!follows_up("ana", "and by month?", FollowUps::Mention));
        assert!(follows_up("ana", "STOP", FollowUps::Mention));
    }

    #[test]
    fn only_thanks_is_passed_over_when_said_to_the_bot() {
        assert_eq!(
            ["thank you!", ":pray:", "ok", "", "?", "thanks, now by month"].map(is_thanks),
            [true, true, false, false, false, false]
        );
    }

    #[test]
    fn a_keyword_is_the_whole_message() {
        assert_eq!(Keyword::of("`Reset`."), Some(Keyword::Reset));
        assert_eq!(Keyword::of("stop times by route"), None);
    }
}
