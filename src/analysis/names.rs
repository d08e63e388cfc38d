//! What a column's name suggests, for when the SQL is silent.

use super::field::Period;
use crate::model::Kind;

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
    "num",
    "no",
    "nr",
    "nbr",
    "cd",
    "version",
    "seq",
    "flag",
    "lat",
    "latitude",
    "lon",
    "lng",
    "longitude",
];
/// These also end names that are run together, such as `orderid` and `o_custkey`.
const IDENTIFIER_ENDINGS: &[&str] = &["id", "key", "code", "number"];
const NOT_IDENTIFIERS: &[&str] =
    &["paid", "unpaid", "prepaid", "repaid", "postpaid", "android", "valid", "invalid", "void", "liquid", "hybrid"];
/// A name that starts with one of these is an amount however it ends: `count(order_id)`.
const AGGREGATES: &[&str] =
    &["count", "cnt", "sum", "total", "avg", "average", "mean", "median", "num", "n", "distinct"];
/// A word after one of these only qualifies the amount: `sales_last_year`, `orders_per_day`.
const QUALIFIERS: &[&str] =
    &["per", "by", "last", "this", "next", "prior", "previous", "prev", "current", "to", "over"];

const RANKS: &[&str] = &["rank", "ranking", "rnk", "rn", "rownum"];
const PERCENTAGES: &[&str] = &["pct", "percent", "percentage", "perc", "share", "rate"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hint {
    /// Or nothing else that is known.
    Amount,
    Calendar(Period),
    Identifier,
    Rank,
}

pub fn hint(name: &str, kind: Kind) -> Hint {
    let words = words(name);
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let is_whole = !matches!(kind, Kind::Decimal | Kind::Float);
    let is_identifier = |word| is_identifier(word, is_whole);
    match words[..] {
        [.., last] if is_whole && RANKS.contains(&last) => Hint::Rank,
        ["rank", ..] | ["row", "number" | "num"] if is_whole => Hint::Rank,
        [first, _, ..] if AGGREGATES.contains(&first) => Hint::Amount,
        [_, .., qualifier, last] if QUALIFIERS.contains(&qualifier) && (qualifier == "per" || !is_identifier(last)) => {
            Hint::Amount
        }
        // `previous_year` may hold a year or that year's sales, but only sales have a fraction.
        [qualifier, _] if !is_whole && QUALIFIERS.contains(&qualifier) => Hint::Amount,
        // A span of time, as in `revenue_last_30_day`.
        [_, .., span, last] if period(last).is_some() && span.bytes().all(|byte| byte.is_ascii_digit()) => Hint::Amount,
        ["day", "of", "month"] => Hint::Calendar(Period::Day),
        ["day", "of", "week" | "year"] | ["year", "month"] => Hint::Calendar(Period::Other),
        [first, "of", ..] | [.., first, "number" | "num" | "no" | "key"] if let Some(period) = period(first) => {
            Hint::Calendar(period)
        }
        [.., last] if let Some(period) = period(last) => Hint::Calendar(period),
        ["year", second] if is_whole && !AGGREGATES.contains(&second) && !second.ends_with('s') => {
            Hint::Calendar(Period::Year)
        }
        // The function's name stands for a column that was given none: `year(order_ts)`.
        [first, ..] if let Some(period) = period(first).filter(|_| name.contains('(') && words.len() <= 3) => {
            Hint::Calendar(period)
        }
        ["id" | "is" | "has", ..] => Hint::Identifier,
        [.., last] if is_identifier(last) => Hint::Identifier,
        _ => Hint::Amount,
    }
}

pub fn is_percentage(name: &str) -> bool {
    name.contains('%') || words(name).iter().any(|word| PERCENTAGES.contains(&word.as_str()))
}

/// Such as `name`, `c_name` or `album_title`.
pub fn is_name(name: &str) -> bool {
    words(name).last().is_some_and(|last| last.ends_with("name") || last == "title")
}

/// Whether the two say which thing of one sort it is: `brand` and `brand_id`, or `c_name` and `c_custkey`.
pub fn is_name_for(name: &str, id: &str) -> bool {
    let (mut thing, id) = (words(name), words(id));
    thing.pop_if(|last| last == "name" || last == "title");
    // Beside a bare `name`, `orderid` may be of something else.
    id.split_last().is_some_and(|(last, stem)| stem == thing && (!stem.is_empty() || last.len() <= 3))
}

/// As `o_orderkey` and `o_totalprice` do.
pub fn start_alike(one: &str, other: &str) -> bool {
    words(one).first() == words(other).first()
}

pub fn is_fiscal(name: &str) -> bool {
    words(name).iter().any(|word| word.starts_with("fiscal") || word == "financial" || word == "fy")
}

/// Such as `month_name` or `week_label`.
pub fn mentions_period(name: &str) -> bool {
    words(name).iter().any(|word| period(word.strip_suffix("name").unwrap_or(word)).is_some())
}

fn period(word: &str) -> Option<Period> {
    match word {
        "date" | "period" => Some(Period::Other),
        // In a name these are as likely to be units: `rain_mm`, `calls_minute`.
        "mm" | "dd" | "minute" => None,
        _ => Period::named(word).or(word.ends_with("year").then_some(Period::Year)),
    }
}

fn is_identifier(word: &str, is_whole: bool) -> bool {
    // `bid` and `mid` are prices if they have a fraction, and otherwise a table's initial and `id`.
    let is_word = NOT_IDENTIFIERS.contains(&word) || (!is_whole && matches!(word, "aid" | "bid" | "mid"));
    IDENTIFIERS.contains(&word) || (IDENTIFIER_ENDINGS.iter().any(|ending| word.ends_with(ending)) && !is_word)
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

    #[test]
    fn amounts_are_told_from_names() {
        let cases = [
            ("Amount", "sales|count(order_id)|amount_paid|sales_last_year|orders_per_day|number_of_orders|days_open"),
            ("Amount", "revenue_last_30_day|postpaid|revenue_per_sku|year_total|year_sales|rain_mm|売上|"),
            ("Calendar", "year|FISCAL_YEAR|orderMonth|day_of_week|year(order_ts)|week_number|year_of_birth"),
            ("Calendar", "year_built|yearmonth|date_key|d_moy"),
            ("Identifier", "id|customer_id|Order ID|orderId|USERID|o_custkey|zip|postal_code|invoice_no|id_client"),
            ("Identifier", "created_by_id|ship_to_zip|store_nbr|is_active|bid"),
            ("Rank", "rank|sales_rank|total_sales_rank|rnk|rank_in_region|row_number"),
        ];
        for (expected, names) in cases {
            for name in names.split('|') {
                assert!(format!("{:?}", hint(name, Kind::Integer)).starts_with(expected), "{name}");
            }
        }
        assert_eq!(["bid", "previous_year"].map(|name| hint(name, Kind::Decimal)), [Hint::Amount; 2]);
    }
}
