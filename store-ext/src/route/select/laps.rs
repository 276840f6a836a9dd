//! Routes that go round cycles, kept as stretches with a number of laps and never written out.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::distance::Signed;
use super::rank::ranked;
use super::{
    Budget, Choice, Choices, Limit, Link, NONE, Net, Position, Problem, Result, Routes, SOURCE, Stop, Vertex,
    Walk, Weights,
};

/// Any one route that keeps one upper limit: the lightest, or one that goes round a negative cycle often enough.
pub(super) fn any_within(net: &Rc<Net>, limit: &Limit, budget: &Budget) -> Result<Choices<'static>> {
    let objectives = vec![limit.weights.clone()];
    let lightest = Problem {
        windows: None,
        count: 1,
        whole_ranks: false,
        objectives,
        limits: Vec::new(),
        marks: None,
        appearances: None,
        may_skip_groups: false,
    };
    budget.answered_by(lightest.ranking_method());
    let mut found = ranked(net, &lightest, &[], budget)?.unwrap_or_default();
    found.retain(|ranked| ranked.values[0] <= limit.most);
    let has_cycles = found.iter().any(|ranked| matches!(ranked.choice.routes, Routes::NoOptimum(..)));
    let cycles = has_cycles.then(|| Cycles::new(net, limit, budget)).transpose()?;
    Ok(Box::new(found.into_iter().map(move |ranked| match (&ranked.choice.routes, &cycles) {
        (Routes::NoOptimum(_, Walk::Tree(tip)), Some(cycles)) => {
            Ok(Choice { routes: Routes::One(cycles.within_limit(&tip.links())?), ..ranked.choice })
        }
        _ => Ok(ranked.choice),
    })))
}

struct Cycles {
    limit: Limit,
    into_cycles: Vec<Link>,
    to_source: Vec<Link>,
}

impl Cycles {
    fn new(net: &Net, limit: &Limit, budget: &Budget) -> Result<Self> {
        let back =
            |weights: &Weights| Signed::new(net, weights, &[SOURCE], budget).map(|signed| signed.parents);
        Ok(Self {
            limit: limit.clone(),
            into_cycles: back(&limit.weights)?,
            to_source: back(&Weights::Same(1))?,
        })
    }

    /// A route with the same end as `plain`.
    fn within_limit(&self, plain: &[Link]) -> Result<Walk> {
        let total =
            |positions: &[Position]| positions.iter().map(|at| self.limit.weights.of(*at)).sum::<i128>();
        let positions: Vec<_> = plain.iter().map(|link| link.position).collect();
        let Some(last) = plain.last().filter(|_| total(&positions) > self.limit.most) else {
            return Ok(Walk::plain(positions));
        };
        let (mut at, mut after, mut met) = (last.target, Vec::new(), FxHashMap::default());
        while *met.entry(at).or_insert(after.len()) == after.len() {
            after.push(self.into_cycles[at as usize].position);
            at = self.into_cycles[at as usize].target;
        }
        let mut cycle = after.split_off(met[&at]);
        let back = std::iter::successors(self.to_source.get(at as usize), |link| {
            self.to_source.get(link.target as usize)
        });
        let mut before: Vec<_> =
            back.map(|link| link.position).filter(|position| *position != NONE).collect();
        [&mut before, &mut cycle, &mut after].into_iter().for_each(|stretch| stretch.reverse());
        let excess = (total(&before) + total(&after) - self.limit.most).max(0);
        let laps = excess.unsigned_abs().div_ceil(total(&cycle).unsigned_abs().max(1));
        Ok(Walk::Laps(vec![(before, 1), (cycle, laps.try_into().map_err(|_| Stop::Overflow)?), (after, 1)]))
    }
}

/// The walk from the source that takes each link as often as `flow` says. The flow is balanced and connected.
pub(super) fn euler_walk(links: &[(Vertex, Link)], flow: &[i128]) -> Result<Walk> {
    let mut flow = flow.to_vec();
    let mut leaving = FxHashMap::<Vertex, Vec<usize>>::default();
    (0..links.len())
        .filter(|link| flow[*link] > 0)
        .for_each(|link| leaving.entry(links[link].0).or_default().push(link));

    // Following the flow from a vertex, each cycle that closes is taken off as often as it fits.
    let mut cycles: Vec<(Vec<usize>, i128)> = Vec::new();
    let mut follow = |start: Vertex, flow: &mut [i128]| {
        let (mut way, mut at) = (Vec::<usize>::new(), start);
        while let Some(&link) = leaving.get(&at).and_then(|links| links.iter().find(|link| flow[**link] > 0))
        {
            way.push(link);
            at = links[link].1.target;
            if let Some(first) = way.iter().position(|earlier| links[*earlier].0 == at) {
                let cycle = way.split_off(first);
                let laps = cycle.iter().map(|link| flow[*link]).min().unwrap_or(0);
                cycle.iter().for_each(|link| flow[*link] -= laps);
                cycles.push((cycle, laps));
            }
        }
        way.iter().for_each(|link| flow[*link] -= 1);
        way
    };
    let mut stretches = vec![(follow(SOURCE, &mut flow), 1)];
    links.iter().for_each(|(from, _)| drop(follow(*from, &mut flow)));

    // One lap of each cycle stays written out, so that later cycles have a place to join.
    while let Some((number, stretch, place, turn)) =
        cycles.iter().enumerate().find_map(|(number, (cycle, _))| {
            let written = stretches.iter().enumerate().filter(|(_, (_, laps))| *laps == 1);
            let mut places =
                written.flat_map(|(stretch, (way, _))| way.iter().enumerate().map(move |at| (stretch, at)));
            places.find_map(|(stretch, (place, link))| {
                Some((number, stretch, place, cycle.iter().position(|own| links[*own].0 == links[*link].0)?))
            })
        })
    {
        let (mut cycle, laps) = cycles.swap_remove(number);
        cycle.rotate_left(turn);
        let rest = stretches[stretch].0.split_off(place);
        stretches.splice(stretch + 1..stretch + 1, [(cycle.clone(), 1), (cycle, laps - 1), (rest, 1)]);
    }
    let stretches = stretches.into_iter().map(|(way, laps)| {
        Ok((
            way.iter().map(|link| links[*link].1.position).collect(),
            laps.try_into().map_err(|_| Stop::Overflow)?,
        ))
    });
    stretches.collect::<Result<_>>().map(Walk::Laps)
}
