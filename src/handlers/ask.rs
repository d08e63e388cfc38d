//! A question, from however it was put to its answer.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Cx, Outcome,
    consult::{Consultation, Placeholder},
    done, lanes,
    present::{self, keep_run},
    route::{Route, route},
};
use crate::{
    access::{Pass, SourcePermit},
    model::{
        Answer, AnswerId, MessageRef, Pointer, Problem, Question, RanAs, Setback, SourceName, Stage, Target, Thread,
        UserId, random_word,
    },
    render::{Occasion, words},
    store::{Bookmark, Conversation, Count, Held, Mark, ThreadRecord, Writes},
};

/// The name of the job's message in the thread.
const REPLY: &str = "reply";
const MAX_ASKERS_REMEMBERED: usize = 500;

/// What the thread's record said when the question's turn at intake came.
#[derive(Serialize, Deserialize)]
struct Taken {
    route: Route,
    resets: u32,
}

pub(super) async fn handle(cx: Cx<'_>, pass: &Pass<'_>, question: &Question) -> Outcome {
    let (job, thread) = (cx.job, &question.thread);
    job.enter(&lanes::intake(thread))?;
    let taken = job.step("taken", take(cx, pass, question)).await?;
    let (source, text) = match &taken.route {
        Route::To { source, text } => (source, text),
        Route::OneOf(sources) => return offer(cx, question, sources).await,
    };
    let permit = pass.source(source, &thread.channel).await?;

    // A source's memory of a conversation holds data, so it is shared only where its answers are.
    let person = (permit.is_private() || permit.ran_as() != RanAs::Bot).then(|| pass.user());
    let lane = lanes::questions(thread, person);
    let private = permit.is_private() && !thread.channel.is_direct();
    let placeholder = open(cx, &permit, thread, &lane, private).await?;
    job.enter(&lane)?;

    let conversation = Conversation::key(thread, taken.resets, source, person);
    let target = job.step("answer", consult(cx, &permit, question, text, &conversation, &placeholder)).await??;
    let permit = permit.answered(&target).await?;
    let result = match &target.run {
        Some(run) => Some(permit.result(run).await?),
        None => None,
    };
    let card = cx.card(&permit, result.as_ref(), Occasion::Asked);
    let posted = present::deliver(cx, &placeholder.name, &placeholder.to, &card).await?;
    if placeholder.to.thread.is_none() {
        job.once("noticed", cx.show(REPLY, &thread.into(), &words::answered_privately())).await?;
    }
    present::complete(cx, &placeholder.to, &posted, card).await?;
    cx.bot.metrics.question_ended("answered", job.age());
    done()
}

/// `/genie <question>` comes with no message, so the bot posts one to answer under.
pub(super) async fn by_command(cx: Cx<'_>, pass: &Pass<'_>, text: &str) -> Outcome {
    let channel = &cx.job.request.place.as_ref().ok_or(Problem::Internal)?.channel;
    cx.job.once("vetted", route(cx, pass, channel, text, None, None)).await?;
    let ts = cx.post("question", &channel.clone().into(), &words::asked(pass.user(), text)).await?.ts;
    let thread = Thread { channel: channel.clone(), root: ts.clone() };
    handle(cx, pass, &Question { thread, ts: Some(ts), text: text.to_owned(), source: None }).await
}

pub(super) async fn suggested(cx: Cx<'_>, pass: &Pass<'_>, answer: &AnswerId, index: usize) -> Outcome {
    let answer = pass.read(&Pointer::Target(Target { answer: answer.clone(), run: None })).await?;
    let (thread, text) = (answer.home(), answer.reply.suggestions.get(index).ok_or(Problem::UnknownAnswer)?);
    cx.job.once("vetted", route(cx, pass, &thread.channel, text, Some(&answer.source), None)).await?;
    // Where the answer stands: a private answer's suggestions can quote its data.
    let ts = cx.post("question", &(&answer.thread).into(), &words::asked(pass.user(), text)).await?.ts;
    let ts = Some(ts).filter(|_| answer.asked_in.is_none());
    handle(cx, pass, &Question { thread: thread.clone(), ts, text: text.clone(), source: Some(answer.source.clone()) })
        .await
}

pub(super) async fn picked(cx: Cx<'_>, pass: &Pass<'_>, key: &str, source: &SourceName) -> Outcome {
    // Behind the job that offered the choice, and behind any earlier click on it.
    let place = cx.job.request.place.as_ref().ok_or(Problem::NotYourChoice)?;
    if let Some(root) = place.thread.clone() {
        cx.job.enter(&lanes::intake(&Thread { channel: place.channel.clone(), root }))?;
    }
    let collect = async {
        let held = cx
            .bot
            .store
            .get::<Held>(key)
            .await?
            .filter(|held| held.asker == *pass.user())
            .ok_or(Problem::NotYourChoice)?;
        route(cx, pass, &held.question.thread.channel, &held.question.text, Some(source), None).await?;
        cx.adopt(REPLY, held.picker);
        let mut writes = Writes::default();
        writes.delete::<Held>(key);
        Ok((Question { source: Some(source.clone()), ..held.question }, writes))
    };
    handle(cx, pass, &cx.job.step("picked", collect).await?).await
}

async fn take(cx: Cx<'_>, pass: &Pass<'_>, question: &Question) -> Result<(Taken, Writes), Setback> {
    let thread = &question.thread;
    let mut record = cx.bot.store.get::<ThreadRecord>(thread).await?.unwrap_or_default();
    let route =
        route(cx, pass, &thread.channel, &question.text, question.source.as_ref(), record.source.as_ref()).await?;
    let mut writes = Writes::default();
    if let Route::To { source, .. } = &route {
        record.source = Some(source.clone());
        if !record.askers.contains(pass.user()) && record.askers.len() < MAX_ASKERS_REMEMBERED {
            record.askers.push(pass.user().clone());
        }
        writes.put(thread, &record);
    }
    Ok((Taken { route, resets: record.resets }, writes))
}

/// Ends this job; the click on a source starts the next.
async fn offer(cx: Cx<'_>, question: &Question, sources: &[SourceName]) -> Outcome {
    let key = cx.job.once("held", async { Ok(random_word(20)) }).await?;
    let picker = cx.post(REPLY, &(&question.thread).into(), &words::pick_source(sources, &key)).await?.ts;
    let mut writes = Writes::default();
    writes.put(key.as_str(), &Held { asker: cx.job.request.user.clone(), question: question.clone(), picker });
    Ok(writes)
}

/// A private answer's placeholder is a direct message, so that no later step can put anything in the thread.
async fn open(
    cx: Cx<'_>,
    permit: &SourcePermit<'_>,
    thread: &Thread,
    lane: &str,
    private: bool,
) -> Result<Placeholder, Setback> {
    if let Some(placeholder) = cx.placeholder()? {
        return Ok(placeholder);
    }
    let stage = if cx.bot.store.count(Count::Lane(lane)).await? > 0 { Stage::Behind } else { Stage::Thinking };
    let service = permit.profile().service;
    if !private {
        return cx.open_placeholder(REPLY, thread.into(), stage, service).await;
    }
    cx.show(REPLY, &thread.into(), &words::answering_privately()).await?;
    let direct = cx.bot.slack.direct_channel(&cx.job.request.user).await?;
    cx.open_placeholder("direct", direct.into(), stage, service).await
}

/// A failure is a result too, since the conversation that it happened in is kept.
async fn consult(
    cx: Cx<'_>,
    permit: &SourcePermit<'_>,
    question: &Question,
    text: &str,
    conversation_key: &str,
    placeholder: &Placeholder,
) -> Result<(Result<Target, Problem>, Writes), Setback> {
    let (store, asker) = (&cx.bot.store, &cx.job.request.user);
    let earlier = store.get::<Conversation>(conversation_key).await?.map(|conversation| conversation.0);
    let consultation = Consultation::new(cx, permit, "ask", Stage::Thinking);
    let asked = consultation.wait_for(permit.ask(text, earlier.as_ref(), &consultation)).await?;

    let mut writes = Writes::default();
    let conversation = asked.conversation.map(Conversation);
    if let Some(conversation) = &conversation {
        writes.put(conversation_key, conversation);
    }
    let (reply, fetched) = match asked.outcome {
        Ok(outcome) => outcome,
        Err(problem) => return Ok((Err(problem), writes)),
    };
    let direct = Thread::under(MessageRef { channel: placeholder.to.channel.clone(), ts: placeholder.ts.clone() });
    let private = placeholder.to.thread.is_none();
    let answer = Answer {
        id: store.unused_answer_id().await?,
        question: text.to_owned(),
        asker: asker.clone(),
        source: permit.name().clone(),
        ran_as: permit.ran_as(),
        thread: if private { direct } else { question.thread.clone() },
        asked_in: private.then(|| question.thread.clone()),
        at: Timestamp::now(),
        reply,
    };
    if let Some(conversation) = conversation.filter(|_| private) {
        continue_under(&answer, &conversation, &mut writes);
    }
    let run = fetched.map(|fetched| keep_run(&answer, &fetched, answer.at, &mut writes));
    writes.put(&answer.id, &answer);
    bookmark(&answer, question, asker, &mut writes);
    Ok((Ok(Target { answer: answer.id, run }), writes))
}

/// Lets a reply under a private answer follow up on it.
fn continue_under(answer: &Answer, conversation: &Conversation, writes: &mut Writes) {
    let record = ThreadRecord { source: Some(answer.source.clone()), askers: vec![answer.asker.clone()], resets: 0 };
    let key = Conversation::key(&answer.thread, record.resets, &answer.source, Some(&answer.asker));
    writes.put(&answer.thread, &record).put(key.as_str(), conversation);
}

/// Records each way in which people can name the answer.
fn bookmark(answer: &Answer, question: &Question, asker: &UserId, writes: &mut Writes) {
    let mut marks = vec![Mark::Recent(asker.clone(), answer.at)];
    marks.extend(question.ts.as_ref().map(|ts| Mark::Message(question.thread.message(ts))));
    if answer.reply.query.is_some() {
        marks.extend([
            Mark::Thread(answer.thread.clone(), None),
            Mark::Channel(answer.thread.channel.clone(), asker.clone()),
        ]);
        if let Some(thread) = &answer.asked_in {
            marks.extend([
                Mark::Thread(thread.clone(), Some(asker.clone())),
                Mark::Channel(thread.channel.clone(), asker.clone()),
            ]);
        }
    }
    let bookmark = Bookmark { target: Target { answer: answer.id.clone(), run: None }, at: answer.at };
    for mark in marks {
        writes.put(&mark, &bookmark);
    }
}
