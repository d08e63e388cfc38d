//! The shape of each kind of reply that the trial saw: its fields and their types, and none of their contents.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    sync::Arc,
};

use parking_lot::Mutex;
use serde_json::Value;
use url::Url;

use super::spelling::pattern;
use crate::net::Observer;

/// Unfolding a larger reply would take many times its size.
const MAX_BYTES: usize = 8 << 20;
const MAX_FIELDS: usize = 300;
/// Their values are the services' own fixed words, which a bug report needs.
const FIXED_WORDS: [&str; 9] =
    ["code", "error_code", "format", "purpose", "role", "state", "status", "type", "type_name"];
/// Even the names of the fields inside these may be somebody's data.
const OPAQUE: [&str; 7] =
    ["blocks", "cortex_search_retrieval", "event_payload", "http_headers", "input", "metadata", "parameters"];
/// The fields that may hold rows.
const ROWS: [&str; 4] = ["data", "data_array", "records", "rows"];
/// In a path, each is followed by a name of the operator's.
const BEFORE_A_NAME: [&str; 3] = ["databases", "schemas", "agents"];

/// For each field, by its path, all that it has been seen to be.
type Fields = BTreeMap<String, BTreeSet<String>>;

/// By address and status.
#[derive(Default)]
pub struct Shapes(Arc<Mutex<BTreeMap<String, Fields>>>);

impl Shapes {
    pub fn observer(&self) -> Observer {
        let replies = self.0.clone();
        Arc::new(move |url, status, body| {
            let mut replies = replies.lock();
            let fields = replies.entry(format!("{} {}", route(url), status.as_u16())).or_default();
            match (body.len() <= MAX_BYTES).then(|| serde_json::from_slice(body)) {
                Some(Ok(json)) => describe(&json, "", url.path().trim_end_matches('/').ends_with("/items"), fields),
                Some(Err(_)) => note("", "no JSON".to_owned(), fields),
                None => note("", "too large to describe".to_owned(), fields),
            }
        })
    }
}

impl fmt::Display for Shapes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (reply, fields) in &*self.0.lock() {
            writeln!(f, "{reply}")?;
            for (path, kinds) in fields {
                let path = if path.is_empty() { "(the body)" } else { path.trim_start_matches('.') };
                writeln!(f, "    {path}: {}", Vec::from_iter(kinds.iter().map(String::as_str)).join(" | "))?;
            }
        }
        Ok(())
    }
}

/// The path alone, with a star for whatever may be an id or a secret.
fn route(url: &Url) -> String {
    let is_word = |part: &str| part.len() < 30 && part.chars().all(|c| c.is_ascii_alphabetic() || ".-:".contains(c));
    let is_api =
        url.path_segments().into_iter().flatten().any(|part| ["api", "v1", "oidc", ".well-known"].contains(&part));
    let part = |part| if is_api && (is_word(part) || ["v1", "v2", "2.0"].contains(&part)) { part } else { "*" };
    let segments: Vec<_> = [""].into_iter().chain(url.path_segments().into_iter().flatten()).collect();
    let shown =
        |&[before, segment]: &[_; 2]| format!("/{}", if BEFORE_A_NAME.contains(&before) { "*" } else { part(segment) });
    segments.array_windows().map(shown).collect()
}

/// In a list of items, the outer `data` holds no rows.
fn describe(json: &Value, path: &str, lists_items: bool, fields: &mut Fields) {
    let name = path.rsplit('.').next().unwrap_or_default();
    let holds_rows =
        ROWS.contains(&name.trim_end_matches("[]")) && path != ".data" && !(lists_items && path == ".data[]");
    match json {
        // Its fields are then the names of columns, or even cells.
        Value::Object(_) if holds_rows => note(path, kind(json).to_owned(), fields),
        // An array in an array is a row, and `str` is a cell of 2025.
        cell if path.ends_with("[][]") || name == "str" => {
            note(
                path,
                cell.as_str().map_or_else(|| kind(cell).to_owned(), |text| format!("<{}>", pattern(text))),
                fields,
            );
        }
        // Any other tool's result may have any fields.
        _ if OPAQUE.contains(&name) || (name == "json" && json.get("sql").is_none()) => {
            note(path, kind(json).to_owned(), fields)
        }
        Value::Array(items) if !items.is_empty() => {
            let path = format!("{path}[]");
            items.iter().for_each(|item| describe(item, &path, lists_items, fields));
        }
        Value::Object(inner) if !inner.is_empty() => {
            for (name, value) in inner {
                describe(
                    value,
                    &format!("{path}.{}", if is_identifier(name) { name } else { "*" }),
                    lists_items,
                    fields,
                );
            }
        }
        Value::String(word) if FIXED_WORDS.contains(&name) && is_identifier(word) => {
            note(path, format!("{word:?}"), fields)
        }
        _ => note(path, kind(json).to_owned(), fields),
    }
}

fn note(path: &str, kind: String, fields: &mut Fields) {
    const MOST_KINDS: usize = 12;
    if fields.len() < MAX_FIELDS || fields.contains_key(path) {
        let kinds = fields.entry(path.to_owned()).or_default();
        if kinds.len() < MOST_KINDS {
            kinds.insert(kind);
        }
    }
}

fn is_identifier(text: &str) -> bool {
    (1..=64).contains(&text.len()) && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

fn kind(json: &Value) -> &'static str {
    match json {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

#[cfg(test)]
mod tests {
    use reqwest::StatusCode;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_shape_has_fields_and_fixed_words_but_no_contents() {
        let shapes = Shapes::default();
        let reply = json!({
            "access_token": "hunter2",
            "status": {"state": "FAILED", "code": "Ada is no number"},
            "data": [["Ada", "1200.50", null, {"Ada": 1, "type": "Ada"}], {"status": "Ada"}],
            "result": {"data": {"Ada": {"role": "Ada"}}},
            "http_headers": {"hunter2": ""},
            "by@ada.example": [],
        });
        for (url, body) in [
            ("https://acme.example/api/2.0/spaces/01f1aa/query-result?token=hunter2", reply.to_string()),
            ("https://files.example/ada/rows?signature=hunter2", "Ada,1200.50".to_owned()),
        ] {
            shapes.observer()(&url.parse().unwrap(), StatusCode::OK, body.as_bytes());
        }
        insta::assert_snapshot!(shapes, @r#"
        /*/* 200
            (the body): no JSON
        /api/2.0/spaces/*/query-result 200
            *: array
            access_token: string
            data[]: object
            data[][]: <9.99> | <text> | null | object
            http_headers: object
            result.data: object
            status.code: string
            status.state: "FAILED"
        "#);
    }
}
