//! Spellings that the parser lacks, turned into ones that say the same of the columns.

use sqlparser::{keywords::Keyword, tokenizer::Token};

pub fn respelled(mut tokens: Vec<Token>) -> Vec<Token> {
    // The brackets that are open since `SEMANTIC_VIEW`, until they have closed.
    let mut in_view: Option<usize> = None;
    for at in 0..tokens.len() {
        match &tokens[at..] {
            [Token::LParen, ..] => in_view = in_view.map(|open| open + 1),
            [Token::RParen, ..] => in_view = in_view.filter(|&open| open > 1).map(|open| open - 1),
            [Token::Word(word), rest @ ..] => match (word.keyword, rest) {
                (Keyword::SEMANTIC_VIEW, [Token::LParen, ..]) => in_view = Some(0),
                // A metric is known by the last part of its name, so `orders.n AS sold` can be `orders.n.sold`.
                (Keyword::AS, _) if in_view == Some(1) => tokens[at] = Token::Period,
                (Keyword::DIV, [Token::Number(..), ..]) => tokens[at] = Token::Div,
                // Databricks' function on arrays, which has no subquery.
                (Keyword::EXISTS, [Token::LParen, Token::Word(first), ..])
                    if !matches!(first.keyword, Keyword::SELECT | Keyword::WITH) =>
                {
                    tokens[at] = Token::make_word("exists", Some('`'));
                }
                _ => {}
            },
            _ => {}
        }
    }
    tokens
}
