//! Paths in plain SPARQL, with the rows that the W3C algebra gives.
//!
//! There `/` is a join and `|` a union, so rows repeat, while `*`, `+` and `?` give sets. Only the sets are searches.

use spareval::QueryEvaluationError;
use spargebra::algebra::PropertyPathExpression as Plain;

use super::from_algebra::lowered;
use super::{Argument, Expr, ExprOp, Logical, LogicalOp, PathAtom};
use crate::path::{Path, PathExpr, Step};
use crate::plan::Names;

/// The pattern that a plain path between two ends stands for.
pub(super) fn expanded(
    [subject, object]: [Argument; 2],
    plain: &Plain,
    names: &mut Names,
) -> Result<Logical, QueryEvaluationError> {
    let alone = |atom: PathAtom| Logical::join([atom.into()], Vec::new());
    Ok(match plain {
        Plain::NamedNode(predicate) => alone(PathAtom::new(
            [subject, object],
            predicate.clone().into(),
            PathExpr::predicate(predicate.clone()),
        )),
        Plain::Reverse(inner) => expanded([object, subject], inner, names)?,
        Plain::Sequence(..) => {
            let parts = operands(plain);
            let middles: Vec<_> = parts[1..].iter().map(|_| Argument::Variable(names.fresh())).collect();
            let stops = [vec![subject], middles, vec![object]].concat();
            let members = parts.into_iter().zip(stops.windows(2));
            let members =
                members.map(|(part, ends)| expanded([ends[0].clone(), ends[1].clone()], part, names));
            Logical::join(members.collect::<Result<Vec<_>, _>>()?, Vec::new())
        }
        Plain::Alternative(..) => {
            let branches = operands(plain).into_iter();
            let branches = branches.map(|branch| expanded([subject.clone(), object.clone()], branch, names));
            LogicalOp::Union(branches.collect::<Result<_, _>>()?).into()
        }
        Plain::NegatedPropertySet(excluded) => {
            let predicate = names.fresh();
            let excluded = excluded.iter().map(|iri| Expr::Constant(iri.clone().into()));
            let is_excluded =
                Expr::Call(ExprOp::In, [Expr::Variable(predicate)].into_iter().chain(excluded).collect());
            let edges = LogicalOp::Triple([subject, Argument::Variable(predicate), object].into());
            Logical::join([edges.into()], vec![Expr::Call(ExprOp::Not, vec![is_excluded])])
        }
        Plain::ZeroOrMore(_) | Plain::OneOrMore(_) | Plain::ZeroOrOne(_) => {
            let written = typed(plain);
            let path = lowered(&written, &[])?;
            let path = if holds_off_graph(plain) { path } else { path.on_nodes() };
            alone(PathAtom::new([subject, object], written, path))
        }
    })
}

/// The operands of a chain of `/`, or of `|`.
fn operands(chain: &Plain) -> Vec<&Plain> {
    let (mut pending, mut found) = (vec![chain], Vec::new());
    while let Some(part) = pending.pop() {
        match (chain, part) {
            (Plain::Sequence(..), Plain::Sequence(a, b))
            | (Plain::Alternative(..), Plain::Alternative(a, b)) => pending.extend([&**b, a]),
            _ => found.push(part),
        }
    }
    found
}

pub(in crate::plan) fn typed(plain: &Plain) -> Path {
    match plain {
        Plain::NamedNode(predicate) => predicate.clone().into(),
        Plain::Reverse(inner) => typed(inner).inverse(),
        Plain::Sequence(..) => Path::sequence(operands(plain).into_iter().map(typed)),
        Plain::Alternative(..) => Path::alternative(operands(plain).into_iter().map(typed)),
        Plain::ZeroOrMore(inner) => typed(inner).zero_or_more(),
        Plain::OneOrMore(inner) => typed(inner).one_or_more(),
        Plain::ZeroOrOne(inner) => typed(inner).zero_or_one(),
        Plain::NegatedPropertySet(excluded) => Step::excluding(excluded.iter().cloned(), []).into(),
    }
}

/// Whether it leads from a constant that is no node to that constant. The middle of a `/` is a variable,
/// which ranges over nodes, so no sequence does.
pub(in crate::plan) fn holds_off_graph(plain: &Plain) -> bool {
    match plain {
        Plain::ZeroOrMore(_) | Plain::ZeroOrOne(_) => true,
        Plain::Reverse(inner) | Plain::OneOrMore(inner) => holds_off_graph(inner),
        Plain::Alternative(..) => operands(plain).into_iter().any(holds_off_graph),
        Plain::NamedNode(_) | Plain::Sequence(..) | Plain::NegatedPropertySet(_) => false,
    }
}
