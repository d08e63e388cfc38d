//! A message that is meant for the bot: a keyword or a question.

use futures_util::FutureExt;

use super::{Cx, Outcome, ask, done, home, rerun};
use crate::{
    access::Pass,
    jobs::Step,
    lanes,
    model::{Keyword, Pointer, Problem, Question, Said, Thread},
    render::words,
    store::{ThreadRecord, Writes},
};

/// How many jobs were.
const STOPPED: Step<usize> = Step::new("stopped");

pub(super) async fn handle(cx: Cx<'_>, pass: &Pass<'_>, said: &Said) -> Outcome {
    let (thread, is_reply) = (&said.thread, said.ts != said.thread.root);
    match Keyword::of(&said.text) {
        None => {
            let (ts, text) = (Some(said.ts.clone()), said.text.clone());
            ask::handle(cx, pass, &Question { thread: thread.clone(), ts, text, source: None }).boxed().await
        }
        Some(Keyword::Help) => home::help(cx, pass, Some(thread)).await,
        Some(Keyword::Rerun) => {
            let latest = if is_reply { Pointer::LatestIn(thread.clone()) } else { Pointer::Latest };
            rerun::handle(cx, pass, &latest).boxed().await
        }
        Some(Keyword::Reset | Keyword::Stop) if !is_reply => Err(Problem::NeedsThread.into()),
        Some(Keyword::Reset) => reset(cx, pass, thread).await,
        Some(Keyword::Stop) => stop(cx, pass, thread).await,
    }
}

async fn reset(cx: Cx<'_>, pass: &Pass<'_>, thread: &Thread) -> Outcome {
    pass.audit().await?;
    cx.speaker.post("reply", &thread.into(), &words::reset()).await?;
    let mut writes = Writes::default();
    if let Some(record) = cx.bot.store.get::<ThreadRecord>(thread).await? {
        writes.put(thread, &ThreadRecord { resets: record.resets + 1, ..record });
    }
    Ok(writes)
}

/// Each job that is stopped says so in its own message.
async fn stop(cx: Cx<'_>, pass: &Pass<'_>, thread: &Thread) -> Outcome {
    pass.audit().await?;
    let stop = async {
        let lanes = match cx.bot.store.get::<ThreadRecord>(thread).await?.and_then(|record| record.asked_in) {
            Some((asked_in, _)) => lanes::work(&asked_in, Some(pass.user())),
            None => lanes::work(thread, None),
        };
        Ok(cx.bot.store.stop(&lanes).await?)
    };
    if cx.job.save_result(STOPPED, stop).await? == 0 { cx.tell(words::nothing_to_stop()).await } else { done() }
}
