//! The stored columns that a query joins or partitions by, which therefore name things.

use std::{collections::HashSet, ops::ControlFlow};

use sqlparser::ast::{BinaryOperator, Expr, Query, Select, SelectItem, Visit, Visitor, WindowType, visit_expressions};

use super::{
    expression::{column_name, conjuncts, name},
    meaning::Name,
};

pub fn linked(query: &Query) -> HashSet<Name> {
    let mut links = Links::default();
    let ControlFlow::Continue(()) = query.visit(&mut links);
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

impl Visitor for Links {
    type Break = std::convert::Infallible;

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<Self::Break> {
        self.computed.extend(select.projection.iter().filter_map(|item| match item {
            SelectItem::ExprWithAlias { expr, alias } if column_name(expr).is_none() => Some(name(alias)),
            _ => None,
        }));
        // Elsewhere `ordered = received` only compares two amounts.
        for join in select.from.iter().flat_map(|tables| &tables.joins) {
            visit_expressions(&join.join_operator, |expr| {
                self.pairs.extend(pair(expr));
                ControlFlow::Continue(())
            })?;
        }
        if select.from.len() > 1 {
            self.pairs.extend(select.selection.iter().flat_map(conjuncts).filter_map(pair));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Self::Break> {
        if let Expr::Function(function) = expr
            && let Some(WindowType::WindowSpec(window)) = &function.over
        {
            self.partitions.extend(window.partition_by.iter().filter_map(column_name));
        }
        ControlFlow::Continue(())
    }
}

fn pair(expr: &Expr) -> Option<[Name; 2]> {
    let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = expr else { return None };
    Some([column_name(left)?, column_name(right)?])
}
