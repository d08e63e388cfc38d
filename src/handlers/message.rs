//! A message that the bot hears: whether it is meant for it, and whether it is a keyword or a question.

use super::{Cx, Outcome, ask, done, home, lanes, rerun};
use crate::{
    access::Pass,
    config::FollowUps,
    model::{Intent, Pointer, Problem, Question, Request, Said, UserId},
    render::words,
    store::{Store, StoreError, ThreadRecord, Writes},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keyword {
    Help,
    Rerun,
    Reset,
    Stop,
}

pub(super) async fn handle(cx: Cx<'_>, pass: &Pass<'_>, said: &Said) -> Outcome {
    let (thread, is_reply) = (&said.thread, said.ts != said.thread.root);
    match keyword(&said.text) {
        None => {
            let question =
                Question { thread: thread.clone(), ts: Some(said.ts.clone()), text: said.text.clone(), source: None };
            ask::handle(cx, pass, &question).await
        }
        Some(Keyword::Help) => home::help(cx, pass, Some(thread)).await,
        Some(Keyword::Rerun) if is_reply => {
            rerun::handle(
                cx,
                pass,
                &Pointer::Message { message: thread.message(&said.ts), root: Some(thread.root.clone()) },
            )
            .await
        }
        Some(Keyword::Rerun) => rerun::handle(cx, pass, &Pointer::Latest).await,
        Some(Keyword::Reset | Keyword::Stop) if !is_reply => Err(Problem::NeedsThread.into()),
        Some(Keyword::Reset) => {
            cx.post("reply", &thread.into(), &words::reset()).await?;
            let mut writes = Writes::default();
            if let Some(record) = cx.bot.store.get::<ThreadRecord>(thread).await? {
                writes.put(thread, &ThreadRecord { resets: record.resets + 1, ..record });
            }
            Ok(writes)
        }
        // Each job that is stopped says so in its own message.
        Some(Keyword::Stop) => {
            match cx.job.once("stopped", async { Ok(cx.bot.store.stop(&lanes::work(thread)).await?) }).await? {
                0 => cx.tell(words::nothing_to_stop()).await,
                _ => done(),
            }
        }
    }
}

/// Clicks and commands always are; a message may be people talking among themselves.
pub async fn is_for_the_bot(request: &Request, store: &Store, follow_ups: FollowUps) -> Result<bool, StoreError> {
    let Intent::Say(said) = &request.intent else { return Ok(true) };
    if said.addressed {
        return Ok(!is_thanks(&said.text));
    }
    let record = store.get::<ThreadRecord>(&said.thread).await?;
    Ok(record.is_some_and(|record| is_follow_up(said, &request.user, &record, follow_ups)))
}

pub fn keyword(text: &str) -> Option<Keyword> {
    let bare = text.trim_matches(|c: char| c.is_whitespace() || ".!`*_".contains(c)).to_lowercase();
    match bare.replace(['-', ' '], "").as_str() {
        "" | "help" | "help?" | "?" => Some(Keyword::Help),
        "rerun" => Some(Keyword::Rerun),
        "reset" => Some(Keyword::Reset),
        "stop" => Some(Keyword::Stop),
        _ => None,
    }
}

/// For a reply that does not mention the bot, in a thread that the bot is in.
fn is_follow_up(said: &Said, author: &UserId, thread: &ThreadRecord, follow_ups: FollowUps) -> bool {
    let meant = || thread.askers.contains(author) || said.text.ends_with(['?', '？', '؟']);
    !said.mentions_others
        && !is_acknowledgement(&said.text)
        && (keyword(&said.text).is_some() || (follow_ups == FollowUps::Auto && meant()))
}

const THANKS: [&str; 9] = ["thanks", "thank", "thx", "ty", "tysm", "cheers", "danke", "merci", "gracias"];

/// "Yes" and "no" are missing on purpose: they answer a source's own questions.
const PLEASANTRIES: &str = "a again all amazing awesome bot brilliant clear cool excellent fantastic for genie good got great \
    haha helpful helps i interesting is it job k kk lol looks lot love lovely makes many much neat nice noted ok okay one \
    perfect really s see sense so sounds super sweet that the this understood very wonderful work wow you";

/// Nothing but pleasantries, emoji and punctuation.
fn is_acknowledgement(text: &str) -> bool {
    let is_pleasantry = |word: &str| THANKS.contains(&word) || PLEASANTRIES.split(' ').any(|known| known == word);
    let words = words_of(text);
    words.iter().all(|word| is_pleasantry(word)) && (words.is_empty() || !text.ends_with('?'))
}

/// Said to the bot itself, "ok" or "all" may answer a source's question, so only thanks and emoji are passed over.
fn is_thanks(text: &str) -> bool {
    let words = words_of(text);
    let thanks = words.is_empty() || words.iter().any(|word| THANKS.contains(&word.as_str()));
    thanks && is_acknowledgement(text) && keyword(text).is_none()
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
        assert_eq!(keyword("`Reset`."), Some(Keyword::Reset));
        assert_eq!(keyword("stop times by route"), None);
    }
}
