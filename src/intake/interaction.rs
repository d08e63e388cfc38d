//! Clicks, the message shortcut and submitted forms into requests.

use serde_json::{Value, json};

use super::{
    incoming::{Incoming, id, key},
    plan,
};
use crate::{
    config::WatchSettings,
    model::{Condition, Intent, MessageRef, Place, Plan, Pointer, Target, Threshold, Trigger, WatchMistake, action},
    render::{
        forms::{self, FormContext},
        words,
    },
};

pub fn read(payload: &Value, watches: WatchSettings) -> Option<Incoming> {
    let (place, intent) = match payload["type"].as_str()? {
        "block_actions" => (place(payload), click(payload)?),
        "message_action" if payload["callback_id"] == action::RERUN => {
            let place = place(payload)?;
            let ts = id(&payload["message_ts"]).or_else(|| id(&payload["message"]["ts"]))?;
            let message = MessageRef { channel: place.channel.clone(), ts };
            let pointer = Pointer::Message { message, root: id(&payload["message"]["thread_ts"]) };
            (Some(place), Intent::Rerun(pointer))
        }
        "view_submission" => {
            let view = &payload["view"];
            let context: FormContext = serde_json::from_str(view["private_metadata"].as_str()?).ok()?;
            match submission(view, context.target, watches)? {
                Ok(intent) => (context.place, intent),
                Err(errors) => return Some(Incoming::Mistakes(json!({"response_action": "errors", "errors": errors}))),
            }
        }
        _ => return None,
    };
    Some(Incoming::new(key("click", &payload["trigger_id"]), id(&payload["user"]["id"])?, place, intent))
}

/// `None` on the Home tab.
fn place(payload: &Value) -> Option<Place> {
    Some(Place {
        channel: id(&payload["container"]["channel_id"]).or_else(|| id(&payload["channel"]["id"]))?,
        thread: id(&payload["container"]["thread_ts"]).or_else(|| id(&payload["message"]["thread_ts"])),
        response_url: payload["response_url"].as_str().map(str::to_owned),
        shared: false,
    })
}

fn click(payload: &Value) -> Option<Intent> {
    let clicked = &payload["actions"][0];
    let (action_id, value) = (clicked["action_id"].as_str()?, clicked["value"].as_str()?);
    let (name, detail) = action_id.split_once(':').unwrap_or((action_id, ""));
    let trigger = || payload["trigger_id"].as_str().map(|trigger| Trigger(trigger.to_owned()));
    Some(match name {
        action::RERUN => Intent::Rerun(Pointer::Target(Target::parse(value)?)),
        action::CSV => Intent::Csv(Target::parse(value)?),
        action::SHARE => Intent::Share(Target::parse(value)?),
        action::WATCH => Intent::WatchForm { target: Target::parse(value)?, trigger: trigger()? },
        action::MORE => {
            let (target, from) = value.split_once('@')?;
            let turning_page = payload["container"]["is_ephemeral"] == true;
            Intent::More { target: Target::parse(target)?, from: from.parse().ok()?, turning_page }
        }
        action::SUGGEST => Intent::Suggest { answer: Target::parse(value)?.answer, index: detail.parse().ok()? },
        action::FEEDBACK => {
            let (rating, answer) = value.split_once(':')?;
            Intent::Rate {
                answer: Target::parse(answer)?.answer,
                good: rating == "good",
                comment: None,
                trigger: trigger(),
            }
        }
        action::SOURCE => Intent::Pick { held: id(&clicked["value"])?, source: detail.into() },
        action::EXAMPLE => {
            let (source, text) = value.split_once(':')?;
            Intent::Example { source: source.into(), text: text.to_owned() }
        }
        action::ASK => {
            let (channel, ts) = value.split_once('/')?;
            Intent::AskAfterAll(MessageRef { channel: id(&channel.into())?, ts: id(&ts.into())? })
        }
        action::UNWATCH => Intent::EndWatch(id(&clicked["value"])?),
        action::RESUME => Intent::ResumeWatch(id(&clicked["value"])?),
        _ => return None,
    })
}

/// What the form asks for, or its mistakes by field.
fn submission(view: &Value, target: Target, watches: WatchSettings) -> Option<Result<Intent, Value>> {
    let form = Form(&view["state"]["values"]);
    match view["callback_id"].as_str()? {
        action::FEEDBACK => {
            let comment = Some(form.text(forms::COMMENT).to_owned()).filter(|comment| !comment.is_empty())?;
            Some(Ok(Intent::Rate { answer: target.answer, good: false, comment: Some(comment), trigger: None }))
        }
        action::WATCH => Some(watch_plan(&form, watches).map(|plan| Intent::Watch { target, plan })),
        _ => None,
    }
}

fn watch_plan(form: &Form<'_>, watches: WatchSettings) -> Result<Plan, Value> {
    let schedule =
        plan::schedule(form.text(forms::WHEN), watches.min_interval).map_err(|mistake| (forms::WHEN, mistake));
    let condition = match form.text(forms::CONDITION) {
        forms::THRESHOLD => threshold(form).map(Condition::Threshold),
        _ if !form.text(forms::VALUE).is_empty() => Err((forms::VALUE, WatchMistake::UnusedValue)),
        forms::CHANGED => Ok(Condition::Changed),
        forms::ROWS => Ok(Condition::Rows),
        _ => Ok(Condition::Always),
    };
    match (schedule, condition) {
        (Ok(schedule), Ok(condition)) => {
            Ok(Plan { schedule, condition, broadcast: !form.text(forms::BROADCAST).is_empty() })
        }
        (schedule, condition) => {
            let mistakes = schedule.err().into_iter().chain(condition.err());
            Err(mistakes.map(|(field, mistake)| (field, words::watch_mistake(&mistake))).collect())
        }
    }
}

fn threshold(form: &Form<'_>) -> Result<Threshold, (&'static str, WatchMistake)> {
    let (column, comparison) = (form.text(forms::COLUMN), form.text(forms::COMPARISON));
    if column.is_empty() {
        return Err((forms::COLUMN, WatchMistake::Condition(String::new())));
    }
    Ok(Threshold {
        column: column.to_owned(),
        comparison: plan::comparison(comparison)
            .ok_or((forms::COMPARISON, WatchMistake::Condition(comparison.to_owned())))?,
        value: plan::number(form.text(forms::VALUE)).map_err(|mistake| (forms::VALUE, mistake))?,
    })
}

/// A form's state. Each field's block and element have the same id.
struct Form<'a>(&'a Value);

impl Form<'_> {
    /// What was typed or chosen; empty if nothing was.
    fn text(&self, field: &str) -> &str {
        let state = &self.0[field][field];
        let forms = [&state["value"], &state["selected_option"]["value"], &state["selected_options"][0]["value"]];
        forms.into_iter().find_map(Value::as_str).unwrap_or_default().trim()
    }
}
