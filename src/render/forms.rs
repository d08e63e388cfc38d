//! The forms: a watch, a name, and a comment with a thumbs-down. `intake::interaction` reads them back.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    blocks::{Line, plain_text, shorten},
    words::{self, Caveat},
};
use crate::model::{Answer, Column, Comparison, Direction, Name, Place, Request, Target, action};

// The fields.
pub const COMMENT: &str = "comment";
pub const NAME: &str = "name";
pub const WHEN: &str = "when";
pub const CONDITION: &str = "condition";
pub const COMPARISON: &str = "comparison";
pub const VALUE: &str = "value";
pub const RUNS: &str = "runs";
pub const BROADCAST: &str = "broadcast";

// The choices under `CONDITION`.
const ALWAYS: &str = "always";
pub const CHANGED: &str = "changed";
pub const ROWS: &str = "rows";
/// Followed by the name of one.
pub const COLUMN: &str = "column:";

const MAX_COLUMNS: usize = 90;
const MAX_OPTION_VALUE_BYTES: usize = 150;

/// What a form is about and where it was opened, which Slack hands back with the submission.
#[derive(Serialize, Deserialize)]
pub struct FormContext {
    pub target: Target,
    pub place: Option<Place>,
}

impl FormContext {
    pub fn new(target: Target, opened_by: &Request) -> Self {
        Self { target, place: opened_by.place.clone().map(|place| Place { response_url: None, ..place }) }
    }
}

pub fn watch(context: &FormContext, answer: &Answer, columns: &[Column], zone: &str, caveat: Option<Caveat>) -> Value {
    let mut numeric: Vec<&str> = Vec::new();
    for name in columns.iter().filter(|column| column.kind.is_numeric()).map(|column| column.name.as_str()) {
        let fits = (1..=MAX_OPTION_VALUE_BYTES - COLUMN.len()).contains(&name.len());
        if fits && !numeric.contains(&name) && numeric.len() < MAX_COLUMNS {
            numeric.push(name);
        }
    }
    let mut conditions = vec![
        option("When anything changes", CHANGED),
        option("After every run", ALWAYS),
        option("When there are rows", ROWS),
    ];
    conditions.extend(
        numeric.iter().map(|name| option(&format!("When {} …", shorten(name, 60)), &format!("{COLUMN}{name}"))),
    );

    let mut when =
        field(WHEN, "Run", json!({"type": "plain_text_input", "initial_value": "daily 09:00", "max_length": 100}));
    when["hint"] = plain_text(&format!(
        "For example: every 15m, daily 09:00, weekdays 09:00, mondays 09:00, monthly 15 09:00, monthly last 09:00. Times are in {zone}."
    ));
    let question = Line::default().bold(shorten(&answer.title(), 300)).block();
    let mut blocks = vec![question];
    blocks.extend(caveat.map(|caveat| caveat.line().block()));
    blocks.extend([when, field(CONDITION, "Post", choice("static_select", &conditions))]);
    if !numeric.is_empty() {
        let comparisons = [
            ("is below", Comparison::Below),
            ("is at most", Comparison::AtMost),
            ("equals", Comparison::Equal),
            ("is at least", Comparison::AtLeast),
            ("is above", Comparison::Above),
        ];
        let steps = [Direction::Rises, Direction::Falls, Direction::Moves].map(Direction::verb);
        let steps = steps.map(|verb| option(&format!("{verb} by this percentage or more"), verb));
        let comparisons = comparisons.map(|(label, comparison)| option(label, comparison.symbol()));
        blocks.extend([
            optional(field(COMPARISON, "… that column", choice("static_select", &[&comparisons[..], &steps].concat()))),
            optional(field(VALUE, "Value", json!({"type": "plain_text_input", "max_length": 60}))),
        ]);
    }
    blocks.push(optional(field(
        RUNS,
        "Only after this many runs in a row",
        json!({"type": "plain_text_input", "max_length": 10}),
    )));
    if !answer.thread.channel.is_direct() {
        let checkbox =
            json!({"type": "checkboxes", "options": [option("Also send each post to the channel", BROADCAST)]});
        blocks.push(optional(field(BROADCAST, "Posts go to the answer's thread", checkbox)));
    }
    blocks.push(Line::new(words::WAREHOUSE_TIME).context());
    modal(action::WATCH, "Watch this answer", "Watch", context, &blocks)
}

pub fn save(context: &FormContext, answer: &Answer) -> Value {
    let input =
        json!({"type": "plain_text_input", "max_length": Name::MAX_CHARS, "placeholder": plain_text("weekly-sales")});
    let mut name = field(NAME, "Name", input);
    name["hint"] = plain_text("Then /genie rerun and this name posts fresh rows, with what changed.");
    modal(
        action::SAVE,
        "Save this answer",
        "Save",
        context,
        &[Line::default().bold(shorten(&answer.title(), 300)).block(), name],
    )
}

pub fn comment(context: &FormContext, service: &str) -> Value {
    let input = json!({"type": "plain_text_input", "multiline": true, "max_length": 2000});
    let mut comment = optional(field(COMMENT, "What was wrong?", input));
    comment["hint"] =
        plain_text(&format!("Your rating has been noted. A comment goes to the people who look after {service}."));
    modal(action::FEEDBACK, "Add a comment", "Send", context, &[comment])
}

fn modal(id: &str, title: &str, submit: &str, context: &FormContext, blocks: &[Value]) -> Value {
    json!({
        "type": "modal",
        "callback_id": id,
        "title": plain_text(title),
        "submit": plain_text(submit),
        "close": plain_text("Cancel"),
        "private_metadata": json!(context).to_string(),
        "blocks": blocks,
    })
}

fn field(id: &str, label: &str, mut element: Value) -> Value {
    element["action_id"] = id.into();
    json!({"type": "input", "block_id": id, "label": plain_text(label), "element": element})
}

fn optional(mut field: Value) -> Value {
    field["optional"] = true.into();
    field
}

/// With the first option chosen.
fn choice(kind: &str, options: &[Value]) -> Value {
    json!({"type": kind, "options": options, "initial_option": options.first()})
}

fn option(label: &str, value: &str) -> Value {
    json!({"text": plain_text(&shorten(label, 75)), "value": value})
}
