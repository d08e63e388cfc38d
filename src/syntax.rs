//! The one walk over SQL's syntax tree. Each implementation of sqlparser's `Visitor` compiles a walk over its whole
//! grammar again, which is a twentieth of this crate's build.

use std::{convert::Infallible, ops::ControlFlow};

use sqlparser::ast::{Expr, Query, Select, Statement, Visit, Visitor};

#[derive(Clone, Copy)]
pub enum Node<'a> {
    Statement(&'a Statement),
    Query(&'a Query),
    Select(&'a Select),
    Expr(&'a Expr),
}

/// Hands `each` the tree's nodes, every one before those inside it.
pub fn walk(tree: &impl Visit, mut each: impl FnMut(Node)) {
    let ControlFlow::Continue(()) = tree.visit(&mut Walk(&mut each));
}

struct Walk<'a>(&'a mut dyn FnMut(Node));

impl Walk<'_> {
    fn meet(&mut self, node: Node) -> ControlFlow<Infallible> {
        self.0(node);
        ControlFlow::Continue(())
    }
}

impl Visitor for Walk<'_> {
    type Break = Infallible;

    fn pre_visit_statement(&mut self, statement: &Statement) -> ControlFlow<Infallible> {
        self.meet(Node::Statement(statement))
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Infallible> {
        self.meet(Node::Query(query))
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<Infallible> {
        self.meet(Node::Select(select))
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Infallible> {
        self.meet(Node::Expr(expr))
    }
}
