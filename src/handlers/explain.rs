//! The sentence with which a failed request ends.

use super::{Cx, Outcome, done, lanes, present, watch};
use crate::{
    model::{Intent, Problem, Setback},
    render::{Message, home, words},
    store::Class,
};

pub(super) async fn handle(cx: Cx<'_>, problem: &Problem) -> Outcome {
    let (job, request) = (cx.job, &cx.job.request);
    let (source, service) = cx.consulted()?.unzip();
    cx.bot.gate.audit.declined(job, problem, source.as_ref()).await?;
    if let Intent::RunWatch(id) = &request.intent {
        return watch::failed(cx, id, problem, service.as_deref()).await;
    }

    let sentence = words::problem(problem, service.as_deref());
    if request.place.is_none() {
        cx.bot.slack.publish_home(&request.user, &home::notice(&sentence)).await?;
    } else if !in_placeholder(cx, problem, &sentence).await? {
        present::unless_hopeless("an explanation", cx.whisper(&sentence, false).await)?;
    }
    if lanes::first(&job.key, request).1 == Class::Question {
        cx.bot.metrics.question_ended(&problem.label(), job.age());
    }
    done()
}

/// Ends the job's placeholder, if it has one. False if the person has yet to be told why.
async fn in_placeholder(cx: Cx<'_>, problem: &Problem, sentence: &Message) -> Result<bool, Setback> {
    let delivered = cx.job.noted::<serde::de::IgnoredAny>(present::DELIVERED)?.is_some();
    let in_vain = delivered || matches!(problem, Problem::CannotSpeak(_));
    let Some(placeholder) = cx.placeholder()?.filter(|_| !in_vain) else { return Ok(false) };
    // Why a person was refused is their own affair.
    let public = !matches!(problem, Problem::Refused(_));
    let shown = if public { sentence } else { &words::not_answered() };
    let posted = match cx.job.once("explained", cx.show(&placeholder.name, &placeholder.to, shown)).await {
        Err(Setback::Declined(_) | Setback::Permanent(_)) => return Ok(false),
        posted => posted?,
    };
    if public && *problem != Problem::Stopped {
        cx.nudge(&placeholder.to, &posted, false).await?;
    }
    cx.have_the_last_word(shown).await?;
    Ok(public)
}
