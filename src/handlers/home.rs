//! Finding one's way: the Home tab, help, and the list of sources.

use super::{Cx, Outcome, done, route};
use crate::{
    access::Pass,
    model::{ChannelId, Setback, Thread},
    render::{
        home::{self, Home},
        words::{self, SourceInfo},
    },
    store::Watches,
};

pub(super) async fn publish(cx: Cx<'_>, pass: &Pass<'_>) -> Outcome {
    let slack = &cx.bot.slack;

    let answers = pass.recent(home::MAX_QUESTIONS).await?;
    let watches = cx.bot.store.watches(Watches::Of(pass.user()), 1000).await?;
    let home = Home {
        bot: &slack.me.user_id,
        answers: answers.iter().map(|answer| (answer, slack.link_to(answer))).collect(),
        watches: watches.iter().map(|watch| (watch, slack.link_to(&watch.answer))).collect(),
        sources: &offered(cx, pass, None).await?,
    };
    slack.publish_home(pass.user(), &home::view(&home)).await?;
    done()
}

/// In `thread` for all to read, or else privately.
pub(super) async fn help(cx: Cx<'_>, pass: &Pass<'_>, thread: Option<&Thread>) -> Outcome {
    let help = words::help(&cx.bot.slack.me.user_id, &offered(cx, pass, None).await?);
    let Some(thread) = thread else { return cx.tell(help).await };
    cx.speaker.post("reply", &thread.into(), &help).await?;
    done()
}

pub(super) async fn sources(cx: Cx<'_>, pass: &Pass<'_>) -> Outcome {
    let channel = cx.job.request.place.as_ref().map(|place| &place.channel);
    cx.tell(words::sources(&offered(cx, pass, channel).await?)).await
}

async fn offered(cx: Cx<'_>, pass: &Pass<'_>, channel: Option<&ChannelId>) -> Result<Vec<SourceInfo>, Setback> {
    let settings = &*cx.bot.settings;
    let usual = channel.map_or(settings.default_source.as_ref(), |channel| route::usual(settings, channel));
    let describe = |offer: crate::access::Offer| SourceInfo {
        usual: usual == Some(&offer.name),
        private: settings.sources.get(&offer.name).is_some_and(|source| source.private),
        as_asker: offer.as_asker,
        service: offer.service,
        name: offer.name,
    };
    Ok(pass.offers(channel).await?.into_iter().map(describe).collect())
}
