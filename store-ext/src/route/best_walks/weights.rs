//! From the values of nodes and reifiers to whole-number weights, as a search meets them.
//!
//! The scale is not known beforehand. It starts as that of the integers, in 64 bits. A value that it cannot hold
//! makes it finer or wider, and the search starts again, which mostly happens at the first few edges.

use std::rc::Rc;

use super::criteria::Criterion;
use super::{Attempt, Setback, Tuning};
use crate::algo::radix_heap::Cost;
use crate::algo::sets::NodeMap;
use crate::path::Measure;
use crate::reach::{Row, Searcher};
use crate::route::RouteMatcher;
use crate::route::linear_expression::is_same;
use crate::route::measure_reader::MeasureReaders;
use crate::route::scale::Scale;
use crate::route::select::Budget;
use crate::storage::{Adjacency, Id, NO_TERM};
use crate::value::Number;

/// The weights of the one or two criteria.
pub(super) type Costs<C> = [C; 2];

/// The size that a weight must stay below, so that no sum along a path in memory overflows its type.
pub(super) fn weight_limit<C: Cost>() -> i128 {
    if C::BITS == u64::BITS { 1 << 40 } else { 1 << 93 }
}

/// The types of the values that a criterion has met.
#[derive(Clone, Copy, Default)]
pub(super) struct Types {
    /// One of the values.
    pub sample: Option<Number>,
    /// Whether the type of a sum depends on its walk in another way than by being 0.
    pub is_mixed: bool,
}

impl Types {
    fn note(&mut self, number: Number) {
        let kind = |number: Number| {
            if let Number::Exact { is_decimal, .. } = number { is_decimal.into() } else { 2 }
        };
        let sample = *self.sample.get_or_insert(number);
        self.is_mixed |= kind(sample) != kind(number) || kind(number) != 0 && number.to_f64() == 0.0;
    }

    pub fn merge(&mut self, other: Self) {
        other.sample.into_iter().for_each(|sample| self.note(sample));
        self.is_mixed |= other.is_mixed;
    }
}

/// One measure of a criterion.
pub(super) struct Term<'a, C> {
    measure: usize,
    factor: Number,
    criterion: usize,
    /// The edges of its key, if that is one plain hop. Each value then has its place among the weights, plus one.
    adjacency: Option<Adjacency<'a>>,
    places: NodeMap,
    weights: Vec<C>,
    has_value: bool,
    /// Whether it has met an integer, and a small one is its own weight.
    takes_integers: bool,
}

impl<C: Cost> Term<'_, C> {
    /// The weight of a value that it has met.
    #[inline(always)]
    fn known(&self, value: Id) -> Option<C> {
        self.weights.get((self.places.get(value) as usize).wrapping_sub(1)).copied()
    }

    /// Joins the weights of values to others, up to the first value that it has not met. Gives the place of that.
    #[inline]
    fn join_known(&self, values: &[Id], weights: &mut [C], join: impl Fn(C, C) -> C) -> usize {
        let mut pairs = weights.iter_mut().zip(values);
        let unknown = pairs
            .position(|(weight, value)| self.known(*value).map(|own| *weight = join(*weight, own)).is_none());
        unknown.unwrap_or(values.len())
    }
}

/// Weighs the steps of a search.
pub(super) struct Weigher<'a, C> {
    searcher: Rc<Searcher<'a>>,
    readers: Rc<MeasureReaders<'a>>,
    budget: Budget,
    /// The parameters.
    row: Row,
    pub scales: [Scale; 2],
    pub is_bottleneck: [bool; 2],
    pub per_step: Costs<C>,
    /// The terms that read nodes, and those that read reifiers.
    terms: [Vec<Term<'a, C>>; 2],
    was_asked: [bool; 2],
    pub types: [Types; 2],
    /// The values that were read since they were last counted.
    reads: usize,
    /// Scratch space.
    values: Vec<Id>,
}

impl<'a, C: Cost> Weigher<'a, C> {
    pub fn new(
        matcher: &RouteMatcher<'a>,
        criteria: &[Criterion],
        tuning: &Tuning,
        row: &Row,
    ) -> Attempt<Self> {
        let mut this = Self {
            searcher: Rc::clone(&matcher.searcher),
            readers: Rc::clone(&matcher.readers),
            budget: matcher.budget.clone(),
            row: row.clone(),
            scales: tuning.scales,
            is_bottleneck: [0, 1]
                .map(|number| criteria.get(number).is_some_and(|criterion| criterion.is_bottleneck)),
            per_step: [C::ZERO; 2],
            terms: Default::default(),
            was_asked: [false; 2],
            types: Default::default(),
            reads: 0,
            values: Vec::new(),
        };
        for (criterion, Criterion { per_step, factors, is_bottleneck }) in criteria.iter().enumerate() {
            // The scale shows in the costs, so the values that it was made for count as met.
            tuning.numbers[criterion].iter().for_each(|number| this.types[criterion].note(*number));
            if !is_bottleneck {
                this.per_step[criterion] = this.scaled(criterion, *per_step)?;
            }
            for &(measure, factor) in factors {
                let on_edges = matches!(matcher.call.pattern.measures[measure], Measure::OnEdges(..));
                let (adjacency, (places, weights, has_value)) =
                    (matcher.readers.key_of(measure).0, Default::default());
                this.terms[usize::from(on_edges)].push(Term {
                    measure,
                    factor,
                    criterion,
                    adjacency,
                    places,
                    weights,
                    has_value,
                    takes_integers: false,
                });
            }
        }
        Ok(this)
    }

    pub fn reads_reifiers(&self) -> bool {
        !self.terms[1].is_empty()
    }

    /// The weights of a node.
    #[inline]
    pub fn of_node(&mut self, node: Id) -> Attempt<Costs<C>> {
        let mut costs = [C::ZERO; 2];
        self.was_asked[0] = true;
        for number in 0..self.terms[0].len() {
            // A bottleneck has only one term, so adding is right for it too.
            let criterion = self.terms[0][number].criterion;
            costs[criterion] = costs[criterion] + self.weight(false, number, node)?;
        }
        Ok(costs)
    }

    /// Joins the weights of some nodes, or if `on_edges` reifiers, to those of the edges from `first` on.
    #[inline]
    pub fn add_to(
        &mut self,
        on_edges: bool,
        owners: &[Id],
        columns: &mut [Vec<C>; 2],
        first: usize,
    ) -> Attempt<()> {
        self.was_asked[usize::from(on_edges)] |= !owners.is_empty();
        let mut values = std::mem::take(&mut self.values);
        for number in 0..self.terms[usize::from(on_edges)].len() {
            let Term { adjacency, criterion, .. } = &self.terms[usize::from(on_edges)][number];
            let (weights, is_bottleneck) =
                (&mut columns[*criterion][first..], self.is_bottleneck[*criterion]);
            match adjacency.as_ref().filter(|_| !owners.contains(&NO_TERM)) {
                Some(key) => drop(key.only_neighbours(owners, &mut values)),
                None => drop(values.splice(.., owners.iter().map(|_| NO_TERM))),
            }
            let mut done = 0;
            while done < owners.len() {
                let term = &self.terms[usize::from(on_edges)][number];
                done += match is_bottleneck {
                    true => term.join_known(&values[done..], &mut weights[done..], C::max),
                    false => term.join_known(&values[done..], &mut weights[done..], C::add),
                };
                if let Some(&owner) = owners.get(done) {
                    let own = match values[done] {
                        NO_TERM => self.weight(on_edges, number, owner)?,
                        value => self.read(on_edges, number, owner, Some(value))?,
                    };
                    weights[done] = join_one(is_bottleneck, weights[done], own);
                    done += 1;
                }
            }
            self.reads += values.iter().filter(|value| **value != NO_TERM).count();
        }
        self.values = values;
        Ok(())
    }

    /// The weight of one owner for one term.
    #[inline]
    fn weight(&mut self, on_edges: bool, number: usize, owner: Id) -> Attempt<C> {
        let term = &self.terms[usize::from(on_edges)][number];
        match term.adjacency.as_ref().filter(|_| owner != NO_TERM).map(|key| key.of(owner)) {
            Some(&[value]) => {
                self.reads += 1;
                term.known(value).map_or_else(|| self.read(on_edges, number, owner, Some(value)), Ok)
            }
            Some([]) if !on_edges => Ok(C::ZERO),
            _ => self.read(on_edges, number, owner, None),
        }
    }

    /// The same in the general case. It is kept for the owner's `value`, if that has just one.
    #[inline(never)]
    fn read(&mut self, on_edges: bool, number: usize, owner: Id, value: Option<Id>) -> Attempt<C> {
        let &Term { measure, factor, criterion, takes_integers, .. } =
            &self.terms[usize::from(on_edges)][number];
        let weight = match value.and_then(|value| self.searcher.graph.backend.integer(value)) {
            Some(integer @ 0..=0xFFFF_FFFF) if takes_integers => {
                C::try_from(integer.into()).map_err(|_| Setback::Unsuited)?
            }
            integer => {
                let general = || self.readers.value_of(measure, owner, &self.row, &self.budget);
                let Some(found) = integer.map_or_else(general, |integer| Ok(Some(integer.into())))? else {
                    return Ok(C::ZERO);
                };
                self.types[criterion].note(found);
                let is_plain = self.scales[criterion].is_unit()
                    && !self.is_bottleneck[criterion]
                    && is_same(factor, 1.into());
                self.terms[usize::from(on_edges)][number].takes_integers |= is_plain && integer.is_some();
                self.scaled(criterion, factor.times(found).ok_or(Setback::Unsuited)?)?
            }
        };
        let term = &mut self.terms[usize::from(on_edges)][number];
        term.has_value = true;
        if let Some(value) = value {
            term.weights.push(weight);
            term.places.set(value, term.weights.len() as u32);
        }
        Ok(weight)
    }

    /// The weight of a number. That of a bottleneck is shifted, so that all values come after 0, which stands for none.
    #[inline]
    fn scaled(&self, criterion: usize, number: Number) -> Attempt<C> {
        let (scale, limit) = (&self.scales[criterion], weight_limit::<C>());
        let weight = match number {
            Number::Exact { units, digits: 0, .. } if scale.is_unit() && units.abs() < limit => units,
            _ => scale.exact_weight(number).ok_or(Setback::Rescale(criterion, number))?,
        };
        if weight.abs() >= limit {
            return Err(Setback::Widen);
        }
        C::try_from(if self.is_bottleneck[criterion] { limit + weight } else { weight })
            .map_err(|_| Setback::Unsuited)
    }

    /// Counts the values that were read, and notes for the warnings which measures have had any.
    pub fn report(&mut self, matcher: &RouteMatcher<'a>) {
        self.searcher.read(std::mem::take(&mut self.reads));
        for (terms, was_asked) in self.terms.iter().zip(self.was_asked) {
            terms.iter().for_each(|term| matcher.findings.note(term.measure, was_asked, term.has_value));
        }
    }
}

/// The weight of two parts of a walk together.
#[inline(always)]
pub(super) fn join_one<C: Cost>(is_bottleneck: bool, first: C, second: C) -> C {
    if is_bottleneck { first.max(second) } else { first + second }
}

/// The same for both criteria.
#[inline(always)]
pub(super) fn join<C: Cost>(is_bottleneck: [bool; 2], first: Costs<C>, second: Costs<C>) -> Costs<C> {
    [join_one(is_bottleneck[0], first[0], second[0]), join_one(is_bottleneck[1], first[1], second[1])]
}
