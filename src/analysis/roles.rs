//! Which numeric columns are amounts, and which only name something.
//!
//! The name and the type decide, never the values, so that two runs of one query always agree.

use crate::model::Column;

const CALENDAR: &[&str] =
    &["year", "yr", "fy", "quarter", "qtr", "month", "week", "weekday", "day", "dow", "date", "hour", "period"];
const IDENTIFIERS: &[&str] = &[
    "uuid",
    "sk",
    "pk",
    "sku",
    "ean",
    "upc",
    "isbn",
    "zip",
    "phone",
    "number",
    "num",
    "no",
    "nr",
    "nbr",
    "cd",
    "rank",
    "version",
    "lat",
    "latitude",
    "lon",
    "lng",
    "longitude",
];
/// These also end names that are run together, such as `orderid` and `o_custkey`.
const IDENTIFIER_ENDINGS: &[&str] = &["id", "key", "code"];
const NOT_IDENTIFIERS: &[&str] = &[
    "paid", "unpaid", "prepaid", "repaid", "postpaid", "android", "aid", "bid", "mid", "valid", "invalid", "void",
    "liquid", "hybrid",
];
/// A name that starts with one of these is an amount however it ends: `count(order_id)`.
const AGGREGATES: &[&str] =
    &["count", "cnt", "sum", "total", "avg", "average", "mean", "median", "num", "n", "distinct"];
/// A word after one of these only qualifies the amount: `sales_last_year`, `orders_per_day`.
const QUALIFIERS: &[&str] =
    &["per", "by", "last", "this", "next", "prior", "previous", "prev", "current", "to", "over"];

/// A numeric column that is not a year, an id or a code.
pub fn is_measure(column: &Column) -> bool {
    column.kind.is_numeric() && role(&column.name) == Role::Amount
}

/// Whether the column helps to tell which row this is. A rank does not: it moves with the measures.
pub fn is_key(column: &Column) -> bool {
    let is_rank = || words(&column.name).last().is_some_and(|word| word == "rank");
    !(is_measure(column) || (column.kind.is_numeric() && is_rank()))
}

/// Whether the name is that of a year, a month or the like.
pub fn is_calendar(column: &Column) -> bool {
    role(&column.name) == Role::Calendar
}

#[derive(PartialEq)]
enum Role {
    Amount,
    Calendar,
    Identifier,
}

fn role(name: &str) -> Role {
    let words = words(name);
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let is_calendar = |word: &str| {
        CALENDAR.contains(&word) || word.ends_with("year") || word == "yearmonth" || word.starts_with("dayof")
    };
    match words[..] {
        [first, _, ..] if AGGREGATES.contains(&first) => Role::Amount,
        [_, .., qualifier, last] if QUALIFIERS.contains(&qualifier) && (qualifier == "per" || !is_identifier(last)) => {
            Role::Amount
        }
        // A span of time, as in `revenue_last_30_day`.
        [_, .., span, last] if is_calendar(last) && span.bytes().all(|byte| byte.is_ascii_digit()) => Role::Amount,
        ["year", second] if second.ends_with("ed") || second == "built" => Role::Calendar,
        [.., last] if is_calendar(last) => Role::Calendar,
        [first, "of", ..] | [.., first, "number" | "num" | "no" | "key"] if is_calendar(first) => Role::Calendar,
        // The function's name stands for a column that was given none: `year(order_ts)`.
        [first, ..] if is_calendar(first) && name.contains('(') && words.len() <= 3 => Role::Calendar,
        ["id", ..] => Role::Identifier,
        [.., last] if is_identifier(last) => Role::Identifier,
        _ => Role::Amount,
    }
}

fn is_identifier(word: &str) -> bool {
    IDENTIFIERS.contains(&word)
        || (IDENTIFIER_ENDINGS.iter().any(|ending| word.ends_with(ending)) && !NOT_IDENTIFIERS.contains(&word))
}

/// The words of `order_id`, `Order ID` or `orderId`, in lower case.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower_case = false;
    for character in name.chars() {
        if character.is_uppercase() && after_lower_case {
            spaced.push(' ');
        }
        after_lower_case = character.is_lowercase();
        spaced.push(if character.is_alphanumeric() { character } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Kind;

    fn column(name: &str, kind: Kind) -> Column {
        Column::new(name, kind)
    }

    #[test]
    fn amounts_are_told_from_names() {
        let amounts = "sales|count(order_id)|amount_paid|sales_last_year|orders_per_day|number_of_orders|days_open|revenue_last_30_day|postpaid|revenue_per_sku|売上|";
        let calendar = "year|FISCAL_YEAR|orderMonth|day_of_week|year(order_ts)|week_number|year_of_birth|year_built|yearmonth|date_key";
        let identifiers = "id|customer_id|Order ID|orderId|USERID|o_custkey|zip|postal_code|invoice_no|rank|id_client|created_by_id|ship_to_zip|store_nbr";
        for (names, expected) in [(amounts, (true, false)), (calendar, (false, true)), (identifiers, (false, false))] {
            for name in names.split('|') {
                let column = column(name, Kind::Integer);
                assert_eq!((is_measure(&column), is_calendar(&column)), expected, "{name}");
            }
        }
        assert!(!is_measure(&column("sales", Kind::Text)));
    }
}
