//! Refuses SQL that would change something. It backs up a read-only role and cannot replace one, since it does
//! not see inside functions.

use std::ops::ControlFlow;

use sqlparser::{
    ast::{Query, Select, Statement, Visit, Visitor},
    dialect::SnowflakeDialect,
    parser::Parser,
    tokenizer::{Token, Tokenizer},
};

/// Dropping a syntax tree takes stack in proportion to its depth, so longer SQL is judged by its words.
const MAX_PARSED_TOKENS: usize = 4000;

/// Words that have no place in a query, unless as a function's name or part of a longer name.
const WRITING_WORDS: &[&str] = &[
    "ALTER",
    "CALL",
    "CREATE",
    "DELETE",
    "DROP",
    "EXECUTE",
    "GRANT",
    "INSERT",
    "INTO",
    "PROCEDURE",
    "REVOKE",
    "TRUNCATE",
    "UPDATE",
];

/// The error says what was found.
pub(super) fn check(sql: &str) -> Result<(), String> {
    // The parser does not end a comment at a lone carriage return and Snowflake may, so both readings must pass.
    if sql.contains('\r') {
        check(&sql.replace('\r', "\n"))?;
    }
    let mut tokens = Tokenizer::new(&SnowflakeDialect, sql).tokenize().map_err(|_| "It could not be read as SQL.")?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    while tokens.pop_if(|token| *token == Token::SemiColon).is_some() {}
    if tokens.contains(&Token::SemiColon) {
        return Err("It holds more than one statement.".to_owned());
    }
    // In Snowflake `->>` chains statements, whereas the parser takes it for an operator.
    tokens.split(|token| *token == Token::LongArrow).try_for_each(check_statement)
}

fn check_statement(tokens: &[Token]) -> Result<(), String> {
    check_calls(tokens)?;
    match tokens.iter().find(|token| **token != Token::LParen).and_then(keyword).as_deref() {
        Some("SELECT" | "WITH") => {}
        Some("SHOW" | "DESCRIBE" | "DESC") => return Ok(()),
        Some(other) => return Err(format!("It starts with {other}.")),
        None => return Err("It is not a query.".to_owned()),
    }
    let parsed = (tokens.len() <= MAX_PARSED_TOKENS)
        .then(|| Parser::new(&SnowflakeDialect).with_tokens(tokens.to_vec()).parse_statements().ok());
    match parsed.flatten() {
        Some(statements) if statements.len() == 1 => statements.visit(&mut Writes).break_value().map_or(Ok(()), Err),
        // Snowflake's grammar is ahead of the parser's, and a read must not be refused for that.
        _ => check_words(tokens),
    }
}

/// Breaks at the first part of a query that writes.
struct Writes;

impl Visitor for Writes {
    type Break = String;

    fn pre_visit_statement(&mut self, statement: &Statement) -> ControlFlow<String> {
        refuse_if(!matches!(statement, Statement::Query(_)), "It holds a statement that is not a query.")
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<String> {
        refuse_if(!query.locks.is_empty(), "It locks rows.")
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<String> {
        refuse_if(select.into.is_some(), "It selects INTO something.")
    }
}

fn refuse_if(found: bool, reason: &str) -> ControlFlow<String> {
    if found { ControlFlow::Break(reason.to_owned()) } else { ControlFlow::Continue(()) }
}

/// Built-in functions that act, or that run SQL or call a function named in a string.
fn check_calls(tokens: &[Token]) -> Result<(), String> {
    for (index, token) in tokens.iter().enumerate() {
        let Token::Word(word) = token else { continue };
        let name = word.value.to_uppercase();
        let acts = match (name.as_str(), tokens.split_at(index)) {
            ("NEXTVAL", ([.., Token::Period], _))
            | ("IDENTIFIER", (_, [_, Token::LParen, _, Token::RParen, Token::LParen, ..]))
            | ("GETNEXTVAL" | "TO_QUERY", (_, [_, Token::LParen, ..])) => true,
            (name, (_, [_, Token::LParen, ..])) => {
                name.starts_with("SYSTEM$") && !["SYSTEM$TYPEOF", "SYSTEM$STREAM_HAS_DATA"].contains(&name)
            }
            _ => false,
        };
        if acts {
            return Err(format!("It calls {name}."));
        }
    }
    Ok(())
}

fn check_words(tokens: &[Token]) -> Result<(), String> {
    for (index, token) in tokens.iter().enumerate() {
        let Some(word) = keyword(token).filter(|word| WRITING_WORDS.contains(&word.as_str())) else { continue };
        match (word.as_str(), tokens.split_at(index)) {
            (_, ([.., Token::Period | Token::Colon], _) | (_, [_, Token::Period, ..]))
            | ("INSERT" | "TRUNCATE", (_, [_, Token::LParen, ..])) => {}
            // These are not reserved, so may be a column's name. MERGE shows by its INTO.
            ("CALL" | "EXECUTE" | "PROCEDURE", (_, [_, after @ ..])) if !starts_a_call(after) => {}
            _ => return Err(format!("It holds {word}.")),
        }
    }
    Ok(())
}

/// `PROCEDURE (`, `CALL name(`, `CALL schema.name(` or `EXECUTE IMMEDIATE`, from their second token on.
fn starts_a_call(tokens: &[Token]) -> bool {
    const CLAUSES: [&str; 6] = ["FROM", "METRICS", "WHERE", "AND", "OR", "IN"];
    match tokens {
        [Token::LParen, ..] => true,
        [first, second, ..] => match keyword(first).as_deref() {
            Some("IMMEDIATE") => true,
            Some(word) if CLAUSES.contains(&word) => false,
            _ => matches!((first, second), (Token::Word(_), Token::LParen | Token::Period)),
        },
        _ => false,
    }
}

/// A word without quotes, in upper case.
fn keyword(token: &Token) -> Option<String> {
    match token {
        Token::Word(word) if word.quote_style.is_none() => Some(word.value.to_uppercase()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::select};

    use super::*;

    #[test]
    fn reads_pass() {
        for sql in [
            "SELECT 1\n -- Generated by Cortex Analyst (request_id: 1)\n;",
            "with a as (select 1) select * from a\r\n;",
            "(SELECT 1) UNION ALL (SELECT 2)",
            "SELECT * FROM SEMANTIC_VIEW(s.v DIMENSIONS region METRICS sales WHERE note = 'delete; drop')",
            "SELECT raw:a.b::string, f.value FROM t, LATERAL FLATTEN(input => raw) f QUALIFY ROW_NUMBER() OVER (ORDER BY 1) = 1",
            "SELECT \"DELETE\", call, $$; DROP$$, 'it\\'s; ok' FROM t /* ; UPDATE */ // ; INSERT",
            "SELECT INSERT('abc', 1, 1, 'x'), TRUNCATE(1.5), SYSTEM$TYPEOF(1) FROM IDENTIFIER('t')",
            "SELECT t.update, v:delete, INSERT(a, 1, 1, 'x') FROM t RESAMPLE(USING ts INCREMENT BY INTERVAL '1 day') AS r NOVEL CLAUSE",
            "SELECT 1 ->> SELECT * FROM $1",
            "SELECT c.x AS procedure, call, merge FROM s.t a NOVEL CLAUSE",
            "SHOW TABLES",
            &format!("SELECT 1{}", " + 1".repeat(1990)),
            &format!("SELECT 1{}", " + 1".repeat(50_000)),
            &format!("SELECT {}1{}", "(".repeat(500), ")".repeat(500)),
        ] {
            assert_eq!(check(sql), Ok(()), "{sql:.200}");
        }
    }

    #[test]
    fn writes_are_refused() {
        for sql in [
            "",
            "-- SELECT\nDELETE FROM t",
            "DROP TABLE t",
            "CREATE TABLE t AS SELECT 1",
            "CALL p()",
            "EXECUTE IMMEDIATE 'DROP TABLE t'",
            "BEGIN DELETE FROM t; END",
            "SELECT 1; DELETE FROM t",
            "SELECT 1 ->> DELETE FROM t",
            "SHOW TABLES ->> DROP TABLE t",
            "SELECT 1 -- x\r; DELETE FROM t",
            "WITH x AS (SELECT 1) INSERT INTO t SELECT * FROM x",
            "WITH x AS (DELETE FROM t) SELECT 1",
            "WITH x AS (SELECT 1) UPDATE t SET a = 1",
            "WITH p AS PROCEDURE() RETURNS INT LANGUAGE SQL AS $$ BEGIN DELETE FROM t; END $$ CALL p()",
            "WITH x AS (SELECT 1 FROM t a NOVEL CLAUSE) DELETE FROM t",
            "WITH x AS (SELECT 1 FROM t a NOVEL CLAUSE) MERGE INTO t USING x",
            "WITH x AS (SELECT 1 FROM t a NOVEL CLAUSE) CALL s.p()",
            "SELECT * INTO u FROM t",
            "SELECT * FROM t FOR UPDATE",
            "SELECT system$abort_session /* */ (1)",
            "SELECT * FROM TABLE(\"SYSTEM$CANCEL_ALL_QUERIES\"(1))",
            "SELECT IDENTIFIER('SYSTEM$ABORT_SESSION')(1)",
            "SELECT * FROM TABLE(TO_QUERY('SELECT 1'))",
            "SELECT s.NEXTVAL",
            "SELECT 'unclosed",
        ] {
            assert!(check(sql).is_err(), "{sql}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn no_query_hides_a_write_chained_after_it(
            words in prop::collection::vec(select(&["a", "1", "(", ")", ",", ".", ":", "FROM", "AS", "'x'", "*", "é"][..]), 0..12),
            chain in select(&[";", "->>"][..]),
        ) {
            let sql = format!("SELECT {} {chain} DELETE FROM t", words.join(" "));
            prop_assert!(check(&sql).is_err(), "{sql}");
        }
    }
}
