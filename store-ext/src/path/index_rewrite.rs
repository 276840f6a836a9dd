//! Rewrites a path to use indexes, as a database answers a query from materialised views.
//!
//! An index stores the pairs of one path, so any part that equals that path, or its inverse, can become one
//! hop. Parts are compared in a normal form. An index also matches a run of a longer sequence, some branches
//! of a larger alternative, `P*` if it is for `P+`, and `P+[T]` if it leads to the nearest `T` nodes.

use std::hash::BuildHasher;

use oxrdf::Term;
use oxrdf::vocab::xsd;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::deep;
use super::expr::{Binding, Child, ChildRewrite, PathExpr, PathExprKind, Source};
use super::test_expr::{TestExpr, TestExprKind};
use crate::value::Comparison;

/// The indexed paths of one graph.
#[derive(Default)]
pub(crate) struct IndexRewriter {
    /// Each index and its inverse, the longest sequences first.
    indexed: Vec<IndexedPath>,
    normal_forms: FxHashMap<PathExpr, PathExpr>,
    /// The numbers of the indexes that have matched.
    used: Vec<usize>,
}

/// An indexed path in normal form, and the hop that replaces it.
struct IndexedPath {
    number: usize,
    path: PathExpr,
    hop: PathExpr,
}

/// The distinct parts, in an order that does not depend on the given one.
fn sorted_set<T: std::hash::Hash + PartialEq>(parts: impl Iterator<Item = T>) -> Vec<T> {
    let mut parts: Vec<_> = parts.collect();
    parts.sort_by_key(|part| FxBuildHasher.hash_one(part));
    parts.dedup();
    parts
}

/// Brings the children of a path into normal form.
struct Normalize<'r>(&'r mut IndexRewriter);

impl ChildRewrite for Normalize<'_> {
    fn path(&mut self, path: &PathExpr) -> PathExpr {
        self.0.normal(path)
    }

    fn test(&mut self, test: &TestExpr) -> TestExpr {
        self.0.normal_test(test)
    }
}

impl IndexRewriter {
    /// Takes each indexed path with a hop that has its pairs between nodes. They are numbered in this order.
    pub fn new(paths: impl Iterator<Item = (PathExpr, PathExpr)>) -> Self {
        let mut rewriter = Self::default();
        for (number, (path, hop)) in paths.enumerate() {
            for (path, hop) in [(path.clone(), hop.clone()), (path.inverse(), hop.inverse())] {
                let path = rewriter.normal(&path);
                rewriter.indexed.push(IndexedPath { number, path, hop });
            }
        }
        rewriter.indexed.sort_by_key(|indexed| std::cmp::Reverse(indexed.path.steps().len()));
        rewriter
    }

    /// The normal form: one spelling for paths that differ only in the order of `|`, `AND` and `OR`.
    fn normal(&mut self, path: &PathExpr) -> PathExpr {
        if let Some(known) = self.normal_forms.get(path) {
            return known.clone();
        }
        let normal = deep(|| match path.kind() {
            PathExprKind::Alternative(parts) => {
                PathExpr::alternative(sorted_set(parts.iter().map(|part| self.normal(part))))
            }
            // These match only as they are spelled.
            PathExprKind::Let(..) | PathExprKind::Reifiers(_) => path.clone(),
            _ => path.map_children(&mut Normalize(self)),
        });
        self.normal_forms.insert(path.clone(), normal.clone());
        normal
    }

    fn normal_test(&mut self, test: &TestExpr) -> TestExpr {
        deep(|| match test.kind() {
            TestExprKind::All(parts) => {
                TestExpr::all(sorted_set(parts.iter().map(|part| self.normal_test(part))))
            }
            TestExprKind::Any(parts) => {
                TestExpr::any(sorted_set(parts.iter().map(|part| self.normal_test(part))))
            }
            TestExprKind::Not(inner) => self.normal_test(inner).negated(),
            TestExprKind::Leads(path) => TestExpr::new(TestExprKind::Leads(self.normal(path))),
            TestExprKind::Value(Comparison::Equal, text @ Source::Constant(Term::Literal(literal)))
                if literal.datatype() == xsd::STRING =>
            {
                TestExpr::is(text.clone())
            }
            _ => test.clone(),
        })
    }

    /// The replacement for a whole path, if that is indexed.
    fn hop_for(&mut self, path: &PathExpr) -> Option<PathExpr> {
        let normal = self.normal(path);
        let IndexedPath { number, hop, .. } = self.indexed.iter().find(|indexed| indexed.path == normal)?;
        self.used.extend((!self.used.contains(number)).then_some(*number));
        // An index holds only nodes, so any other term takes the original path.
        let elsewhere = path
            .may_hold_off_graph()
            .then(|| PathExpr::check(TestExpr::is_node().negated()).then(path.clone()));
        Some(PathExpr::alternative([hop.clone()].into_iter().chain(elsewhere)))
    }

    /// A path with the same pairs that uses the indexes. Parts that a search compiles separately, such as
    /// tests, are rewritten only then.
    pub fn rewrite(&mut self, path: &PathExpr) -> PathExpr {
        if self.indexed.is_empty() {
            return path.clone();
        }
        let (mut rest, mut parts) = (path.steps(), Vec::new());
        while let [first, ..] = rest {
            let mut lengths: Vec<_> = self.indexed.iter().map(|indexed| indexed.path.steps().len()).collect();
            lengths.retain(|length| (1..=rest.len()).contains(length));
            let whole = lengths.into_iter().find_map(|length| {
                Some((self.hop_for(&PathExpr::sequence(rest[..length].to_vec()))?, length))
            });
            let (part, length) = whole
                .or_else(|| Some((self.rewrite_filtered_closure(rest)?, 2)))
                .unwrap_or_else(|| (deep(|| self.rewrite_inside(first)), 1));
            parts.push(part);
            rest = &rest[length..];
        }
        PathExpr::sequence(parts)
    }

    /// Rewrites `P+[T]` or `P*[T]` at the start of a sequence, or their inverses, `[T]/P+` and `[T]/P*`.
    fn rewrite_filtered_closure(&mut self, steps: &[PathExpr]) -> Option<PathExpr> {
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

    /// `P+[T]` is `Q+`, where `Q` leads along `P` to the nearest nodes that pass `T`. This looks for an index
    /// of `Q`.
    fn topmost(&mut self, step: &PathExpr, test: &TestExpr, low: u64) -> Option<PathExpr> {
        let fails = PathExpr::check(test.clone().negated());
        let spellings = [
            step.then(fails.clone()).repeat(0, None).then(step.filter(test.clone())),
            step.then(fails.then(step.clone()).repeat(0, None)).filter(test.clone()),
        ];
        let onward = spellings.iter().find_map(|spelling| self.hop_for(spelling))?.repeat(1, None);
        Some(if low == 0 { PathExpr::alternative([PathExpr::check(test.clone()), onward]) } else { onward })
    }

    /// Rewrites inside a part that is not indexed as a whole.
    fn rewrite_inside(&mut self, path: &PathExpr) -> PathExpr {
        match path.kind() {
            PathExprKind::Alternative(branches) => {
                let (mut left, mut rewritten) = (branches.clone(), Vec::new());
                let indexed: Vec<_> = self.indexed.iter().map(|indexed| indexed.path.clone()).collect();
                for path in indexed {
                    let PathExprKind::Alternative(wanted) = path.kind() else { continue };
                    let normal: Vec<_> = left.iter().map(|branch| self.normal(branch)).collect();
                    if wanted.iter().all(|branch| normal.contains(branch)) {
                        rewritten.extend(self.hop_for(&path));
                        left = left
                            .into_iter()
                            .zip(normal)
                            .filter(|(_, normal)| !wanted.contains(normal))
                            .map(|(branch, _)| branch)
                            .collect();
                    }
                }
                rewritten.extend(left.iter().map(|branch| self.rewrite(branch)));
                PathExpr::alternative(rewritten)
            }
            PathExprKind::Repeat(body, low, high) => match (high.is_none() && *low == 0)
                .then(|| self.hop_for(&body.clone().repeat(1, None)))
                .flatten()
            {
                Some(once_or_more) => once_or_more.repeat(0, Some(1)),
                None => self.rewrite(body).repeat(*low, *high),
            },
            PathExprKind::Let(slot, binding, body) => {
                // The register's candidates must come from the body before it is rewritten.
                let (key, body) = binding.picked_at_start(*slot, body);
                PathExpr::new(PathExprKind::Let(*slot, Binding::AtStart(key), self.rewrite(&body)))
            }
            _ => path.clone(),
        }
    }

    /// The numbers of the indexes that a search of this path would use. It looks into checks too, but not
    /// into edge tests, keys or comparisons of paths.
    pub fn used_by(&mut self, path: &PathExpr) -> Vec<usize> {
        self.used.clear();
        let (mut paths, mut tests) = (vec![self.rewrite(path)], Vec::<TestExpr>::new());
        while !self.indexed.is_empty() && (!paths.is_empty() || !tests.is_empty()) {
            let (path, test) = (paths.pop(), tests.pop());
            match path.as_ref().map(PathExpr::kind) {
                None | Some(PathExprKind::Hop(_) | PathExprKind::Reifiers(_)) => (),
                // `rewrite` has been inside these already.
                Some(PathExprKind::Sequence(parts) | PathExprKind::Alternative(parts)) => {
                    paths.extend_from_slice(parts)
                }
                Some(PathExprKind::Repeat(body, ..) | PathExprKind::Let(_, _, body)) => {
                    paths.push(body.clone())
                }
                Some(kind) => kind.for_each_child(|child| match child {
                    Child::Path(operand) => paths.push(self.rewrite(operand)),
                    Child::Test(test) => tests.push(test.clone()),
                }),
            }
            match test.as_ref().map(TestExpr::kind) {
                Some(TestExprKind::All(parts) | TestExprKind::Any(parts)) => tests.extend_from_slice(parts),
                Some(TestExprKind::Not(inner)) => tests.push(inner.clone()),
                Some(TestExprKind::Leads(path)) => paths.push(self.rewrite(path)),
                _ => (),
            }
        }
        std::mem::take(&mut self.used)
    }
}
