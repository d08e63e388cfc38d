//! The last word on a failure.

use super::{Speaker, answer::DELIVERED, post::Posted};
use crate::{
    jobs::Step,
    model::{Problem, Setback},
    render::{Message, words},
};

const EXPLAINED: Step<Posted> = Step::new("explained");

impl Speaker<'_> {
    /// Ends the job's placeholder, if it has one. False if the person has yet to be told why.
    pub async fn explain_in_placeholder(self, problem: &Problem, sentence: &Message) -> Result<bool, Setback> {
        let delivered = self.job.saved(&DELIVERED)?.is_some();
        let in_vain = delivered || matches!(problem, Problem::CannotSpeak(_));
        let Some(placeholder) = self.placeholder()?.filter(|_| !in_vain) else { return Ok(false) };
        // Why a person was refused is their own affair.
        let public = !matches!(problem, Problem::Refused(_));
        let shown = if public { sentence } else { &words::not_answered() };
        let posted = match self.job.save_result(EXPLAINED, self.show(&placeholder.name, &placeholder.to, shown)).await {
            Err(Setback::Declined(_) | Setback::Permanent(_)) => return Ok(false),
            posted => posted?,
        };
        if public && *problem != Problem::Stopped {
            self.nudge(&placeholder.to, &posted, false).await?;
        }
        self.have_the_last_word(shown).await?;
        Ok(public)
    }
}
