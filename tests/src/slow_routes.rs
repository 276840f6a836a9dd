//! The routes of a path up to a length, by brute force.

use std::collections::BTreeSet;

use oxigraph::model::{Literal, NamedNode};

use crate::model::P;
use crate::slow::{Slow, Values};

/// Terms are positions in [`Slow::terms`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    /// None for a jump.
    pub predicate: Option<usize>,
    /// Whether it goes against its edge.
    pub backward: bool,
    /// The reifier of its edge.
    pub reifier: Option<usize>,
    /// The node that it reaches.
    pub to: usize,
}

/// A start and steps.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Walk(pub usize, pub Vec<Step>);

/// A set of routes.
pub type Walks = BTreeSet<Walk>;

impl Walk {
    /// The nodes, once for each visit.
    pub fn nodes(&self) -> Vec<usize> {
        [self.0].into_iter().chain(self.1.iter().map(|step| step.to)).collect()
    }

    /// The last node.
    pub fn end(&self) -> usize {
        self.1.last().map_or(self.0, |step| step.to)
    }

    fn reversed(&self) -> Self {
        let back = |(step, to): (&Step, usize)| Step {
            backward: !step.backward && step.predicate.is_some(),
            to,
            ..*step
        };
        Self(self.end(), self.1.iter().zip(self.nodes()).map(back).rev().collect())
    }

    /// Whether it repeats nothing that the mode forbids.
    pub fn keeps(&self, mode: &str) -> bool {
        fn all_differ<T: Ord>(items: &[T]) -> bool {
            BTreeSet::from_iter(items).len() == items.len()
        }
        let nodes = self.nodes();
        let edge = |(step, from): (&Step, &usize)| {
            (if step.backward { [step.to, *from] } else { [*from, step.to] }, step.predicate, step.reifier)
        };
        match mode {
            "TRAIL" => all_differ(&self.1.iter().zip(&nodes).map(edge).collect::<Vec<_>>()),
            "ACYCLIC" => all_differ(&nodes),
            "SIMPLE" => all_differ(&nodes[1..]) && all_differ(&nodes[..nodes.len() - 1]),
            _ => true,
        }
    }
}

fn joined(first: &Walks, second: &Walks, longest: usize) -> Walks {
    let mut by_start = std::collections::BTreeMap::<_, Vec<&Walk>>::new();
    second.iter().for_each(|walk| by_start.entry((walk.0, walk.1.len())).or_default().push(walk));
    let onward = |walk: &Walk| {
        by_start.range((walk.end(), 0)..=(walk.end(), longest - walk.1.len())).flat_map(|(_, walks)| walks)
    };
    first
        .iter()
        .flat_map(|walk| onward(walk).map(|rest| Walk(walk.0, [&walk.1[..], &rest.1].concat())))
        .collect()
}

impl Slow {
    /// The routes of a path with at most `longest` steps, which is 1 or more.
    pub fn walks(&self, path: &P, values: &Values, longest: usize) -> Walks {
        let of = |path: &P| self.walks(path, values, longest);
        let pairs = |path: &P| self.pairs(path, values);
        let between = |walks: Walks| {
            let pairs = pairs(path);
            walks.into_iter().filter(|walk| pairs.contains(&(walk.0, walk.end()))).collect()
        };
        match path {
            P::Stay | P::Check(_) => pairs(path).into_iter().map(|(u, _)| Walk(u, Vec::new())).collect(),
            P::Step(step, edge) => self.steps(step, edge.as_deref(), values),
            P::Goto(_) | P::Complement(_) => {
                let jump = |to| vec![Step { predicate: None, backward: false, reifier: None, to }];
                pairs(path).into_iter().map(|(u, v)| Walk(u, jump(v))).collect()
            }
            P::Inverse(inner) => of(inner).iter().map(Walk::reversed).collect(),
            P::Then(a, b) => joined(&of(a), &of(b), longest),
            P::Or(a, b) => &of(a) | &of(b),
            P::Intersect(left, _) | P::Except(left, _) | P::Ends(_, left, _) => between(of(left)),
            // Past that many rounds one takes no step, and can be taken any number of times.
            P::Repeat(inner, low, high) => {
                let (once, enough) = (of(inner), longest as u64 + 1);
                let needed =
                    (0..enough.min(*low)).fold(of(&P::Stay), |so_far, _| joined(&so_far, &once, longest));
                let optional = high.map_or(enough, |high| enough.min(high - low));
                (0..optional).fold(needed, |so_far, _| &joined(&so_far, &once, longest) | &so_far)
            }
            P::Let(variable, key, body) => {
                let keys = key.as_deref().map(pairs);
                let is_value = |start: usize, term: usize| {
                    keys.as_ref().is_none_or(|keys| keys.contains(&(start, term)))
                };
                let used = (0..self.terms.len())
                    .filter(|term| (0..self.terms.len()).any(|start| is_value(start, *term)));
                let with_value = |term: usize| {
                    let mut values = values.clone();
                    values.insert(variable.clone(), self.terms[term].clone());
                    self.walks(body, &values, longest).into_iter().filter(move |walk| is_value(walk.0, term))
                };
                used.flat_map(with_value).collect()
            }
        }
    }

    /// A route as `MATCH` binds it.
    pub fn literal(&self, walk: &Walk) -> Literal {
        Literal::new_typed_literal(self.spell(walk), NamedNode::new_unchecked("urn:sparpath:route"))
    }

    /// The text of a route's literal.
    pub fn spell(&self, walk: &Walk) -> String {
        let steps = walk.1.iter().map(|step| {
            let predicate =
                step.predicate.map_or("_".to_owned(), |predicate| self.terms[predicate].to_string());
            let reifier = step.reifier.map(|reifier| format!("~{}", self.terms[reifier])).unwrap_or_default();
            format!(" {}{predicate}{reifier} {}", if step.backward { "^" } else { "" }, self.terms[step.to])
        });
        self.terms[walk.0].to_string() + &steps.collect::<String>()
    }
}
