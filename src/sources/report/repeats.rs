//! An agent may copy a query's rows or SQL into its text. The bot shows those itself, so the copies are cut.

use std::{cell::LazyCell, collections::HashSet, ops::Range};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use crate::{model::Table, sources::Answered};

/// The text without what the answers in `shown` have. A table of the agent's own making stays, like any other claim.
pub(super) fn left_out(text: &str, shown: &[Answered]) -> String {
    let (mut kept, mut from) = (String::new(), 0);
    for Range { start, end } in copies(text, shown) {
        kept += text.get(from..start).unwrap_or_default();
        kept.push('\n');
        from = end;
    }
    kept += text.get(from..).unwrap_or_default();
    let mut lines: Vec<_> = kept.lines().collect();
    lines.dedup_by(|line, before| line.is_empty() && before.is_empty());
    lines.join("\n").trim().to_owned()
}

fn copies(text: &str, shown: &[Answered]) -> Vec<Range<usize>> {
    let tables = shown.iter().filter_map(|part| Some(&part.fetched.as_ref()?.table));
    let results = LazyCell::new(|| tables.map(Contents::of).collect::<Vec<_>>());
    let queries: Vec<_> = shown.iter().filter_map(|part| Some(on_one_line(&part.reply.query.as_ref()?.sql))).collect();
    let (mut copies, mut lines, mut inner) = (Vec::new(), Vec::<Vec<String>>::new(), String::new());
    for (event, range) in Parser::new_ext(text, Options::ENABLE_TABLES).into_offset_iter() {
        match event {
            Event::Start(Tag::Table(_)) => lines.clear(),
            Event::Start(Tag::TableHead | Tag::TableRow) => lines.push(Vec::new()),
            Event::Start(Tag::TableCell | Tag::CodeBlock(_)) => inner.clear(),
            Event::Text(text) | Event::Code(text) => inner += &text,
            Event::End(TagEnd::TableCell) => lines.last_mut().into_iter().for_each(|line| line.push(bare(&inner))),
            Event::End(TagEnd::Table) if results.iter().any(|result| result.is_copied_in(&lines)) => copies.push(range),
            Event::End(TagEnd::CodeBlock) if is_among(&inner, &queries) => copies.push(range),
            _ => {}
        }
    }
    copies
}

/// What a result has, each part [`bare`].
struct Contents {
    names: HashSet<String>,
    values: HashSet<String>,
}

impl Contents {
    fn of(table: &Table) -> Self {
        Self {
            names: table.shape.columns.iter().map(|column| bare(&column.name)).collect(),
            values: table.rows.iter().flatten().flatten().map(|cell| bare(cell)).collect(),
        }
    }

    /// Whether a table has only its columns, or only its values.
    fn is_copied_in(&self, lines: &[Vec<String>]) -> bool {
        let Some((header, body)) = lines.split_first() else { return false };
        header.iter().all(|name| self.names.contains(name))
            || (!body.is_empty() && body.iter().flatten().all(|cell| cell.is_empty() || self.values.contains(cell)))
    }
}

/// A name or a value without its dress: `Total Sales` is `total_sales`, and `$1,200.50` is `1200.5`.
fn bare(text: &str) -> String {
    let kept: String = text.chars().filter(|c| c.is_alphanumeric() || "-.".contains(*c)).collect();
    match kept.parse::<f64>() {
        Ok(_) if kept.contains('.') => kept.trim_end_matches('0').trim_end_matches('.').to_owned(),
        _ => kept.to_lowercase(),
    }
}

/// The service may have put definitions before what the agent wrote, and a comment after it.
fn is_among(code: &str, queries: &[String]) -> bool {
    let code = on_one_line(code);
    (code.starts_with("select ") || code.starts_with("with ")) && queries.iter().any(|sql| sql.contains(&code))
}

fn on_one_line(sql: &str) -> String {
    words(sql).collect::<Vec<_>>().join(" ").to_lowercase()
}

pub(super) fn words(sql: &str) -> impl Iterator<Item = &str> {
    sql.trim_end_matches(|c: char| c == ';' || c.is_whitespace()).split_whitespace()
}
