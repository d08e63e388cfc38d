//! The stored columns that a query joins or partitions by, which therefore name things.

use std::collections::HashSet;

use sqlparser::ast::{BinaryOperator, Expr, Query, Select, SelectItem, WindowType};

use super::{
    expression::{column_name, conjuncts, name},
    meaning::Name,
};
use crate::syntax::{Node, walk};

pub fn linked(query: &Query) -> HashSet<Name> {
    let mut links = Links::default();
    walk(query, |node| match node {
        Node::Select(select) => links.add_joins(select),
        Node::Expr(expr) => links.add_partitions(expr),
        _ => {}
    });
    // `quantity = highest` picks a row by its amount, and links nothing.
    let stored = links.pairs.iter().filter(|pair| !pair.iter().any(|name| links.computed.contains(name)));
    stored.flatten().cloned().chain(links.partitions).collect()
}

#[derive(Default)]
struct Links {
    pairs: Vec<[Name; 2]>,
    partitions: Vec<Name>,
    computed: HashSet<Name>,
}

impl Links {
    fn add_joins(&mut self, select: &Select) {
        self.computed.extend(select.projection.iter().filter_map(|item| match item {
            SelectItem::ExprWithAlias { expr, alias } if column_name(expr).is_none() => Some(name(alias)),
            _ => None,
        }));
        // Elsewhere `ordered = received` only compares two amounts.
        for join in select.from.iter().flat_map(|tables| &tables.joins) {
            walk(&join.join_operator, |node| {
                if let Node::Expr(expr) = node {
                    self.pairs.extend(pair(expr));
                }
            });
        }
        if select.from.len() > 1 {
            self.pairs.extend(select.selection.iter().flat_map(conjuncts).filter_map(pair));
        }
    }

    fn add_partitions(&mut self, expr: &Expr) {
        if let Expr::Function(function) = expr
            && let Some(WindowType::WindowSpec(window)) = &function.over
        {
            self.partitions.extend(window.partition_by.iter().filter_map(column_name));
        }
    }
}

fn pair(expr: &Expr) -> Option<[Name; 2]> {
    let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = expr else { return None };
    Some([column_name(left)?, column_name(right)?])
}
