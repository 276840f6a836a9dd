//! Paths in plain SPARQL, with the rows that the W3C algebra gives.
//!
//! There `/` is a join and `|` a union, so rows repeat, while `*`, `+` and `?` give sets. The sets run on our
//! search. So does the whole path, wherever repeats make no difference.

use spargebra::algebra::{Expression, GraphPattern, PropertyPathExpression as Plain};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{Item, descendants};
use super::walk::{Member, Node};
use super::{Context, Planner};
use crate::path::{Path, PathExpr, Step, lower};
use crate::reach::Optimization;
use crate::syntax::Placeholders;

impl Planner<'_, '_> {
    pub(super) fn add_plain(
        &mut self,
        subject: TermPattern,
        plain: &Plain,
        object: TermPattern,
        context: &Context,
        members: &mut Vec<Member>,
    ) {
        let merges = context.ignores_repeats && self.settings.uses(Optimization::Fusion);
        let is_closure = matches!(plain, Plain::ZeroOrMore(_) | Plain::OneOrMore(_) | Plain::ZeroOrOne(_));
        if is_closure || merges && !matches!(plain, Plain::NamedNode(_)) {
            let path = typed(plain);
            // It has no variables, so it needs no slots.
            let rel = lower(&path, &[]).unwrap_or_else(PathExpr::never);
            let mut walk = self.walk(&subject, &path, rel, &object, context);
            // Between two constants, a sequence can stay on a term that is no node. One search cannot tell.
            if is_closure
                || !walk.rel.may_hold_off_graph()
                || !walk.ends.iter().all(|end| matches!(end, Node::Constant(_)))
            {
                if !holds_off_graph(plain) {
                    walk.rel = walk.rel.on_nodes();
                }
                return members.push(Member::Walk(walk));
            }
        }
        match plain {
            Plain::NamedNode(predicate) => {
                members.extend(self.member_for(
                    TriplePattern { subject, predicate: predicate.clone().into(), object },
                    context,
                ));
            }
            Plain::Reverse(inner) => self.add_plain(object, inner, subject, context, members),
            Plain::Sequence(first, second) => {
                let middle = TermPattern::from(self.hidden());
                self.add_plain(subject, first, middle.clone(), context, members);
                self.add_plain(middle, second, object, context, members);
            }
            Plain::NegatedPropertySet(excluded) => {
                let predicate = self.hidden();
                let listed = Expression::In(
                    Box::new(predicate.clone().into()),
                    excluded.iter().cloned().map(Into::into).collect(),
                );
                let edges = GraphPattern::Bgp {
                    patterns: vec![TriplePattern { subject, predicate: predicate.into(), object }],
                };
                members.push(Member::Other(GraphPattern::Filter {
                    expr: Expression::Not(listed.into()),
                    inner: edges.into(),
                }));
            }
            _ => members.push(Member::Other(union(&operands(plain), &subject, &object))),
        }
    }
}

/// The plain paths of a query. spargebra has split `:a/:b` into triples that meet at a blank node.
pub(super) fn paths_in(root: &GraphPattern, placeholders: &Placeholders) -> Vec<Path> {
    let is_piece = |triple: &&TriplePattern| {
        [&triple.subject, &triple.object].iter().any(|end| matches!(end, TermPattern::BlankNode(_)))
    };
    let predicate = |triple: &TriplePattern| match &triple.predicate {
        NamedNodePattern::NamedNode(iri) if !placeholders.owns(iri) => Some(Path::from(iri.clone())),
        _ => None,
    };
    let paths = descendants(Item::Pattern(root), false).flat_map(|item| match item {
        Item::Pattern(GraphPattern::Path { path, .. }) => vec![typed(path)],
        Item::Pattern(GraphPattern::Bgp { patterns }) => {
            patterns.iter().filter(is_piece).filter_map(predicate).collect()
        }
        _ => Vec::new(),
    });
    paths.collect()
}

/// A balanced tree, so that a thousand alternatives are not a thousand levels.
fn union(branches: &[&Plain], subject: &TermPattern, object: &TermPattern) -> GraphPattern {
    if let [only] = branches {
        return GraphPattern::Path {
            subject: subject.clone(),
            path: (*only).clone(),
            object: object.clone(),
        };
    }
    let (left, right) = branches.split_at(branches.len() / 2);
    GraphPattern::Union {
        left: union(left, subject, object).into(),
        right: union(right, subject, object).into(),
    }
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

pub(super) fn typed(plain: &Plain) -> Path {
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
pub(super) fn holds_off_graph(plain: &Plain) -> bool {
    match plain {
        Plain::ZeroOrMore(_) | Plain::ZeroOrOne(_) => true,
        Plain::Reverse(inner) | Plain::OneOrMore(inner) => holds_off_graph(inner),
        Plain::Alternative(..) => operands(plain).into_iter().any(holds_off_graph),
        Plain::NamedNode(_) | Plain::Sequence(..) | Plain::NegatedPropertySet(_) => false,
    }
}
