//! What the SQL says of one expression, and how that carries through operators.

use std::rc::Rc;

use sqlparser::ast::BinaryOperator;

use crate::analysis::field::{Period, Unit};

/// In lower case, since warehouses fold names one way or the other.
pub type Name = Rc<str>;

#[derive(Clone, Debug, Default)]
pub struct Meaning {
    pub sense: Sense,
    pub reach: Reach,
    pub unit: Unit,
    pub period: Option<Period>,
    /// The one stored column that it is made from.
    pub origin: Option<Name>,
    /// Shared by expressions that sort alike, such as `SUM(x)`, `ROUND(SUM(x) / 60)` and their aliases.
    pub order: u64,
}

/// In rising order of how much is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub enum Sense {
    Constant(Option<f64>),
    /// The SQL is silent.
    #[default]
    Unknown,
    /// 0 or 1, or true or false.
    Flag,
    Key,
    /// One row's value, as from `MAX` or `LAG`: an amount only if the column that it came from is one.
    Picked,
    Value,
    /// With the [`Meaning::order`] of what is ranked.
    Rank(Option<u64>),
    /// An amount that is then grouped by: a histogram's count, or a sum that is only carried along.
    GroupedAmount,
    Amount,
}

/// Which rows of its own `SELECT` an expression reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    #[default]
    Row,
    /// Others, without merging them: a window, or a subquery of one value.
    Beyond,
    Group,
}

impl Meaning {
    pub fn new(sense: Sense) -> Self {
        Self { sense, ..Self::default() }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self.sense, Sense::Constant(_))
    }

    /// Whether it can change while its row stays the same row.
    pub fn moves(&self) -> bool {
        self.sense >= Sense::Picked
    }

    pub fn reaching(self, reach: Reach) -> Self {
        Self { reach: self.reach.max(reach), ..self }
    }

    /// One of the two, as in `COALESCE`, `CASE` or `UNION`.
    pub fn or(self, other: Self) -> Self {
        let reach = self.reach.max(other.reach);
        let either = match (self.sense, other.sense) {
            (Sense::Constant(one), Sense::Constant(two)) if one != two => match (one, two) {
                (None, number) | (number, None) => Self::new(Sense::Constant(number)),
                _ if self.is_bit() && other.is_bit() => Self::new(Sense::Flag),
                _ => Self::default(),
            },
            (Sense::Flag, Sense::Constant(Some(_))) if !other.is_bit() => Self::default(),
            (one, two) if two > one => other,
            _ => self,
        };
        either.reaching(reach)
    }

    fn is_bit(&self) -> bool {
        matches!(self.sense, Sense::Constant(Some(0.0 | 1.0)))
    }

    /// A comparison of the inputs.
    pub fn test(inputs: &[Self]) -> Self {
        let sense = if inputs.iter().any(Self::moves) { Sense::Value } else { Sense::Flag };
        Self { sense, reach: widest(inputs), ..Self::default() }
    }

    /// Some function of the inputs.
    pub fn derived(inputs: &[Self]) -> Self {
        let sense = match inputs {
            _ if inputs.iter().all(Self::is_constant) => Sense::Constant(None),
            _ if inputs.iter().any(|input| input.sense == Sense::Amount) => Sense::Amount,
            _ if inputs.iter().any(Self::moves) => Sense::Picked,
            _ => Sense::Unknown,
        };
        Self { sense, reach: widest(inputs), ..Self::default() }
    }

    pub fn amount(inputs: &[Self], unit: Unit) -> Self {
        Self { sense: Sense::Amount, reach: widest(inputs), unit, ..Self::default() }
    }

    /// A part of this time, or the start of its period.
    pub fn in_period(self, period: Period) -> Self {
        let sense = match self.sense {
            // The days or hours in a span of time.
            Sense::Amount if matches!(period, Period::Day | Period::Other) => return self,
            Sense::Picked | Sense::Value => Sense::Value,
            _ => Sense::Key,
        };
        Self { sense, reach: self.reach, period: Some(period), ..Self::default() }
    }

    pub fn arithmetic(self, operator: &BinaryOperator, right: Self) -> Self {
        use BinaryOperator::{Divide, Minus, Multiply, Plus};
        let is_hundred = |it: &Self| *operator == Multiply && it.sense == Sense::Constant(Some(100.0));
        if self.is_constant() || right.is_constant() {
            let (constant, kept) = if right.is_constant() { (right, self) } else { (self, right) };
            let unit = match kept.unit {
                Unit::Ratio if is_hundred(&constant) => Unit::Percentage,
                _ if is_hundred(&constant) => Unit::Hundredfold,
                unit => unit,
            };
            return Self { unit, ..kept }.reaching(constant.reach);
        }
        let unit = match (operator, self.unit) {
            // `year * 100 + month`
            (Plus, _) if self.period.is_some() && right.period.is_some() => return self.in_period(Period::Other),
            // `GROUPING(a) + GROUPING(b)`
            (Plus, _) if self.origin.is_none() && [self.sense, right.sense] == [Sense::Key; 2] => return self,
            (Divide, Unit::Hundredfold) => Unit::Percentage,
            (Divide, _) => Unit::Ratio,
            (Minus, _) if right.reach == Reach::Beyond => Unit::Change,
            (Plus | Minus, unit) if unit == right.unit => unit,
            _ => Unit::Plain,
        };
        Self::amount(&[self, right], unit)
    }

    /// As a column that its `SELECT` groups by.
    pub fn grouped(self, is_bare_column: bool) -> Self {
        let is_carried = is_bare_column && matches!(self.sense, Sense::Amount | Sense::GroupedAmount);
        Self { sense: if is_carried { Sense::GroupedAmount } else { Sense::Key }, ..self }
    }
}

pub fn widest(inputs: &[Meaning]) -> Reach {
    inputs.iter().map(|input| input.reach).max().unwrap_or_default()
}
