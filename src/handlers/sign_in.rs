//! `/genie login` and `logout`, and work that waits for its person to sign in.

use std::time::Duration;

use jiff::Timestamp;

use super::{Cx, Outcome};
use crate::{
    access::{Pass, SIGN_IN_WITHIN, SourcePermit},
    jobs::Job,
    model::{Intent, Problem, Setback, SourceName},
    render::words,
};

/// When the waiting job sent its link.
const LINK_SENT: &str = "sign-in link";
/// The sign-in may end on another copy of the bot, so the job looks for it in the store.
const LOOK_AGAIN: Duration = Duration::from_secs(2);

pub(super) async fn login(cx: Cx<'_>, pass: &Pass<'_>, only: Option<&SourceName>) -> Outcome {
    let mut links = Vec::new();
    for offer in pass.offers(None).await? {
        if offer.as_asker && only.is_none_or(|only| *only == offer.name) {
            links.push((pass.sign_in_link(&offer.name).await?, offer.name));
        }
    }
    if links.is_empty() {
        return Err(Problem::NoSignInNeeded.into());
    }
    cx.tell(words::sign_in(&links, false)).await
}

pub(super) async fn logout(cx: Cx<'_>) -> Outcome {
    let was_signed_in = cx.job.once("signed out", cx.bot.gate.sign_out(cx.job)).await?;
    cx.tell(words::signed_out(was_signed_in)).await
}

/// Sends the person a link, once, and gives the setback with which the job waits for them, or gives up.
pub(super) async fn wait(cx: Cx<'_>, permit: &SourcePermit<'_>) -> Result<Setback, Setback> {
    if matches!(cx.job.request.intent, Intent::RunWatch(_)) {
        return Ok(Problem::NotSignedIn.into());
    }
    let send_link = async {
        let link = (permit.sign_in_link().await?, permit.name().clone());
        cx.whisper(&words::sign_in(&[link], true), false).await?;
        Ok(Timestamp::now())
    };
    let sent: Timestamp = cx.job.once(LINK_SENT, send_link).await?;
    let in_time = Timestamp::now().duration_since(sent).unsigned_abs() < SIGN_IN_WITHIN;
    Ok(if in_time { Setback::Wait(LOOK_AGAIN) } else { Problem::SignInTimedOut.into() })
}

/// The person has signed in, so if that lapses they need a new link.
pub fn forget_wait(job: &Job) {
    job.jot(LINK_SENT, None::<Timestamp>);
}
