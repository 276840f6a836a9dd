//! Expressions and aggregates, as a plan holds them.

use oxrdf::Term;

use super::{Logical, Usage};
use crate::plan::{Var, VarSet};
use crate::value::arithmetic::Arithmetic;
use crate::value::{Comparison, Function};

#[derive(Clone)]
pub(crate) enum Expr {
    Variable(Var),
    Constant(Term),
    Call(ExprOp, Vec<Expr>),
    /// A physical plan has none: there a join puts its truth in a variable.
    Exists(Box<Logical>),
}

#[derive(Clone, PartialEq)]
pub(crate) enum ExprOp {
    /// With any number of operands, as is `And`.
    Or,
    And,
    Not,
    Compare(Comparison),
    SameTerm,
    /// Whether the first operand is `=` to one of the others.
    In,
    Arithmetic(Arithmetic),
    Plus,
    Minus,
    Bound,
    If,
    Coalesce,
    Function(Function),
}

#[derive(Clone)]
pub(crate) struct Aggregate {
    pub result: Var,
    pub kind: AggregateKind,
    pub is_distinct: bool,
    /// One expression. `CountRows` has none, or under `DISTINCT` the variables that tell rows apart.
    pub arguments: Vec<Expr>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum AggregateKind {
    /// `COUNT(*)`.
    CountRows,
    Count,
    Sum,
    Average,
    Min,
    Max,
    Sample,
    /// With its separator.
    GroupConcat(String),
    Custom(oxrdf::NamedNode),
}

impl Expr {
    pub fn variable(&self) -> Option<Var> {
        if let Self::Variable(variable) = self { Some(*variable) } else { None }
    }

    /// What it reads.
    pub fn usage(&self) -> Usage {
        Usage::default().reading([self])
    }

    pub(super) fn add_to(&self, usage: &mut Usage) {
        use Function::{BNode, Custom, Rand, StrUuid, Uuid};
        match self {
            Self::Variable(variable) => usage.mentioned.insert(*variable),
            Self::Constant(_) => (),
            Self::Exists(pattern) => usage.read(&pattern.usage),
            Self::Call(op, operands) => {
                // The caller's functions may do anything. A cast is named like one of those.
                usage.is_volatile |= match op {
                    ExprOp::Function(Custom(name)) => {
                        !name.as_str().starts_with("http://www.w3.org/2001/XMLSchema#")
                    }
                    op => matches!(op, ExprOp::Function(BNode | Rand | Uuid | StrUuid)),
                };
                operands.iter().for_each(|operand| operand.add_to(usage));
            }
        }
    }

    /// Whether it is sure to have a value in a row that binds `certain`.
    pub fn is_certain(&self, certain: &VarSet) -> bool {
        match self {
            Self::Variable(variable) => certain.contains(*variable),
            Self::Constant(_) | Self::Exists(_) | Self::Call(ExprOp::Bound, _) => true,
            Self::Call(ExprOp::Coalesce, operands) => {
                operands.iter().any(|operand| operand.is_certain(certain))
            }
            Self::Call(..) => false,
        }
    }

    /// The pattern of an `EXISTS` or a `NOT EXISTS`, and whether it is the first.
    pub fn as_exists(&self) -> Option<(&Logical, bool)> {
        match self {
            Self::Exists(pattern) => Some((pattern, true)),
            Self::Call(ExprOp::Not, operands) => {
                operands[0].as_exists().map(|(pattern, holds)| (pattern, !holds))
            }
            _ => None,
        }
    }

    pub fn has_exists(&self) -> bool {
        match self {
            Self::Call(_, operands) => operands.iter().any(Self::has_exists),
            other => matches!(other, Self::Exists(_)),
        }
    }

    /// Replaces each `EXISTS` by what `change` makes of its pattern.
    pub fn map_exists(self, change: &mut impl FnMut(Logical) -> Self) -> Self {
        match self {
            Self::Exists(pattern) => change(*pattern),
            Self::Call(op, operands) => {
                Self::Call(op, operands.into_iter().map(|operand| operand.map_exists(change)).collect())
            }
            other => other,
        }
    }

    /// The operands of an `&&`, or the whole as its only one.
    pub fn conjuncts(self) -> Vec<Self> {
        if let Self::Call(ExprOp::And, operands) = self { operands } else { vec![self] }
    }
}

impl Aggregate {
    /// Whether its value is the same however often a row repeats.
    pub fn ignores_repeats(&self) -> bool {
        self.is_distinct
            || matches!(self.kind, AggregateKind::Min | AggregateKind::Max | AggregateKind::Sample)
    }

    /// Whether it can take a row with the number of its repeats, in place of that many rows.
    pub fn takes_weights(&self) -> bool {
        self.is_distinct || !matches!(self.kind, AggregateKind::GroupConcat(_) | AggregateKind::Custom(_))
    }
}
