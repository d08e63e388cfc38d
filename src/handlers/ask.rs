//! A question, from however it was put to its answer.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Cx, Outcome, done,
    route::{Route, route},
    runs::{keep_run, new_run},
};
use crate::{
    access::{Audience, Pass, SourcePermit},
    delivery::or_go_without,
    jobs::Step,
    lanes,
    model::{
        Answer, AnswerId, MessageTs, Pointer, Problem, Question, RanAs, Setback, SourceName, Stage, Target, Thread,
        random_word,
    },
    render::{Message, Occasion, words},
    slack::Destination,
    store::{Bookmark, Conversation, Count, Held, Mark, ThreadRecord, Writes},
};

/// Before the bot posts the question itself.
const VETTED: Step<Route> = Step::new("vetted");
const PICKED: Step<Question> = Step::new("picked");
/// The key under which the question waits for a source to be picked.
const HELD: Step<String> = Step::new("held");
const TAKEN: Step<Taken> = Step::new("taken");
const OUTLET: Step<Outlet> = Step::new("outlet");
/// For each thread that a private answer stands in.
const CONTINUED_UNDER: Step<()> = Step::new("continued under");
const ANSWER: Step<Result<Target, Problem>> = Step::new("answer");
/// The thread has been told that the answer is private.
const NOTICED: Step<()> = Step::new("noticed");

/// The name of the job's message in the thread.
const REPLY: &str = "reply";
/// The name of its direct message, if the answer is private.
const DIRECT: &str = "direct";
const MAX_ASKERS_REMEMBERED: usize = 500;

/// What was settled when the question's turn at intake came.
#[derive(Serialize, Deserialize)]
struct Taken {
    route: Route,
    /// The thread whose channel's rules apply: the question's own, unless it follows up on a private answer.
    #[serde(rename = "home")]
    asked_in: Thread,
    /// The thread whose conversation it continues, and how often that had been reset.
    conversation: (Thread, u32),
}

/// A question on its way to one source.
struct Asking<'a> {
    cx: Cx<'a>,
    question: &'a Question,
    text: &'a str,
    taken: &'a Taken,
    permit: &'a SourcePermit<'a>,
}

/// The message that becomes the answer.
#[derive(Serialize, Deserialize)]
struct Outlet {
    to: Destination,
    ts: MessageTs,
}

pub(super) async fn handle(cx: Cx<'_>, pass: &Pass<'_>, question: &Question) -> Outcome {
    let job = cx.job;
    job.enter(&lanes::intake(&question.thread))?;
    let taken = &job.save_result_and_writes(TAKEN, take(cx, pass, question)).await?;
    let (source, text) = match &taken.route {
        Route::To { source, text } => (source, text),
        Route::OneOf(sources) => return offer(cx, question, sources).await,
    };
    let permit = &pass.source(source, &taken.asked_in.channel).await?;
    let asking = Asking { cx, question, text, taken, permit };

    // A source's memory of a conversation holds data, so it is shared only where its answers are.
    let own = permit.is_private() || permit.ran_as() != RanAs::Bot || taken.asked_in != question.thread;
    // Once its answer is bound for direct messages it stays private, whatever the source becomes.
    let own = own || job.saved(&OUTLET)?.is_some_and(|outlet| outlet.to.thread.is_none());
    let person = own.then(|| pass.user());
    let lane = lanes::questions(&taken.asked_in, person, source);
    let outlet = asking.open(&lane).await?;
    permit.check_audience(Audience::Channel(&outlet.to.channel)).await?;
    job.enter(&lane)?;

    let conversation = Conversation::key(&taken.conversation.0, taken.conversation.1, source, person);
    let target = job.save_result_and_writes(ANSWER, asking.consult(&conversation, &outlet)).await??;
    asking.present(&target, &outlet).await?;
    cx.bot.metrics.question_ended("answered", job.age());
    done()
}

/// `/genie <question>` comes with no message, so the bot posts one to answer under.
pub(super) async fn by_command(cx: Cx<'_>, pass: &Pass<'_>, text: &str) -> Outcome {
    let channel = &cx.job.request.place.as_ref().ok_or(Problem::Internal)?.channel;
    cx.job.save_result(VETTED, route(cx, pass, channel, text, None, None)).await?;
    let ts = cx.speaker.post("question", &channel.clone().into(), &words::asked(pass.user(), text)).await?.ts;
    let thread = Thread { channel: channel.clone(), root: ts.clone() };
    handle(cx, pass, &Question { thread, ts: Some(ts), text: text.to_owned(), source: None }).await
}

pub(super) async fn suggested(cx: Cx<'_>, pass: &Pass<'_>, answer: &AnswerId, index: usize) -> Outcome {
    let answer = pass.read(&Pointer::Target(Target { answer: answer.clone(), run: None })).await?;
    let text = answer.reply.suggestions.get(index).ok_or(Problem::UnknownAnswer)?;
    cx.job
        .save_result(VETTED, route(cx, pass, &answer.asking_thread().channel, text, Some(&answer.source), None))
        .await?;
    // Where the answer stands: a private answer's suggestions can quote its data.
    let ts = cx.speaker.post("question", &(&answer.thread).into(), &words::asked(pass.user(), text)).await?.ts;
    let (thread, source) = (answer.thread.clone(), Some(answer.source.clone()));
    handle(cx, pass, &Question { thread, ts: Some(ts), text: text.clone(), source }).await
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
        cx.speaker.adopt(REPLY, held.picker);
        let mut writes = Writes::default();
        writes.delete::<Held>(key);
        Ok((Question { source: Some(source.clone()), ..held.question }, writes))
    };
    handle(cx, pass, &cx.job.save_result_and_writes(PICKED, collect).await?).await
}

async fn take(cx: Cx<'_>, pass: &Pass<'_>, question: &Question) -> Result<(Taken, Writes), Setback> {
    let thread = &question.thread;
    let mut record = cx.bot.store.get::<ThreadRecord>(thread).await?.unwrap_or_default();
    let asked_in = record.asked_in.as_ref().map_or(thread, |(asked_in, _)| asked_in).clone();
    if asked_in != *thread {
        pass.check_member(&asked_in.channel).await?;
    }
    let route =
        route(cx, pass, &asked_in.channel, &question.text, question.source.as_ref(), record.source.as_ref()).await?;
    if let Route::To { source, .. } = &route {
        record.source = Some(source.clone());
    }
    if !record.askers.contains(pass.user()) && record.askers.len() < MAX_ASKERS_REMEMBERED {
        record.askers.push(pass.user().clone());
    }
    let mut writes = Writes::default();
    writes.put(thread, &record);
    let conversation = record.asked_in.filter(|_| record.resets == 0).unwrap_or((thread.clone(), record.resets));
    Ok((Taken { route, asked_in, conversation }, writes))
}

/// Ends this job; the click on a source starts the next.
async fn offer(cx: Cx<'_>, question: &Question, sources: &[SourceName]) -> Outcome {
    let key = cx.job.save_result(HELD, async { Ok(random_word(20)) }).await?;
    let picker = cx.speaker.post(REPLY, &(&question.thread).into(), &words::pick_source(sources, &key)).await?.ts;
    let mut writes = Writes::default();
    writes.put(key.as_str(), &Held { asker: cx.job.request.user.clone(), question: question.clone(), picker });
    Ok(writes)
}

impl Asking<'_> {
    /// A private answer's placeholder is a direct message, so that no later step can put anything in the thread.
    async fn open(&self, lane: &str) -> Result<Outlet, Setback> {
        let (cx, thread) = (self.cx, &self.question.thread);
        if let Some(outlet) = cx.job.saved(&OUTLET)? {
            return Ok(outlet);
        }
        let behind = cx.bot.store.count(Count::Lane(lane)).await? > 0;
        let stage = if behind { Stage::Behind } else { cx.consultant.queue(self.permit).await? };
        let to = match self.permit.is_private() && !thread.channel.is_direct() {
            true => cx.bot.slack.direct_channel(&cx.job.request.user).await?.into(),
            false => Destination::from(thread),
        };
        let ts = cx.speaker.open_placeholder(name(&to), &to, stage, self.permit.profile().service).await?;
        if to.thread.is_none() {
            self.continue_under(&to.thread_of(&ts)).await?;
            self.notice(&words::answering_privately()).await?;
        }
        let outlet = Outlet { to, ts };
        cx.job.save_later(OUTLET, Some(&outlet));
        Ok(outlet)
    }

    /// A failure is a result too, since the conversation that it happened in is kept.
    async fn consult(&self, conversation: &str, outlet: &Outlet) -> Result<(Result<Target, Problem>, Writes), Setback> {
        let (permit, store) = (self.permit, &self.cx.bot.store);
        let earlier = store.get::<Conversation>(conversation).await?.map(|conversation| conversation.0);
        let asked = self.cx.consultant.ask(permit, self.text, earlier.as_ref()).await?;

        let mut writes = Writes::default();
        if let Some(handle) = asked.conversation {
            writes.put(conversation, &Conversation(handle));
        }
        let (reply, fetched) = match asked.outcome {
            Ok(outcome) => outcome,
            Err(problem) => return Ok((Err(problem), writes)),
        };
        let thread = outlet.to.thread_of(&outlet.ts);
        let answer = Answer {
            id: store.unused_answer_id().await?,
            question: self.text.to_owned(),
            asker: self.cx.job.request.user.clone(),
            source: permit.name().clone(),
            ran_as: permit.ran_as(),
            asked_in: Some(self.taken.asked_in.clone()).filter(|asked_in| *asked_in != thread),
            thread,
            ts: outlet.ts.clone(),
            at: Timestamp::now(),
            reply,
            data: Some(permit.origin().await?.data),
            shared: false,
        };
        let run = match &fetched {
            Some(fetched) => {
                Some(keep_run(&new_run(permit, &answer.id, fetched, answer.at).await?, &fetched.table, &mut writes))
            }
            None => None,
        };
        writes.put(&answer.id, &answer);
        bookmark(&answer, self.question, &mut writes);
        Ok((Ok(Target { answer: answer.id, run }), writes))
    }

    async fn present(&self, target: &Target, Outlet { to, .. }: &Outlet) -> Result<(), Setback> {
        let (cx, permit) = (self.cx, self.permit.answered(target).await?);
        let result = match &target.run {
            Some(run) => Some(permit.result(run).await?),
            None => None,
        };
        let clearance = permit.clear_for(Audience::Channel(&to.channel)).await?;
        let card = cx.card(&permit, result.as_ref(), Occasion::Asked);
        let posted = cx.speaker.deliver(name(to), to, &card, clearance).await?;
        if to.thread.is_none() {
            // Again, in case the answer had to be posted anew.
            self.continue_under(&to.thread_of(&posted.ts)).await?;
            cx.job.save_result(NOTICED, self.notice(&words::answered_privately())).await?;
        }
        cx.speaker.complete(to, &posted, card, clearance).await
    }

    /// Lets replies under a private answer follow up on it, and stop it.
    async fn continue_under(&self, direct: &Thread) -> Result<(), Setback> {
        let record = ThreadRecord {
            source: Some(self.permit.name().clone()),
            askers: vec![self.cx.job.request.user.clone()],
            resets: 0,
            asked_in: Some(self.taken.conversation.clone()),
        };
        let mut writes = Writes::default();
        writes.put(direct, &record);
        self.cx.job.save_result_and_writes(CONTINUED_UNDER.of(direct), async { Ok(((), writes)) }).await
    }

    /// All that the thread sees of a private answer.
    async fn notice(&self, message: &Message) -> Result<(), Setback> {
        let shown = self.cx.speaker.show(REPLY, &(&self.question.thread).into(), message).await;
        or_go_without("a word in the thread", shown.map(drop))
    }
}

fn name(to: &Destination) -> &'static str {
    if to.thread.is_some() { REPLY } else { DIRECT }
}

/// Records each way in which people can name the answer. One without SQL is left out of most, so that a link to a
/// thread that began with a question back leads to what can be run.
fn bookmark(answer: &Answer, question: &Question, writes: &mut Writes) {
    let asker = || answer.asker.clone();
    let mut marks = vec![Mark::Recent(asker(), answer.at)];
    if answer.reply.query.is_some() {
        marks.extend(question.ts.as_ref().map(|ts| Mark::Message(question.thread.message(ts))));
        marks
            .extend([Mark::Thread(answer.thread.clone(), None), Mark::Channel(answer.thread.channel.clone(), asker())]);
        if let Some(asked_in) = &answer.asked_in {
            marks.extend([
                Mark::Thread(asked_in.clone(), Some(asker())),
                Mark::Channel(asked_in.channel.clone(), asker()),
            ]);
        }
    }
    let bookmark = Bookmark { target: Target { answer: answer.id.clone(), run: None }, at: answer.at };
    for mark in marks {
        writes.put(&mark, &bookmark);
    }
}
