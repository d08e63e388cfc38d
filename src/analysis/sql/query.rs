//! The columns of a query, followed through its subqueries, CTEs and unions.

use std::rc::Rc;

use sqlparser::ast::{
    Expr, GroupByExpr, OrderByKind, Query, Select, SelectItem, SelectItemQualifiedWildcardKind, SetExpr, TableAlias,
    TableFactor, TableWithJoins,
};

use super::{
    expression::{Scope, column_name, fingerprint, last_name, meaning, name},
    meaning::{Meaning, Name, Reach, Sense},
};

/// `SELECT *, *` doubles the columns at each step.
const MAX_COLUMNS: usize = 500;

/// What a query or a table gives.
#[derive(Clone, Default)]
pub struct Relation {
    pub columns: Vec<Output>,
    /// `columns` has every column, in order. A stored table's are unknown.
    pub is_complete: bool,
    /// The terms of its `ORDER BY`.
    pub sorted_by: Vec<Output>,
    is_one_row: bool,
}

#[derive(Clone)]
pub struct Output {
    pub name: Option<Name>,
    pub meaning: Meaning,
}

/// CTEs, or the tables of a `FROM`. The latest of a name hides the others.
type Tables = Vec<(Option<Name>, Rc<Relation>)>;

/// What a query takes from the queries around it.
#[derive(Clone, Default)]
struct Outer {
    ctes: Tables,
    /// How many expressions it is inside.
    depth: usize,
}

pub fn read(query: &Query) -> Relation {
    within(query, &Outer::default())
}

fn within(query: &Query, outer: &Outer) -> Relation {
    let mut outer = outer.clone();
    for cte in query.with.iter().flat_map(|with| &with.cte_tables) {
        let relation = within(&cte.query, &outer).renamed(Some(&cte.alias));
        outer.ctes.push((Some(name(&cte.alias.name)), relation.into()));
    }
    let (mut relation, from) = body(&query.body, &outer);
    if let Some(OrderByKind::Expressions(terms)) = query.order_by.as_ref().map(|order| &order.kind) {
        let scope = Columns { outer: &outer, from: &from, aliases: &relation.columns };
        let term = |expr: &Expr| {
            let named = if let Expr::Identifier(ident) = expr { relation.find(&name(ident)) } else { None };
            let output = named.or_else(|| relation.columns.get(ordinal(expr)?));
            output
                .cloned()
                .unwrap_or_else(|| Output { name: column_name(expr), meaning: meaning(expr, &scope, outer.depth) })
        };
        relation.sorted_by = terms.iter().map(|it| term(&it.expr)).collect();
    }
    relation
}

/// With the tables that its `ORDER BY` can see.
fn body(mut set: &SetExpr, outer: &Outer) -> (Relation, Tables) {
    // A long union leans left, so is walked without recursion.
    let mut later = Vec::new();
    while let SetExpr::SetOperation { left, right, .. } = set {
        later.push(right);
        set = left;
    }
    let (first, from) = match set {
        SetExpr::Select(it) => select(it, outer),
        SetExpr::Query(query) => (within(query, outer), Tables::new()),
        _ => Default::default(),
    };
    (later.into_iter().rev().fold(first, |all, set| all.union(body(set, outer).0)), from)
}

fn select(select: &Select, outer: &Outer) -> (Relation, Tables) {
    let from: Tables = select.from.iter().flat_map(|tables| joined(tables, outer)).collect();
    let mut relation = Relation { is_complete: true, ..Relation::default() };
    for item in &select.projection {
        let (expr, alias) = match item {
            SelectItem::UnnamedExpr(expr) => (expr, column_name(expr)),
            SelectItem::ExprWithAlias { expr, alias } => (expr, Some(name(alias))),
            _ => {
                relation.expand(item, &from, &select.group_by);
                continue;
            }
        };
        let mut meaning = meaning(expr, &Columns { outer, from: &from, aliases: &relation.columns }, outer.depth);
        if meaning.reach == Reach::Row && is_grouped(&select.group_by, expr, alias.as_ref(), relation.columns.len()) {
            meaning = meaning.grouped(column_name(expr).is_some());
        }
        relation.columns.push(Output { name: alias, meaning });
    }
    relation.is_one_row =
        !groups(&select.group_by) && relation.columns.iter().any(|column| column.meaning.reach == Reach::Group);
    if let [(_, only)] = &from[..] {
        relation.sorted_by.clone_from(&only.sorted_by);
    }
    (relation, from)
}

fn groups(group_by: &GroupByExpr) -> bool {
    !matches!(group_by, GroupByExpr::Expressions(terms, _) if terms.is_empty())
}

/// Beside a `GROUP BY`, whatever has no aggregate is grouped by. But a function that is not listed there may be an
/// aggregate that is unknown here.
fn is_grouped(group_by: &GroupByExpr, expr: &Expr, alias: Option<&Name>, place: usize) -> bool {
    let (GroupByExpr::Expressions(terms, _), Expr::Function(_)) = (group_by, expr) else { return groups(group_by) };
    let text = fingerprint(&expr.to_string());
    terms.iter().any(|term| {
        ordinal(term) == Some(place)
            || (alias.is_some() && column_name(term).as_ref() == alias)
            || fingerprint(&term.to_string()) == text
    })
}

/// The place, from 0, that `ORDER BY 2` means.
fn ordinal(expr: &Expr) -> Option<usize> {
    let Expr::Value(literal) = expr else { return None };
    literal.to_string().parse::<usize>().ok()?.checked_sub(1)
}

fn joined(tables: &TableWithJoins, outer: &Outer) -> Tables {
    let factors = [&tables.relation].into_iter().chain(tables.joins.iter().map(|join| &join.relation));
    factors.flat_map(|factor| table(factor, outer)).collect()
}

fn table(factor: &TableFactor, outer: &Outer) -> Tables {
    let (own_name, relation, alias) = match factor {
        TableFactor::Table { name, alias, .. } => {
            let own_name = last_name(name);
            let cte = outer.ctes.iter().rfind(|(cte, _)| name.0.len() == 1 && *cte == own_name);
            (own_name, cte.map(|(_, relation)| Relation::clone(relation)).unwrap_or_default(), alias)
        }
        TableFactor::Derived { subquery, alias, .. } => (None, within(subquery, outer), alias),
        TableFactor::NestedJoin { table_with_joins, .. } => return joined(table_with_joins, outer),
        TableFactor::SemanticView { dimensions, metrics, alias, .. } => {
            let output = |expr, sense| {
                let name = column_name(expr)?;
                let meaning = Meaning { sense, ..stored(&name) };
                Some(Output { name: Some(name), meaning })
            };
            let keys = dimensions.iter().filter_map(|expr| output(expr, Sense::Key));
            let columns = keys.chain(metrics.iter().filter_map(|expr| output(expr, Sense::Amount))).collect();
            (None, Relation { columns, ..Relation::default() }, alias)
        }
        _ => (None, Relation::default(), &None),
    };
    vec![(alias.as_ref().map(|alias| name(&alias.name)).or(own_name), relation.renamed(alias.as_ref()).into())]
}

fn stored(name: &Name) -> Meaning {
    Meaning { origin: Some(name.clone()), order: fingerprint(name), ..Meaning::default() }
}

impl Relation {
    fn find(&self, name: &Name) -> Option<&Output> {
        self.columns.iter().find(|column| column.name.as_ref() == Some(name))
    }

    /// One of its columns, as a query over it sees that. To group by a grand total does not make it a key.
    fn lend(&self, column: &Output) -> Meaning {
        Meaning { reach: if self.is_one_row { Reach::Beyond } else { Reach::Row }, ..column.meaning.clone() }
    }

    /// By a list such as `AS totals (region, sales)`.
    fn renamed(mut self, alias: Option<&TableAlias>) -> Self {
        let names = alias.map_or(&[][..], |alias| &alias.columns);
        if !names.is_empty() && !self.is_complete {
            return Self::default();
        }
        for (column, new) in self.columns.iter_mut().zip(names) {
            column.name = Some(name(&new.name));
        }
        self
    }

    fn union(mut self, other: Self) -> Self {
        if self.is_complete && other.is_complete {
            for (column, other) in self.columns.iter_mut().zip(other.columns) {
                column.meaning = Meaning { order: column.meaning.order, ..column.meaning.clone().or(other.meaning) };
            }
        }
        Self { is_one_row: false, sorted_by: Vec::new(), ..self }
    }

    /// Adds the columns of `*` or `table.*`.
    fn expand(&mut self, item: &SelectItem, from: &Tables, group_by: &GroupByExpr) {
        let only = match item {
            SelectItem::Wildcard(_) => None,
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), _) => last_name(table),
            _ => return self.is_complete = false,
        };
        // `EXCEPT`, `RENAME` and the like move columns about.
        self.is_complete &= item.to_string().ends_with('*');
        for (_, table) in from.iter().filter(|(name, _)| only.is_none() || *name == only) {
            let room = MAX_COLUMNS.saturating_sub(self.columns.len());
            self.is_complete &= table.is_complete && table.columns.len() <= room;
            self.columns.extend(table.columns.iter().take(room).map(|column| {
                let meaning = table.lend(column);
                let is_grouped = groups(group_by) && meaning.reach == Reach::Row;
                Output { name: column.name.clone(), meaning: if is_grouped { meaning.grouped(true) } else { meaning } }
            }));
        }
    }
}

/// What the expressions of one `SELECT` can see.
struct Columns<'a> {
    outer: &'a Outer,
    from: &'a Tables,
    /// Both warehouses let an item use the items before it.
    aliases: &'a [Output],
}

impl Scope for Columns<'_> {
    fn column(&self, table: Option<&str>, name: &Name) -> Meaning {
        let mut tables = self.from.iter().filter(|(alias, _)| table.is_none() || alias.as_deref() == table);
        // After `MAX(at) AS at`, the name still means the stored column.
        let is_alias = |it: &&Output| it.name.as_ref() == Some(name) && it.meaning.origin.as_ref() != Some(name);
        let alias = || self.aliases.iter().find(is_alias).filter(|_| table.is_none());
        tables
            .find_map(|(_, table)| Some(table.lend(table.find(name)?)))
            .or_else(|| Some(alias()?.meaning.clone()))
            .unwrap_or_else(|| stored(name))
    }

    fn subquery(&self, query: &Query, depth: usize) -> Meaning {
        let outer = Outer { depth, ..self.outer.clone() };
        within(query, &outer).columns.into_iter().next().map(|column| column.meaning).unwrap_or_default()
    }
}
