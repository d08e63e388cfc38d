//! What all readers of SQL's syntax tree share: the stack that it takes, and one walk over it.

use std::{convert::Infallible, ops::ControlFlow};

use sqlparser::ast::{Expr, Query, Select, Statement, Visit, Visitor};

/// No more are parsed, since the stack grows with them.
pub const MAX_TOKENS: usize = 4000;

/// Runs `work`, which parses that many tokens and drops their tree, on a stack that no SQL can overflow.
///
/// sqlparser limits only some of its recursion: each `JOIN` of a chain, for one, is a call deeper. The sizes are for
/// a build without optimisation, and only what is used takes memory.
pub fn with_stack_for<T>(tokens: usize, work: impl FnOnce() -> T) -> T {
    const FOR_LIMITED_RECURSION: usize = 16 << 20;
    const FOR_EACH_TOKEN: usize = 64 << 10;
    stacker::grow(FOR_LIMITED_RECURSION + tokens.min(MAX_TOKENS) * FOR_EACH_TOKEN, work)
}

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

/// The only `Visitor`, since each compiles a walk over the whole grammar again: a twentieth of this crate's build.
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
