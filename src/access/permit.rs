//! The proofs that open a source or a stored answer.

use std::sync::Arc;

use super::{Pass, require, vault::PersonalTokens};
use crate::{
    model::{
        Answer, ChannelId, Handle, Pointer, Problem, Query, RanAs, Refusal, Run, RunId, Setback, SourceName, Table,
        Target, Watch,
    },
    sources::{Asked, Credentials, Fetched, Identity, Journal, Profile, RowSink, Source},
};

#[derive(Clone)]
pub struct SourcePermit<'a> {
    pass: &'a Pass<'a>,
    name: SourceName,
    source: &'a Arc<dyn Source>,
    /// Present exactly when the source runs as the asker.
    tokens: Option<PersonalTokens>,
}

pub struct AnswerPermit<'a> {
    source: SourcePermit<'a>,
    answer: Answer,
    run: Option<Run>,
}

impl Pass<'_> {
    /// For answers that will stand in `channel`, or be asked for there.
    pub async fn source(&self, name: &SourceName, channel: &ChannelId) -> Result<SourcePermit<'_>, Setback> {
        self.gate.check_channel(channel, false).await?;
        require(self.may_use(name, Some(channel)).await?, Refusal::SourceNotListed(name.clone()))?;
        let source = self.gate.sources.get(name).ok_or(Problem::SourceChanged)?;
        let tokens = match source.sign_in() {
            Some(sign_in) => Some(self.gate.vault()?.tokens_of(self.user(), sign_in.realm(), source)),
            None => None,
        };
        Ok(SourcePermit { pass: self, name: name.clone(), source, tokens })
    }

    pub async fn answer(&self, pointer: &Pointer) -> Result<AnswerPermit<'_>, Setback> {
        let mut permit = self.permit(self.read(pointer).await?).await?;
        if let Some(run) = self.resolve(pointer).await?.run {
            permit.run = self.gate.archive.run(&run).await?.filter(|run| run.answer == permit.answer.id);
        }
        Ok(permit)
    }

    /// For the watch's owner alone.
    pub async fn watched(&self, watch: &Watch) -> Result<AnswerPermit<'_>, Setback> {
        require(watch.owner == *self.user(), Refusal::OtherIdentity(Some(watch.owner.clone())))?;
        self.check_can_see(&watch.answer).await?;
        self.permit(watch.answer.clone()).await
    }

    async fn permit(&self, answer: Answer) -> Result<AnswerPermit<'_>, Setback> {
        let source = self.source(&answer.source, &answer.asking_thread().channel).await?;
        // The SQL and its rows belong to the identity that ran it, even after the settings have changed.
        let other = match &answer.ran_as {
            RanAs::Person(person) if person != self.user() => Some(person.clone()),
            _ => None,
        };
        require(source.ran_as() == answer.ran_as, Refusal::OtherIdentity(other))?;
        self.gate.audit.allowed(self.job, Some(&answer)).await?;
        Ok(AnswerPermit { source, answer, run: None })
    }
}

impl<'a> SourcePermit<'a> {
    pub fn name(&self) -> &SourceName {
        &self.name
    }

    pub fn profile(&self) -> &Profile {
        self.source.profile()
    }

    pub fn ran_as(&self) -> RanAs {
        if self.tokens.is_some() { RanAs::Person(self.pass.user().clone()) } else { RanAs::Bot }
    }

    /// Answers go to the asker's direct messages.
    pub fn is_private(&self) -> bool {
        self.pass.gate.settings.sources.get(&self.name).is_some_and(|source| source.private)
    }

    /// `Problem::NotSignedIn` if the source needs a sign-in that the person lacks.
    pub async fn check_signed_in(&self) -> Result<(), Setback> {
        match &self.tokens {
            Some(tokens) => tokens.token(None).await.map(drop),
            None => Ok(()),
        }
    }

    pub async fn sign_in_link(&self) -> Result<url::Url, Setback> {
        self.pass.sign_in_link(&self.name).await
    }

    pub async fn ask(
        &self,
        question: &str,
        conversation: Option<&Handle>,
        journal: &dyn Journal,
    ) -> Result<Asked, Setback> {
        self.source.ask(self.identity(), question, conversation, journal).await
    }

    pub async fn cancel(&self, note: &Handle) -> Result<(), Setback> {
        self.source.cancel(self.identity(), note).await
    }

    /// The answer that the person has just been given through this permit.
    pub async fn answered(&self, target: &Target) -> Result<AnswerPermit<'a>, Setback> {
        let gate = self.pass.gate;
        let answer = gate.archive.answer(&target.answer).await?;
        let answer = answer
            .filter(|answer| answer.asker == *self.pass.user() && answer.source == self.name)
            .ok_or(Problem::UnknownAnswer)?;
        gate.audit.allowed(self.pass.job, Some(&answer)).await?;
        Ok(AnswerPermit { source: self.clone(), answer, run: None })
    }

    fn identity(&self) -> Identity<'_> {
        self.tokens.as_ref().map_or(Identity::Bot, |tokens| Identity::Person(tokens))
    }
}

impl AnswerPermit<'_> {
    pub fn source(&self) -> &SourcePermit<'_> {
        &self.source
    }

    pub fn answer(&self) -> &Answer {
        &self.answer
    }

    pub fn query(&self) -> Result<&Query, Problem> {
        self.answer.reply.query.as_ref().ok_or(Problem::NoSql)
    }

    /// The run that the person pointed at, if it is still known.
    pub fn run(&self) -> Option<&Run> {
        self.run.as_ref()
    }

    /// The first rows of that run, if they are still kept.
    pub async fn kept_rows(&self) -> Result<Option<Table>, Setback> {
        let Some(run) = &self.run else { return Ok(None) };
        Ok(self.archive().rows(run).await?)
    }

    /// Another run of the same answer, with whatever rows are still kept.
    pub async fn result(&self, id: &RunId) -> Result<(Run, Table), Setback> {
        let run =
            self.archive().run(id).await?.filter(|run| run.answer == self.answer.id).ok_or(Problem::RowsExpired)?;
        let table =
            self.archive().rows(&run).await?.unwrap_or_else(|| Table { shape: run.shape.clone(), rows: Vec::new() });
        Ok((run, table))
    }

    pub async fn baseline(&self, watch: &Watch) -> Result<Option<Table>, Setback> {
        require(watch.answer.id == self.answer.id, Refusal::NotMember)?;
        Ok(self.archive().baseline(watch).await?)
    }

    pub async fn execute(&self, journal: &dyn Journal) -> Result<Fetched, Setback> {
        self.source.source.run(self.source.identity(), self.query()?, journal).await
    }

    /// Reads rows from the source. `result` is of a run of this answer.
    pub async fn read_rows(&self, result: &Handle, from: u64, sink: &mut dyn RowSink) -> Result<(), Setback> {
        self.source.source.rows(self.source.identity(), result, from, sink).await
    }

    pub async fn rate(&self, good: bool, comment: Option<&str>) -> Result<(), Setback> {
        let Some(reply) = &self.answer.reply.rating else { return Ok(()) };
        self.source.source.rate(self.source.identity(), reply, good, comment).await
    }

    fn archive(&self) -> &crate::store::Archive {
        &self.source.pass.gate.archive
    }
}
