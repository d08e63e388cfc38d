//! The made-up answer that the trial shows in Slack, in place of anybody's real rows.

use jiff::{Timestamp, ToSpan, civil::date};

use crate::{
    model::{
        Answer, Column, Context, FileId, Handle, Kind, Message, Query, RanAs, Reply, Run, Shape, Table, Target,
        Thought, Thread, UserId,
    },
    render::{self, Card, Occasion, Page, Style},
};

pub const SQL: &str = "SELECT day, SUM(amount) AS sales FROM made_up.orders GROUP BY day ORDER BY day";
pub const SERVICE: &str = "The trial";

pub struct Sample {
    answer: Answer,
    run: Run,
    pub table: Table,
}

impl Sample {
    /// The bot itself is the asker, so that nobody is notified.
    pub fn new(bot: &UserId, thread: &Thread, days: i32) -> Self {
        let (answer, table) = (answer(bot, thread), table(days));
        Self { run: run(&answer, &table), answer, table }
    }

    pub fn card(&self, picture: Option<&FileId>, style: Style) -> Message {
        let card = Card {
            standing: Default::default(),
            answer: &self.answer,
            service: SERVICE,
            result: Some((&self.run, &self.table)),
            occasion: Occasion::Asked,
            preview_rows: None,
            picture,
            thread_link: None,
        };
        render::answer(&card, style)
    }

    pub fn page(&self, style: Style) -> Message {
        let target = Target { answer: self.answer.id.clone(), run: Some(self.run.id.clone()) };
        let Table { shape, rows } = &self.table;
        render::page(&Page { sql: SQL, target: &target, shape, from: 0, rows, newer: false }, style)
    }
}

/// With every part that has a block of its own. No real answer's id has a vowel, so its buttons lead nowhere.
fn answer(bot: &UserId, thread: &Thread) -> Answer {
    let reply = Reply {
        prose: "These numbers are **made up**, and will be removed in a moment.".to_owned(),
        query: Some(Query { sql: SQL.to_owned(), ..Query::default() }),
        suggestions: vec!["And by month?".to_owned()],
        reasoning: vec![Thought { title: "Steps".to_owned(), text: "- Make up some days\n- Add them up".to_owned() }],
        rating: Some(Handle::default()),
        ..Reply::default()
    };
    Answer {
        id: "trial".into(),
        question: "Sales by day?".to_owned(),
        asker: bot.clone(),
        source: "trial".into(),
        ran_as: RanAs::Bot,
        thread: thread.clone(),
        ts: thread.root.clone(),
        asked_in: None,
        at: Timestamp::now(),
        reply,
        shared: false,
        parts: Vec::new(),
        part_of: None,
        lineage: Default::default(),
        context: Context::default(),
    }
}

fn run(answer: &Answer, table: &Table) -> Run {
    let shape = table.shape.clone();
    Run {
        id: "trial".into(),
        answer: answer.id.clone(),
        at: answer.at,
        shape,
        handle: Handle::default(),
        origin: None,
        rows_of: None,
    }
}

fn table(days: i32) -> Table {
    let dates = date(2025, 3, 3).series(1.day());
    let rows: Vec<_> = (0..days)
        .zip(dates)
        .map(|(nth, day)| vec![Some(day.to_string()), Some(format!("{}.25", 4000 + 35 * nth + 210 * (nth % 7)))])
        .collect();
    let columns = vec![Column::new("day", Kind::Date), Column::new("sales", Kind::Decimal)];
    Table { shape: Shape { columns, total: rows.len() as u64, ..Shape::default() }, rows }
}
