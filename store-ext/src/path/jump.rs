//! Puts one hop in the place of each part of a path whose pairs are stored.

use std::hash::BuildHasher;

use oxrdf::Term;
use oxrdf::vocab::xsd;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::expr::{Hop, Label, PathExpr, PathExprKind, Source, TestExpr, TestExprKind};
use super::shared::deep;
use crate::value::Comparison;

#[derive(Default)]
pub(crate) struct Jumps {
    /// The longest first.
    stored: Vec<Stored>,
    normal_forms: FxHashMap<PathExpr, PathExpr>,
    /// The numbers of the paths that were put to use.
    pub used: Vec<usize>,
}

struct Stored {
    number: usize,
    path: PathExpr,
    hop: PathExpr,
}

fn in_any_order<T: std::hash::Hash + PartialEq>(parts: impl Iterator<Item = T>) -> Vec<T> {
    let mut parts: Vec<_> = parts.collect();
    parts.sort_by_key(|part| FxBuildHasher.hash_one(part));
    parts.dedup();
    parts
}

impl Jumps {
    /// Each path comes with a hop that has its pairs, where both terms are nodes.
    pub fn new(paths: impl Iterator<Item = (PathExpr, PathExpr)>) -> Self {
        let mut jumps = Self::default();
        for (number, (path, hop)) in paths.enumerate() {
            for (path, hop) in [(path.clone(), hop.clone()), (path.inverse(), hop.inverse())] {
                let path = jumps.normal(&path);
                jumps.stored.push(Stored { number, path, hop });
            }
        }
        jumps.stored.sort_by_key(|stored| std::cmp::Reverse(stored.path.steps().len()));
        jumps
    }

    /// One spelling for paths that differ only in the order of `|`, `AND` and `OR`.
    fn normal(&mut self, rel: &PathExpr) -> PathExpr {
        if let Some(known) = self.normal_forms.get(rel) {
            return known.clone();
        }
        let normal = deep(|| match rel.kind() {
            PathExprKind::Check(cond) => PathExpr::check(self.normal_cond(cond)),
            PathExprKind::Goto(cond) => PathExpr::new(PathExprKind::Goto(self.normal_cond(cond))),
            PathExprKind::Hop(hop) => {
                let label = if let Label::Via(cond) = &hop.label {
                    Label::Via(self.normal_cond(cond))
                } else {
                    hop.label.clone()
                };
                PathExpr::new(PathExprKind::Hop(Hop {
                    label,
                    reifier: hop.reifier.as_ref().map(|cond| self.normal_cond(cond)),
                    ..*hop
                }))
            }
            PathExprKind::Sequence(parts) => PathExpr::sequence(parts.iter().map(|part| self.normal(part))),
            PathExprKind::Alternative(parts) => {
                PathExpr::alternative(in_any_order(parts.iter().map(|part| self.normal(part))))
            }
            PathExprKind::Repeat(body, low, high) => self.normal(body).repeat(*low, *high),
            PathExprKind::Restrict(left, right, keep) => {
                PathExpr::new(PathExprKind::Restrict(self.normal(left), self.normal(right), *keep))
            }
            PathExprKind::Complement(inner) => PathExpr::new(PathExprKind::Complement(self.normal(inner))),
            _ => rel.clone(),
        });
        self.normal_forms.insert(rel.clone(), normal.clone());
        normal
    }

    fn normal_cond(&mut self, cond: &TestExpr) -> TestExpr {
        deep(|| match cond.kind() {
            TestExprKind::All(parts) => {
                TestExpr::all(in_any_order(parts.iter().map(|part| self.normal_cond(part))))
            }
            TestExprKind::Any(parts) => {
                TestExpr::any(in_any_order(parts.iter().map(|part| self.normal_cond(part))))
            }
            TestExprKind::Not(inner) => self.normal_cond(inner).negated(),
            TestExprKind::Leads(rel) => TestExpr::new(TestExprKind::Leads(self.normal(rel))),
            TestExprKind::Value(Comparison::Equal, text @ Source::Constant(Term::Literal(literal)))
                if literal.datatype() == xsd::STRING =>
            {
                TestExpr::is(text.clone())
            }
            _ => cond.clone(),
        })
    }

    /// The hop for a whole path, if that is stored.
    fn hop_for(&mut self, rel: &PathExpr) -> Option<PathExpr> {
        let normal = self.normal(rel);
        let Stored { number, hop, .. } = self.stored.iter().find(|stored| stored.path == normal)?;
        self.used.extend((!self.used.contains(number)).then_some(*number));
        // A term that is no node has no stored pairs.
        let elsewhere = rel
            .may_hold_off_graph()
            .then(|| PathExpr::check(TestExpr::is_node().negated()).then(rel.clone()));
        Some(PathExpr::alternative([hop.clone()].into_iter().chain(elsewhere)))
    }

    /// The same pairs. The parts that a search compiles on their own, such as tests, are left for then.
    pub fn rewrite(&mut self, rel: &PathExpr) -> PathExpr {
        if self.stored.is_empty() {
            return rel.clone();
        }
        let (mut rest, mut parts) = (rel.steps(), Vec::new());
        while let [first, ..] = rest {
            let mut lengths: Vec<_> = self.stored.iter().map(|stored| stored.path.steps().len()).collect();
            lengths.retain(|length| (1..=rest.len()).contains(length));
            let whole = lengths.into_iter().find_map(|length| {
                Some((self.hop_for(&PathExpr::sequence(rest[..length].to_vec()))?, length))
            });
            let (part, length) = whole
                .or_else(|| Some((self.over_the_topmost(rest)?, 2)))
                .unwrap_or_else(|| (deep(|| self.inside(first)), 1));
            parts.push(part);
            rest = &rest[length..];
        }
        PathExpr::sequence(parts)
    }

    /// `P+[T]` goes from each first T node to the next, and so does `[T]/P+` read backward.
    fn over_the_topmost(&mut self, steps: &[PathExpr]) -> Option<PathExpr> {
        match [steps.first()?.kind(), steps.get(1)?.kind()] {
            [PathExprKind::Repeat(step, low @ (0 | 1), None), PathExprKind::Check(test)] => {
                self.topmost(step, test, *low)
            }
            [PathExprKind::Check(test), PathExprKind::Repeat(step, low @ (0 | 1), None)] => {
                Some(self.topmost(&step.inverse(), test, *low)?.inverse())
            }
            _ => None,
        }
    }

    fn topmost(&mut self, step: &PathExpr, test: &TestExpr, low: u64) -> Option<PathExpr> {
        let fails = PathExpr::check(test.clone().negated());
        let spellings = [
            step.then(fails.clone()).repeat(0, None).then(step.filter(test.clone())),
            step.then(fails.then(step.clone()).repeat(0, None)).filter(test.clone()),
        ];
        let onward = spellings.iter().find_map(|spelling| self.hop_for(spelling))?.repeat(1, None);
        Some(if low == 0 { PathExpr::alternative([PathExpr::check(test.clone()), onward]) } else { onward })
    }

    fn inside(&mut self, rel: &PathExpr) -> PathExpr {
        match rel.kind() {
            PathExprKind::Alternative(branches) => {
                let (mut left, mut jumps) = (branches.clone(), Vec::new());
                let stored: Vec<_> = self.stored.iter().map(|stored| stored.path.clone()).collect();
                for path in stored {
                    let PathExprKind::Alternative(wanted) = path.kind() else { continue };
                    let normal: Vec<_> = left.iter().map(|branch| self.normal(branch)).collect();
                    if wanted.iter().all(|branch| normal.contains(branch)) {
                        jumps.extend(self.hop_for(&path));
                        left = left
                            .into_iter()
                            .zip(normal)
                            .filter(|(_, normal)| !wanted.contains(normal))
                            .map(|(branch, _)| branch)
                            .collect();
                    }
                }
                jumps.extend(left.iter().map(|branch| self.rewrite(branch)));
                PathExpr::alternative(jumps)
            }
            PathExprKind::Repeat(body, low, high) => match (high.is_none() && *low == 0)
                .then(|| self.hop_for(&body.clone().repeat(1, None)))
                .flatten()
            {
                Some(once_or_more) => once_or_more.repeat(0, Some(1)),
                None => self.rewrite(body).repeat(*low, *high),
            },
            PathExprKind::Let(slot, binding, body) => {
                // The way to the candidates of a value is worked out first, from the body as it was.
                let (key, body) = binding.picked_at_start(*slot, body);
                PathExpr::new(PathExprKind::Let(
                    *slot,
                    super::expr::Binding::AtStart(key),
                    self.rewrite(&body),
                ))
            }
            _ => rel.clone(),
        }
    }

    /// The numbers of the stored paths that a search would use, in its tests too.
    pub fn used_by(&mut self, rel: &PathExpr) -> Vec<usize> {
        self.used.clear();
        let (mut rels, mut conds) = (vec![self.rewrite(rel)], Vec::<TestExpr>::new());
        while !self.stored.is_empty() {
            match (rels.pop().as_ref().map(PathExpr::kind), conds.pop()) {
                (None, None) => break,
                (kind, cond) => {
                    match kind {
                        Some(PathExprKind::Sequence(parts) | PathExprKind::Alternative(parts)) => {
                            rels.extend_from_slice(parts)
                        }
                        Some(PathExprKind::Repeat(inner, ..) | PathExprKind::Let(_, _, inner)) => {
                            rels.push(inner.clone())
                        }
                        Some(PathExprKind::Restrict(left, right, _)) => {
                            rels.extend([self.rewrite(left), self.rewrite(right)])
                        }
                        Some(PathExprKind::Complement(inner)) => rels.push(self.rewrite(inner)),
                        Some(PathExprKind::Check(cond) | PathExprKind::Goto(cond)) => {
                            conds.push(cond.clone())
                        }
                        _ => (),
                    }
                    match cond.as_ref().map(TestExpr::kind) {
                        Some(TestExprKind::All(parts) | TestExprKind::Any(parts)) => {
                            conds.extend_from_slice(parts)
                        }
                        Some(TestExprKind::Not(inner)) => conds.push(inner.clone()),
                        Some(TestExprKind::Leads(rel)) => rels.push(self.rewrite(rel)),
                        _ => (),
                    }
                }
            }
        }
        std::mem::take(&mut self.used)
    }
}
