//! Looks settings up by name and notes each mistake, so that all of them can be reported together.
//!
//! A look-up that fails gives `None` and leaves a note. Callers therefore read every setting first, and only then
//! combine them with `?`.

use std::{
    cell::RefCell,
    path::{Path, PathBuf},
};

use secrecy::SecretString;
use toml::{Table, Value};

use super::{Input, input::is_variable_name, text, toml_text};

/// Every bad setting, a line each, with its remedy. No line holds a secret.
#[derive(Debug, thiserror::Error)]
#[error("the settings need changing:\n  {}", .0.join("\n  "))]
pub struct Mistakes(Vec<String>);

/// A value, or what is wrong with it and what to do. The complaint must not quote what may be a secret.
pub type Parsed<T> = Result<T, String>;

pub struct Reader<'a> {
    input: &'a Input,
    mistakes: RefCell<Vec<String>>,
}

impl<'a> Reader<'a> {
    pub fn run<T>(input: &'a Input, read: impl FnOnce(&Self) -> Option<T>) -> Result<T, Mistakes> {
        let reader = Self { input, mistakes: RefCell::default() };
        let value = read(&reader);
        let mistakes = reader.mistakes.into_inner();
        value.filter(|_| mistakes.is_empty()).ok_or(Mistakes(mistakes))
    }

    pub fn note(&self, name: &str, complaint: &str) {
        let line = format!("{name}: {complaint}");
        let mut mistakes = self.mistakes.borrow_mut();
        // Several sources may fall back on one bad variable.
        if !mistakes.contains(&line) {
            mistakes.push(line);
        }
    }

    pub fn variable(&self, name: &str) -> Field<'_> {
        Field { reader: self, name: name.to_owned(), state: self.lookup(name).map_or(State::Unset, State::text) }
    }

    /// A value from some other file.
    pub fn field(&self, name: String, text: &str) -> Field<'_> {
        Field { reader: self, name, state: State::text(text) }
    }

    /// The top of the settings file, which is empty if there is none.
    pub fn file(&self) -> Option<Section<'_>> {
        let Some((path, text)) = &self.input.file else { return Some(Section::empty(self)) };
        let table = toml_text::tidy(text).map_err(|line| (line, text::NOT_UTF8.to_owned())).and_then(|text| {
            text.parse::<Table>().map_err(|error| {
                // The error's own `Display` quotes the line.
                let line = text::line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
                (line, format!("not valid TOML ({})", error.message().replace('\n', "; ")))
            })
        });
        match table {
            Ok(table) => Some(Section::new(self, String::new(), table)),
            Err((line, complaint)) => {
                self.note(&format!("{}, line {line}", path.display()), &complaint);
                None
            }
        }
    }

    /// A path in the settings file starts from that file's folder.
    pub fn beside_file(&self, path: &str) -> PathBuf {
        self.input.file.as_ref().and_then(|(file, _)| file.parent()).unwrap_or(Path::new("")).join(path)
    }

    fn lookup(&self, name: &str) -> Option<&str> {
        self.input.variables.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// Numbers and booleans become text, so that `10`, `"10"` and `"${ROWS}"` are all read alike.
    fn text_of(&self, value: &Value) -> Parsed<String> {
        match value {
            Value::String(text) => self.expand(text),
            Value::Integer(number) => Ok(number.to_string()),
            Value::Boolean(flag) => Ok(flag.to_string()),
            other => Err(format!("write one text, whole number or boolean here, not this {}", other.type_str())),
        }
    }

    fn expand(&self, mut text: &str) -> Parsed<String> {
        let mut expanded = String::new();
        while let Some((before, after)) = text.split_once("${") {
            expanded.push_str(before);
            if before.ends_with('$') {
                expanded.push('{');
                text = after;
                continue;
            }
            let (name, rest) = after
                .split_once('}')
                .filter(|(name, _)| is_variable_name(name))
                .ok_or("write ${NAME} for a variable, or $${ for the characters ${")?;
            expanded.push_str(self.lookup(name).ok_or_else(|| format!("set the variable {name}, which it reads"))?);
            text = rest;
        }
        Ok(expanded + text)
    }
}

/// One table of the file. The keys that are asked for are the known ones: `finish` reports the rest.
pub struct Section<'a> {
    pub reader: &'a Reader<'a>,
    pub name: String,
    unread: Table,
    known: Vec<&'static str>,
}

impl<'a> Section<'a> {
    pub fn empty(reader: &'a Reader<'a>) -> Self {
        Self::new(reader, String::new(), Table::new())
    }

    fn new(reader: &'a Reader<'a>, name: String, unread: Table) -> Self {
        Self { reader, name, unread, known: Vec::new() }
    }

    pub fn field(&mut self, key: &'static str) -> Field<'a> {
        let value = self.take(key);
        self.field_of(self.name_of(key), value.as_ref())
    }

    /// A single value counts as a list of one.
    pub fn list<T>(&mut self, key: &'static str, parse: impl Fn(&str) -> Parsed<T>) -> Vec<T> {
        let values = match self.take(key) {
            Some(Value::Array(values)) => values,
            other => Vec::from_iter(other),
        };
        let entries = (1_usize..).zip(&values).filter_map(|(number, value)| {
            let field = self.field_of(format!("{}, entry {number}", self.name_of(key)), Some(value));
            // Skipping a blank entry could empty the list, and an empty list lets everybody in.
            field.required("fill it in or remove it").parse(&parse)
        });
        entries.collect()
    }

    pub fn section(&mut self, key: &'static str) -> Self {
        let value = self.take(key).unwrap_or_else(|| Table::new().into());
        self.section_of(key, value).unwrap_or_else(|| Self::new(self.reader, self.name_of(key), Table::new()))
    }

    /// The tables inside this one, by their keys, which the operator chooses.
    pub fn into_sections(mut self) -> Vec<(String, Self)> {
        let entries = std::mem::take(&mut self.unread).into_iter();
        entries.filter_map(|(key, value)| self.section_of(&key, value).map(|section| (key, section))).collect()
    }

    /// `hint` may know a key that belongs elsewhere.
    pub fn finish(self, hint: impl Fn(&str) -> Option<String>) {
        for key in self.unread.keys() {
            let remedy = hint(key).unwrap_or_else(|| suggest(key, &self.known));
            self.reader.note(&self.name_of(key), &format!("unknown key; {remedy}"));
        }
    }

    /// Whether a list that has yet to be read has anything in it, right or wrong.
    pub fn has_entries(&self, key: &str) -> bool {
        self.unread.get(key).is_some_and(|value| value.as_array().is_none_or(|entries| !entries.is_empty()))
    }

    pub fn knows(&self, key: &str) -> bool {
        self.known.contains(&key)
    }

    fn take(&mut self, key: &'static str) -> Option<Value> {
        self.known.push(key);
        self.unread.remove(key)
    }

    fn name_of(&self, key: &str) -> String {
        let dot = if self.name.is_empty() { "" } else { "." };
        format!("{}{dot}{}", self.name, key.escape_debug())
    }

    fn field_of(&self, name: String, value: Option<&Value>) -> Field<'a> {
        let state = match value.map(|value| self.reader.text_of(value)) {
            None => State::Unset,
            Some(Ok(text)) => State::text(&text),
            Some(Err(complaint)) => {
                self.reader.note(&name, &complaint);
                State::Noted
            }
        };
        Field { reader: self.reader, name, state }
    }

    fn section_of(&self, key: &str, value: Value) -> Option<Self> {
        let name = self.name_of(key);
        let Value::Table(table) = value else {
            self.reader.note(&name, &format!("this must be a table: put its keys under a line [{name}]"));
            return None;
        };
        Some(Self::new(self.reader, name, table))
    }
}

fn suggest(typed: &str, known: &[&str]) -> String {
    let typed = typed.to_lowercase();
    let likeness = known.iter().map(|key| (strsim::jaro_winkler(&typed, key), key));
    match likeness.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, key)) if likeness > 0.8 => format!("did you mean {key}?"),
        _ => format!("the keys here are {}", known.join(", ")),
    }
}

/// One variable or key, set or not.
pub struct Field<'a> {
    reader: &'a Reader<'a>,
    pub name: String,
    state: State,
}

enum State {
    Unset,
    Text(String),
    /// Wrong, and already reported.
    Noted,
}

impl State {
    fn text(text: &str) -> Self {
        match text.trim() {
            "" => Self::Unset,
            text => Self::Text(text.to_owned()),
        }
    }
}

impl Field<'_> {
    pub fn is_set(&self) -> bool {
        !matches!(self.state, State::Unset)
    }

    /// If neither is set, a key of a table is named along with its fallback.
    pub fn or(self, fallback: Self) -> Self {
        match (self.is_set(), fallback.is_set()) {
            (true, _) => self,
            (false, false) if self.name.contains('.') => {
                Self { name: format!("{} (or {})", self.name, fallback.name), ..self }
            }
            (false, _) => fallback,
        }
    }

    pub fn required(self, remedy: &str) -> Self {
        if !self.is_set() {
            self.note(&format!("not set; {remedy}"));
        }
        self
    }

    /// For a setting that would be ignored, which is worse than a mistake if the operator relies on it.
    pub fn forbid(&self, complaint: &str) {
        if self.is_set() {
            self.note(complaint);
        }
    }

    pub fn note(&self, complaint: &str) {
        self.reader.note(&self.name, complaint);
    }

    pub fn parse<T>(&self, parse: impl FnOnce(&str) -> Parsed<T>) -> Option<T> {
        let State::Text(text) = &self.state else { return None };
        parse(text).inspect_err(|complaint| self.note(complaint)).ok()
    }

    pub fn text(&self) -> Option<String> {
        self.parse(|text| Ok(text.to_owned()))
    }

    pub fn secret(&self) -> Option<SecretString> {
        self.text().map(SecretString::from)
    }

    /// One of a few words, in any letter case.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Option<T> {
        self.parse(|text| {
            let chosen = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
            chosen.map(|&(_, value)| value).ok_or_else(|| {
                let words: Vec<_> = choices.iter().map(|(word, _)| format!("\"{word}\"")).collect();
                format!("use {}", words.join(" or "))
            })
        })
    }

    pub fn flag(&self) -> bool {
        self.choice(&[("true", true), ("false", false)]).unwrap_or(false)
    }
}
