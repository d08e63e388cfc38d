//! Every row of a run, as a file that a spreadsheet opens safely.

use std::borrow::Cow;

use super::values::{is_plain_number, number};
use crate::model::{Column, Kind, Problem, Row};

const MAX_BYTES: usize = 50 << 20;
/// Without it, Excel reads UTF-8 as the local code page.
const BOM: &str = "\u{feff}";

/// A file that grows row by row, so that the rows need not be held as well.
pub struct Csv {
    writer: csv::Writer<Vec<u8>>,
    kinds: Vec<Kind>,
    rows: u64,
}

impl Csv {
    pub fn new(columns: &[Column]) -> Self {
        let writer = csv::WriterBuilder::new().flexible(true).terminator(csv::Terminator::CRLF).from_writer(BOM.into());
        let mut file = Self { writer, kinds: columns.iter().map(|column| column.kind).collect(), rows: 0 };
        write(&mut file.writer, columns.iter().map(|column| field(Kind::Text, &column.name)));
        file
    }

    pub fn push(&mut self, row: &Row) -> Result<(), Problem> {
        let cells = self.kinds.iter().zip(row);
        write(&mut self.writer, cells.map(|(&kind, cell)| field(kind, cell.as_deref().unwrap_or_default())));
        self.rows += 1;
        if self.writer.get_ref().len() > MAX_BYTES { Err(Problem::CsvTooLarge) } else { Ok(()) }
    }

    /// Not counting the header.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn finish(self) -> Vec<u8> {
        self.writer.into_inner().expect("writing to memory cannot fail")
    }
}

fn write<'a>(writer: &mut csv::Writer<Vec<u8>>, fields: impl Iterator<Item = Cow<'a, str>>) {
    let fields: Vec<_> = fields.collect();
    writer.write_record(fields.iter().map(|field| field.as_bytes())).expect("writing to memory cannot fail");
    writer.flush().expect("writing to memory cannot fail");
}

fn field(kind: Kind, text: &str) -> Cow<'_, str> {
    if is_plain_number(text) && (kind.is_numeric() || !text.starts_with('+')) {
        text.into()
    } else if let Some(value) = kind.is_numeric().then(|| number(text)).flatten() {
        value.normalized().to_plain_string().into()
    } else if is_formula(text) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

/// Spreadsheets skip leading space, and those set up for East Asia take the full-width signs too.
fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
