//! The sentence with which a failed request ends.

use super::{Cx, Outcome, done, watch};
use crate::{
    delivery::or_go_without,
    lanes,
    model::{Intent, Problem},
    render::{home, words},
    store::Class,
};

pub(super) async fn handle(cx: Cx<'_>, problem: &Problem) -> Outcome {
    let (job, request) = (cx.job, &cx.job.request);
    let (source, service) = cx.consultant.consulted()?.unzip();
    cx.bot.gate.audit.declined(job, problem, source.as_ref()).await?;
    if let Intent::RunWatch(id) = &request.intent {
        return watch::failed(cx, id, problem, service.as_deref()).await;
    }

    let sentence = words::problem(problem, service.as_deref());
    if request.place.is_none() {
        cx.bot.slack.publish_home(&request.user, &home::notice(&sentence)).await?;
    } else if !cx.speaker.explain_in_placeholder(problem, &sentence).await? {
        or_go_without("an explanation", cx.speaker.whisper(&sentence, false).await)?;
    }
    if lanes::first(&job.key, request).1 == Class::Question {
        cx.bot.metrics.question_ended(&problem.label(), job.age());
    }
    done()
}
