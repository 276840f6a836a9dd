//! Splits a `MATCH` into *parts*: the routes that a clause reads side by side, each lot as a `MATCH` of its own.

use std::rc::Rc;
use std::sync::Arc;

use oxrdf::Variable;

use super::RouteMatcher;
use super::call::{MatchCall, Repeats};
use crate::path::{Aim, Condition, Formula, Linear, Match, Measure, Ranking, Sync, Terminal};
use crate::storage::NO_TERM;
use crate::value::Comparison;

/// The parts of a `MATCH`.
pub(super) struct Decomposition<'a> {
    pub parts: Vec<Part<'a>>,
    /// The indexes of the conditions that read several parts.
    pub spanning: Vec<usize>,
    /// Whether the join can have more tuples in a group than are wanted.
    pub selects: bool,
}

/// Some routes, as a `MATCH` of their own. It has all the measures and formulas of the whole, with 0 in place of the
/// others' measures. If tuples are ranked by length, it also measures that of each returned route.
pub(super) struct Part<'a> {
    pub matcher: Rc<RouteMatcher<'a>>,
    /// The indexes that its routes and its measures have in the whole.
    pub routes: Vec<usize>,
    pub measures: Vec<usize>,
    /// For each of its columns that it takes, that of the whole.
    pub columns: Vec<(usize, usize)>,
}

/// The measures that an expression holds.
fn measures_of(linear: &Linear, formulas: &[Vec<usize>]) -> Vec<usize> {
    let mut measures = Vec::new();
    linear.visit_leaves(false, &mut |leaf, _| match leaf {
        Linear::Measure(measure) => measures.push(*measure),
        Linear::Formula(number) => measures.extend(&formulas[*number]),
        _ => (),
    });
    measures.sort_unstable();
    measures.dedup();
    measures
}

/// What is 0 or less where an inequality holds.
fn excess(Condition { left, operator, right, .. }: &Condition) -> Linear {
    let is_upper = matches!(operator, Comparison::Less | Comparison::LessOrEqual);
    let [small, large] = if is_upper { [left, right] } else { [right, left] };
    Linear::Sum(vec![small.clone(), Linear::Negated(large.clone().into())])
}

impl<'a> RouteMatcher<'a> {
    /// `None` if it has only one part, or the tuples of the join would not be its candidates one for one.
    pub(super) fn decompose(&self) -> Option<Decomposition<'a>> {
        let (pattern, selector, parties) = (&self.call.pattern, self.selector(), self.call.pattern.parties());
        let mut formulas = Vec::new();
        pattern.formulas.iter().for_each(|formula| formulas.push(measures_of(&formula.value, &formulas)));
        let party_of = |measure: usize| parties[pattern.measures[measure].routes()[0]];
        // The part that each condition reads, if it is only one.
        let owners = pattern.conditions.iter().map(|condition| {
            let mut read = measures_of(&excess(condition), &formulas).into_iter().map(party_of);
            let first = read.next().unwrap_or(0);
            read.all(|other| other == first).then_some(first)
        });
        let owners: Vec<_> = owners.collect();
        let spanning: Vec<_> = (0..owners.len()).filter(|condition| owners[*condition].is_none()).collect();

        let is_returned = |route: &usize| pattern.routes[*route].name.is_some();
        let routes = || 0..self.routes.len();
        let is_shared_blank = |column: &usize| {
            *column >= self.call.columns() && self.template[*column] == NO_TERM && self.mentions(*column) > 1
        };
        let blanks: Vec<_> = (0..self.template.len()).filter(is_shared_blank).collect();
        let is_shown =
            |blank: &usize| routes().filter(is_returned).any(|route| self.routes[route].ends.contains(blank));
        let wants_one = self.wants_one();
        // Any tuple within one limit on all the routes: if there is one, the lightest will do.
        let lightest = match spanning[..] {
            [only] if selector.ranking == Ranking::None && wants_one => {
                Some(excess(&pattern.conditions[only]))
            }
            _ => None,
        };
        let is_sound = parties.iter().any(|party| *party != 0)
            && (wants_one || blanks.iter().all(is_shown))
            && (spanning.is_empty()
                || routes().all(|route| is_returned(&route))
                    && (selector.ranking != Ranking::None || lightest.is_some()));
        is_sound.then_some(())?;

        let parts = routes().filter(|route| parties[*route] == *route).map(|party| {
            let own: Vec<_> = routes().filter(|route| parties[*route] == party).collect();
            let is_own: Vec<_> =
                (0..pattern.measures.len()).map(|measure| party_of(measure) == party).collect();
            let conditions =
                pattern.conditions.iter().zip(&owners).filter(|(_, owner)| **owner == Some(party));
            let (mut part, keys) =
                self.part_of(&own, &is_own, &blanks, conditions.map(|(condition, _)| condition));
            // The parts must give the measures of the spanning conditions, and the lengths if tuples are ranked by them.
            let lengths = (0..own.len())
                .filter(|route| is_returned(&own[*route]) && selector.ranking == Ranking::Length);
            let first_length = part.measures.len();
            part.measures.extend(lengths.map(Measure::Length));
            let lengths = Linear::Sum((first_length..part.measures.len()).map(Linear::Measure).collect());
            let needed =
                spanning.iter().map(|condition| excess(&pattern.conditions[*condition]).keeping(&is_own));
            part.formulas.extend(needed.chain([lengths]).map(|value| Formula {
                value,
                name: None,
                aim: None,
            }));
            if let Some(excess) = &lightest {
                part.selector.ranking = Ranking::Objectives;
                part.formulas.push(Formula {
                    value: excess.keeping(&is_own),
                    name: None,
                    aim: Some(Aim::Minimize),
                });
            }
            self.compile_part(part, own, &is_own, keys)
        });
        Some(Decomposition {
            parts: parts.collect(),
            spanning,
            selects: selector.count > 1 || !blanks.is_empty(),
        })
    }

    /// The `MATCH` of some routes, in which the shared `blanks` are variables. Also gives the column that each of its
    /// keys has in the whole.
    fn part_of<'c>(
        &self,
        own: &[usize],
        is_own: &[bool],
        blanks: &[usize],
        conditions: impl Iterator<Item = &'c Condition>,
    ) -> (Match, Vec<usize>) {
        let pattern = &self.call.pattern;
        let name = |column: usize| {
            pattern.keys.get(column).cloned().unwrap_or_else(|| Variable::new_unchecked(format!(" {column}")))
        };
        let mentioned = own.iter().map(|route| &self.routes[*route]);
        let mut keys: Vec<_> =
            mentioned.flat_map(|route| route.ends.into_iter().chain(route.registers.results())).collect();
        keys.retain(|column| *column < pattern.keys.len() || blanks.contains(column));
        keys.sort_unstable();
        keys.dedup();
        let routes = own.iter().map(|number| {
            let mut route = pattern.routes[*number].clone();
            let ends = route.ends.iter_mut().zip(self.routes[*number].ends);
            ends.filter(|(_, column)| blanks.contains(column))
                .for_each(|(end, column)| *end = Terminal::Variable(name(column)));
            route
        });
        let renumber = |route: &mut usize| *route = own.partition_point(|other| other < route);
        let measures = pattern.measures.iter().zip(is_own).map(|(measure, is_own)| {
            let mut measure = if *is_own { measure.clone() } else { Measure::Length(own[0]) };
            match &mut measure {
                Measure::Length(route) | Measure::OnNodes(route, ..) | Measure::OnEdges(route, ..) => {
                    renumber(route)
                }
                Measure::OnPositions(_, cursors, _) => {
                    cursors.iter_mut().for_each(|(route, _)| renumber(route))
                }
            }
            measure
        });
        let syncs = pattern.syncs.iter().filter(|sync| own.contains(&sync.cursors[0].0)).cloned().map(
            |mut sync: Sync| {
                sync.cursors.iter_mut().for_each(|(route, _)| renumber(route));
                sync
            },
        );
        let formulas = pattern.formulas.iter().map(|Formula { value, name, aim }| Formula {
            value: value.keeping(is_own),
            name: name.clone(),
            aim: *aim,
        });
        let part = Match {
            selector: pattern.selector,
            routes: routes.collect(),
            measures: measures.collect(),
            spellings: Vec::new(),
            formulas: formulas.collect(),
            conditions: conditions.cloned().collect(),
            syncs: syncs.collect(),
            keys: keys.iter().copied().map(name).collect(),
            text: String::new(),
        };
        (part, keys)
    }

    fn compile_part(&self, part: Match, routes: Vec<usize>, is_own: &[bool], keys: Vec<usize>) -> Part<'a> {
        let outputs: Vec<_> = part.outputs().into_iter().map(|(name, _)| name).collect();
        let is_read = |name| {
            part.keys.contains(name) || self.call.output(name).is_some_and(|column| self.reads(column))
        };
        let call = MatchCall {
            is_read: outputs.iter().map(is_read).collect(),
            pattern: Arc::new(part),
            outputs,
            parameters: self.call.parameters.clone(),
            presets: Vec::new(),
            repeats: Repeats::Counted,
            is_limited: false,
        };
        let parameters = (call.outputs.len()..call.columns()).zip(self.call.outputs.len()..);
        let matcher = RouteMatcher::new(Rc::clone(&self.searcher), call, Rc::clone(&self.findings));
        let columns =
            keys.into_iter().enumerate().chain(parameters).filter(|(own, _)| matcher.takes(*own)).collect();
        Part {
            matcher,
            routes,
            measures: (0..is_own.len()).filter(|measure| is_own[*measure]).collect(),
            columns,
        }
    }
}
