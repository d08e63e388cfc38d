//! Reads questions about the shop, such as "top 3 products by revenue in 2025", and writes their SQL.
//!
//! One unknown word and the question is not understood: guessing would answer something that was not asked.

use std::collections::BTreeMap;

use super::{
    script::Kind,
    shop::{CHANNELS, PRODUCTS, REGIONS, today},
};

/// A measure or a dimension.
#[derive(Debug, PartialEq)]
pub struct Field {
    pub name: &'static str,
    pub kind: Kind,
    sql: &'static str,
    words: &'static [&'static str],
}

const fn field(name: &'static str, kind: Kind, sql: &'static str, words: &'static [&'static str]) -> Field {
    Field { name, kind, sql, words }
}

static MEASURES: [Field; 4] = [
    field("revenue", Kind::Decimal(2), "ROUND(SUM(amount), 2)", &["revenue", "sales"]),
    field("average_order", Kind::Decimal(2), "ROUND(AVG(amount), 2)", &["average order value", "average order"]),
    field("orders", Kind::Integer, "COUNT(*)", &["orders", "order count"]),
    field("units", Kind::Integer, "SUM(quantity)", &["units sold", "units", "quantity"]),
];

static DIMENSIONS: [Field; 9] = [
    field("region", Kind::Text, "region", &["region", "regions"]),
    field("product", Kind::Text, "product", &["product", "products"]),
    field("category", Kind::Text, "category", &["category", "categories"]),
    field("channel", Kind::Text, "channel", &["channel", "channels"]),
    field("customer", Kind::Text, "customer", &["customer", "customers"]),
    field("day", Kind::Date, "ordered_on", &["day", "days", "daily"]),
    field("week", Kind::Date, "DATE(ordered_on, '-6 days', 'weekday 1')", &["week", "weeks", "weekly"]),
    field("month", Kind::Date, "DATE(ordered_on, 'start of month')", &["month", "months", "monthly", "over time"]),
    field("year", Kind::Integer, "CAST(STRFTIME('%Y', ordered_on) AS INTEGER)", &["year", "years", "yearly"]),
];

/// Words that carry on from the last question even when a measure is named.
const CONTINUATIONS: [&str; 7] = ["and", "what about", "how about", "now", "only", "just", "same"];
const FILLER: &str = "a about and are break broken by did do down each for from give had has have how in instead is it \
    just many me much now number of only our per please s same show so far split that the there total us was we were what \
    which with";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query {
    pub measures: Vec<&'static Field>,
    pub dimensions: Vec<&'static Field>,
    /// By column.
    pub filters: BTreeMap<&'static str, Vec<&'static str>>,
    pub period: Option<Period>,
    pub top: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Period {
    Year(i16),
    LastDays(u32),
}

impl Query {
    /// `earlier` holds the conversation's other questions, which a follow-up refines.
    pub fn read(question: &str, earlier: &[String]) -> Option<Self> {
        let context =
            earlier.iter().fold(None, |context, question| Self::follow(question, context.clone()).or(context));
        Self::follow(question, context)
    }

    fn follow(question: &str, context: Option<Self>) -> Option<Self> {
        let question = question.to_lowercase();
        let words: Vec<_> = question.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let mut said = Self::default();
        let mut rest = words.as_slice();
        while !rest.is_empty() {
            rest = said.take(rest)?;
        }
        if said == Self::default() {
            return None;
        }
        let continues = said.measures.is_empty() || CONTINUATIONS.iter().any(|start| after(&words, start).is_some());
        Some(said.over(context.filter(|_| continues).unwrap_or_default()))
    }

    /// Takes one phrase from the front, and returns what is left.
    fn take<'a>(&mut self, words: &'a [&'a str]) -> Option<&'a [&'a str]> {
        if let Some((period, rest)) = period(words) {
            self.period = Some(period);
            return Some(rest);
        }
        if let ["top" | "best", rest @ ..] = words {
            let count = rest.first().and_then(|count| count.parse().ok());
            self.top = count.or(Some(5));
            return rest.get(usize::from(count.is_some())..);
        }
        for (known, chosen) in [(&MEASURES[..], &mut self.measures), (&DIMENSIONS[..], &mut self.dimensions)] {
            let named = |field: &'static Field| Some((field, field.words.iter().find_map(|name| after(words, name))?));
            if let Some((field, rest)) = known.iter().find_map(named) {
                add(chosen, field);
                return Some(rest);
            }
        }
        if let Some((column, value, rest)) =
            values().find_map(|(column, value)| Some((column, value, after(words, value)?)))
        {
            add(self.filters.entry(column).or_default(), value);
            // In "the North region", the last word asks for no breakdown.
            return after(rest, column).or(Some(rest));
        }
        words.split_first().filter(|(word, _)| FILLER.split(' ').any(|filler| filler == **word)).map(|(_, rest)| rest)
    }

    /// What was said, with the rest taken from `context`.
    fn over(mut self, mut context: Self) -> Self {
        if self.measures.is_empty() {
            self.measures = if context.measures.is_empty() { vec![&MEASURES[0]] } else { context.measures };
        }
        if self.dimensions.is_empty() {
            self.dimensions = context.dimensions;
            self.top = self.top.or(context.top);
        }
        context.filters.append(&mut self.filters);
        Self { filters: context.filters, period: self.period.or(context.period), ..self }
    }

    /// Whether rows come in order of time rather than of size.
    pub fn is_timeline(&self) -> bool {
        self.top.is_none() && self.dimensions.iter().any(|dimension| dimension.kind != Kind::Text)
    }

    pub fn columns(&self) -> Vec<(String, Kind)> {
        self.dimensions.iter().chain(&self.measures).map(|field| (field.name.to_owned(), field.kind)).collect()
    }

    pub fn sql(&self) -> String {
        let select = |field: &&Field| match field {
            Field { name, sql, .. } if name == sql => (*name).to_owned(),
            Field { name, sql, .. } => format!("{sql} AS {name}"),
        };
        let selected: Vec<_> = self.dimensions.iter().chain(&self.measures).map(select).collect();
        let mut lines = vec![format!("SELECT {}", selected.join(", ")), "FROM shop.orders".to_owned()];

        let filters = self.filters.iter().map(|(column, values)| match values.as_slice() {
            [value] => format!("{column} = '{value}'"),
            values => format!("{column} IN ('{}')", values.join("', '")),
        });
        let period = self.period.map(|period| match period {
            Period::Year(year) => format!("ordered_on BETWEEN '{year}-01-01' AND '{year}-12-31'"),
            Period::LastDays(1) => "ordered_on = DATE('now')".to_owned(),
            Period::LastDays(days) => format!("ordered_on > DATE('now', '-{days} days')"),
        });
        for (index, condition) in filters.chain(period).enumerate() {
            lines.push(format!("{} {condition}", if index == 0 { "WHERE" } else { "  AND" }));
        }

        if let (false, Some(measure)) = (self.dimensions.is_empty(), self.measures.first()) {
            let groups = self.dimensions.iter().map(|dimension| dimension.name).collect::<Vec<_>>().join(", ");
            let order = if self.is_timeline() { groups.clone() } else { format!("{} DESC", measure.name) };
            lines.extend([format!("GROUP BY {groups}"), format!("ORDER BY {order}")]);
            lines.extend(self.top.map(|count| format!("LIMIT {count}")));
        }
        lines.join("\n")
    }
}

fn period<'a>(words: &'a [&'a str]) -> Option<(Period, &'a [&'a str])> {
    match words {
        ["today", rest @ ..] => Some((Period::LastDays(1), rest)),
        ["this", "year", rest @ ..] => Some((Period::Year(today().year()), rest)),
        ["last", "year", rest @ ..] => Some((Period::Year(today().year() - 1), rest)),
        ["last" | "past", days, "days", rest @ ..] => Some((Period::LastDays(days.parse().ok()?), rest)),
        [year, rest @ ..] => Some((Period::Year(year.parse().ok().filter(|year| (2000..2100).contains(year))?), rest)),
        [] => None,
    }
}

/// Every value that a question can filter on, with its column.
fn values() -> impl Iterator<Item = (&'static str, &'static str)> {
    let goods = PRODUCTS.into_iter().flat_map(|(product, category, _)| [("product", product), ("category", category)]);
    goods.chain(REGIONS.map(|region| ("region", region))).chain(CHANNELS.map(|channel| ("channel", channel)))
}

/// The words after `phrase`, if they start with it.
fn after<'a>(words: &'a [&'a str], phrase: &str) -> Option<&'a [&'a str]> {
    phrase.split(' ').try_fold(words, |words, expected| {
        words.split_first().filter(|(word, _)| word.eq_ignore_ascii_case(expected)).map(|(_, rest)| rest)
    })
}

fn add<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sql(conversation: &[&str]) -> Option<String> {
        let (question, earlier) = conversation.split_last().unwrap();
        let earlier: Vec<_> = earlier.iter().map(|&question| question.to_owned()).collect();
        Query::read(question, &earlier).map(|query| query.sql().replace('\n', " "))
    }

    #[test]
    fn questions_and_follow_ups_become_sql() {
        let cases: [(&[&str], &str); 6] = [
            (&["How many orders?"], "SELECT COUNT(*) AS orders FROM shop.orders"),
            (
                &["Top 3 products in the North region"],
                "region = 'North' GROUP BY product ORDER BY revenue DESC LIMIT 3",
            ),
            (&["revenue by region", "only 2025"], "'2025-12-31' GROUP BY region ORDER BY revenue DESC"),
            (&["units in 2025", "huh?", "by month"], "'2025-12-31' GROUP BY month ORDER BY month"),
            (
                &["revenue by region", "what about orders?"],
                "COUNT(*) AS orders FROM shop.orders GROUP BY region ORDER BY orders DESC",
            ),
            (&["revenue by region in 2025", "orders"], "SELECT COUNT(*) AS orders FROM shop.orders"),
        ];
        for (conversation, end) in cases {
            let sql = sql(conversation).unwrap();
            assert!(sql.ends_with(end), "{conversation:?} gave {sql}");
        }
    }

    #[test]
    fn an_unknown_word_is_not_guessed_at() {
        for question in ["revenue by salesperson", "revenue except North", "what is it?", "", "'; DROP TABLE orders"] {
            assert_eq!(sql(&["revenue by region", question]), None, "{question}");
        }
    }
}
