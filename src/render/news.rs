//! What a re-run or a watch has found.

use super::{
    blocks::Line,
    card::{Card, News, Occasion},
    changes::{row_list, tell},
    draft::Draft,
    format::Format,
    markdown::Prose,
    values::{counted, digits, excerpt, number},
};
use crate::{
    analysis::Reading,
    model::{Table, Threshold, cell},
};

pub fn news(draft: &mut Draft, card: &Card, reading: &Reading) {
    match card.occasion {
        Occasion::Asked | Occasion::Shared { .. } => {}
        Occasion::Rerun { changes: None, .. } => {
            draft.note(&Line::new("The earlier rows are no longer kept, so there is nothing to compare with."));
        }
        Occasion::Rerun { changes: Some(changes), .. } => tell(draft, changes),
        Occasion::Watched { news, .. } => match news {
            News::Report(None) => {}
            News::Report(Some(changes)) | News::Changed(changes) => tell(draft, changes),
            News::ChangedUnseen => draft.line(
                &Line::default()
                    .bold("The rows have changed.")
                    .text(" There are too many to show where; the CSV has them all."),
            ),
            News::Rows => draft.line(&Line::default().bold("The query now returns rows.")),
            News::Crossed { threshold, matching } => match card.result {
                Some((_, all)) if all.shape.columns == matching.shape.columns => {
                    crossed(draft, threshold, matching, Format::all(reading, all.rows.iter().chain(&matching.rows)));
                }
                _ => {
                    let reading = Reading::new(card.answer.sql(), &matching.shape.columns);
                    crossed(draft, threshold, matching, Format::all(&reading, &matching.rows));
                }
            },
        },
    }
}

fn crossed(draft: &mut Draft, threshold: &Threshold, matching: &Table, mut formats: Vec<Format>) {
    // Rounded, 999.9999999 would seem not to be under 1,000.
    if let (Ok(at), Some(limit)) = (threshold.locate(&matching.shape.columns), number(&threshold.value)) {
        let values = matching.rows.iter().filter_map(|row| number(cell(row, at)?));
        formats[at] = values.fold(formats[at], |format, value| format.telling_apart(&value, &limit));
    }
    let limit = number(&threshold.value).map_or_else(|| threshold.value.clone(), |limit| digits(&limit, true));
    let (column, limit) = (draft.excerpt(&threshold.column, 60), excerpt(&limit, 70));
    let condition = format!("{column} {} {limit}", threshold.comparison.symbol());
    let title =
        Line::default().bold(condition).text(format!(" now holds for {}", counted(matching.shape.total, "row")));
    let list = row_list(draft, "", &formats, &matching.rows, matching.shape.total);
    draft.prose(&Prose::bullets(list).under(title));
}
