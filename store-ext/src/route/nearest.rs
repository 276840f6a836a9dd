//! The shortest walks of one route, over a product that is built only as far as the search goes.

use std::cell::RefCell;
use std::rc::Rc;

use super::product::{Goals, Product};
use crate::path::{PathExpr, PathExprKind};
use crate::reach::nfa::NfaId;
use crate::reach::{Env, Searcher};
use crate::route::select::{Budget, Choices, Labels, Link, Net, Position, Result, Terrain, Vertex};
use crate::storage::sets::{NodeMap, retain};
use crate::storage::{Id, NO_TERM};

/// The links before the first node and after the last count too.
pub(super) const LINKS_BESIDE_STEPS: u64 = 2;

/// The steps of a path in any order, forward and backward.
pub(super) struct Alphabet([NfaId; 2]);

/// A lower bound on the steps from each node to a target.
pub(super) struct Surroundings {
    /// The distance plus one, of the nodes within the radius.
    distances: NodeMap,
    radius: u32,
}

impl Alphabet {
    /// `None` for a path with a jump, which brings every node near.
    pub fn new<'r>(searcher: &Searcher<'_>, steps: impl Iterator<Item = &'r PathExpr>) -> Option<Self> {
        let hops = steps.map(|step| matches!(step.kind(), PathExprKind::Hop(_)).then(|| step.relaxed(!0)));
        let any = PathExpr::alternative(hops.collect::<Option<Vec<_>>>()?);
        Some(Self([searcher.compile(&any), searcher.compile(&any.inverse())]))
    }

    /// Searches from both ends until the two meet. `None` if they never do.
    pub fn surroundings(&self, searcher: &Searcher<'_>, ends: [Id; 2]) -> Option<Surroundings> {
        let mut sides = ends.map(|end| {
            let mut distances = NodeMap::default();
            distances.set(end, 1);
            (Surroundings { distances, radius: 0 }, vec![end])
        });
        let mut have_met = ends[0] == ends[1];
        while !have_met {
            let side = usize::from(sides[1].1.len() <= sides[0].1.len());
            let (ball, frontier) = &mut sides[side];
            *frontier = searcher
                .finish(searcher.search_from(self.0[side], &Env::default(), frontier), |next| {
                    next.members().to_vec()
                });
            retain(frontier, |node| ball.distances.get(node) == 0);
            ball.radius += 1;
            frontier.first()?;
            frontier.iter().for_each(|node| ball.distances.set(*node, ball.radius + 1));
            have_met = sides[side].1.iter().any(|node| sides[1 - side].0.distances.get(*node) != 0);
        }
        let [_, (around_target, _)] = sides;
        Some(around_target)
    }
}

pub(super) struct Nearest<'a> {
    /// Its goals are [`Goals::Each`] or [`Goals::Merged`], so that every search can use it.
    pub product: Rc<RefCell<Product<'a>>>,
    pub goals: Goals,
    pub most_steps: u64,
    pub surroundings: Option<Surroundings>,
    pub budget: Budget,
}

struct Ground<'s, 'a> {
    product: &'s mut Product<'a>,
    search: &'s Nearest<'a>,
}

impl Terrain for Ground<'_, '_> {
    #[inline]
    fn net(&self) -> &Net {
        &self.product.net
    }

    #[inline]
    fn expand(&mut self, vertex: Vertex) -> Result<()> {
        self.product.expand(vertex, &self.search.budget)
    }

    #[inline]
    fn weight(&self, _: Position) -> i128 {
        1
    }

    #[inline]
    fn priority(&self, link: Link, cost: i128) -> Option<i128> {
        let to_come = match (self.product.node(link.target), &self.search.surroundings) {
            (NO_TERM, _) => match (self.search.goals, self.product.net.group(link.target)) {
                (Goals::Only(target), Some(end)) if end != target => return None,
                _ => 0,
            },
            (_, None) => 1,
            (node, Some(ball)) => {
                Some(ball.distances.get(node)).filter(|known| *known != 0).unwrap_or(ball.radius + 2)
            }
        };
        Some(cost + i128::from(to_come))
            .filter(|links| *links <= i128::from(self.search.most_steps) + i128::from(LINKS_BESIDE_STEPS))
    }
}

impl<'a> Nearest<'a> {
    pub fn select(self, source: Vertex, count: u64, whole_ranks: bool) -> Choices<'a> {
        let mut labels = Labels::new(count, whole_ranks)
            .starting_at(source, &Ground { product: &mut self.product.borrow_mut(), search: &self });
        Box::new(std::iter::from_fn(move || {
            let mut ground = Ground { product: &mut self.product.borrow_mut(), search: &self };
            labels.next_choice(&mut ground, &self.budget).transpose()
        }))
    }
}
