//! A message in each of the forms that it can step down to.

use tracing::warn;

use crate::{
    render::{self, Message, Style},
    slack::SlackError,
};

pub trait Speech: Sync {
    fn render(&self, style: Style) -> Message;
}

impl Speech for Message {
    fn render(&self, style: Style) -> Message {
        self.styled(style)
    }
}

impl Speech for render::Card<'_> {
    fn render(&self, style: Style) -> Message {
        render::answer(self, style)
    }
}

impl Speech for render::Page<'_> {
    fn render(&self, style: Style) -> Message {
        render::page(self, style)
    }
}

/// Slack refuses a whole message for one block that it dislikes.
pub async fn step_down<T, Sent>(speech: &dyn Speech, send: impl Fn(Message) -> Sent) -> Result<(T, Style), SlackError>
where
    Sent: Future<Output = Result<T, SlackError>>,
{
    for style in [Style::Rich, Style::Classic] {
        match send(speech.render(style)).await {
            Err(error) if error.is_bad_blocks() => warn!(%error, ?style, "stepping down to a simpler message"),
            sent => return Ok((sent?, style)),
        }
    }
    Ok((send(speech.render(Style::Plain)).await?, Style::Plain))
}
