//! [`Waves`]: runs the searches of many tasks on one product.
//!
//! The first searches expand the product as they go, on this thread. Once the searches to come are expected to take
//! several times as long as expanding all of it, that is done. They then run on all cores, or many at a time.

use smallvec::SmallVec;

use super::criteria::{Criteria, Limit};
use super::passes::Passes;
use super::product::WeightedProduct;
use super::search::{Found, Query, Rules, Scratch, Second, Wanted};
use super::sweeps::Sweeps;
use super::weights::{Types, Weigher, weight_limit};
use super::{Attempt, Job, Setback, Tuning};
use crate::algo::multi_source_bfs::SOURCES_PER_PASS;
use crate::algo::parallel::{self, WORTH_A_THREAD};
use crate::algo::radix_heap::Cost;
use crate::path::Mode;
use crate::route::call::Repeats;
use crate::route::cohort::Task;
use crate::storage::NO_TERM;
use crate::value::Number;

/// Expanding an edge takes about as long as relaxing it so many times.
const COST_OF_EXPANDING: usize = 4;
/// The work of the first turn at looking for a negative weight, in edges.
const FIRST_TURN: usize = 512;
/// Fewer searches than this are quicker one by one than in a pass.
const WORTH_A_PASS: usize = 4;

/// The products of a `MATCH`, with weights of one type.
pub(super) struct Waves<'a, C> {
    pub product: WeightedProduct<'a, C>,
    /// The product from the other end, once a search has run from both.
    pub opposite: Option<WeightedProduct<'a, C>>,
    tuning: Tuning,
    scratch: Scratch<C>,
    /// The mean work of the searches of the last wave.
    pub mean_work: usize,
    /// Whether [`Sweeps`] have given up on this product.
    is_too_deep: bool,
    /// What the searches of the last wave have found.
    pub found: Vec<Found<C>>,
    /// For each request of their cohort, the highest costs that it allows.
    pub limits: Vec<[i128; 2]>,
    /// The cursors that have been looked at for the warning about values.
    pub cursors_seen: usize,
}

fn product<'a, C: Cost>(job: &Job<'a>, tuning: &Tuning, near: usize) -> Attempt<WeightedProduct<'a, C>> {
    let (matcher, criteria) = (&job.matcher, &job.criteria.list);
    let weigher = Weigher::new(matcher, criteria, tuning, &job.cohort.row)?;
    let implicit = matcher.implicit_product(near, weigher.reads_reifiers());
    Ok(WeightedProduct::new(implicit, weigher, &matcher.budget, criteria.len(), tuning.keeps_steps))
}

/// What the second criterion is for, if there is one.
fn second(criteria: &Criteria, keeps_steps: bool) -> Option<Second> {
    let [first, second] = &criteria.list[..] else { return None };
    let is_shown = !keeps_steps && criteria.shown.iter().flatten().any(|(_, criterion)| *criterion == 1);
    Some(match () {
        () if !first.is_bottleneck && !criteria.is_limited(1) => Second::BreaksTies,
        () if second.is_bottleneck && criteria.objectives < 2 && !is_shown => Second::Filters,
        () => Second::Competes {
            is_polynomial: [first, second].iter().any(|cost| cost.is_bottleneck || cost.factors.is_empty()),
        },
    })
}

impl<'a, C: Cost> Waves<'a, C> {
    pub fn new(job: &Job<'a>, tuning: &Tuning) -> Attempt<Self> {
        Ok(Self {
            product: product(job, tuning, job.near())?,
            opposite: None,
            tuning: tuning.clone(),
            scratch: Scratch::new(),
            mean_work: 0,
            is_too_deep: false,
            found: Vec::new(),
            limits: Vec::new(),
            cursors_seen: 0,
        })
    }

    /// The highest costs that some limits allow. `None` if the scale cannot tell.
    fn highest(&self, limits: &[Limit]) -> Option<[i128; 2]> {
        let (weigher, mut highest) = (&self.product.weigher, [i128::MAX; 2]);
        for &Limit { criterion, bound, is_strict } in limits {
            let (scaled, shift) = (weigher.scales[criterion].highest(bound, is_strict)?, weight_limit::<C>());
            let own =
                if weigher.is_bottleneck[criterion] { (scaled + shift).clamp(0, 2 * shift) } else { scaled };
            highest[criterion] = highest[criterion].min(own);
        }
        Some(highest)
    }

    fn query(&mut self, job: &Job<'a>, Task { seed, demands }: &Task) -> Attempt<Query> {
        let (route, near) = (&job.matcher.routes[0], job.near());
        let (start, far) = (seed.row[route.ends[near]], route.ends[1 - near]);
        let (env, mut starts) = (route.registers.env(&seed.row, start), SmallVec::new());
        job.matcher.budget.renew();
        for row in &seed.starts {
            starts.extend(self.product.start(row[route.ends[near]], &env, &seed.row)?);
        }
        let wanted = match demands[0].far {
            NO_TERM if far >= job.matcher.call.columns() => Wanted::Any,
            // Only the empty route is acyclic and ends at its start.
            NO_TERM
                if job.mode() == Mode::Acyclic && route.as_closure().is_some_and(|(_, least)| least > 0) =>
            {
                Wanted::AllBut(start)
            }
            NO_TERM => Wanted::AllBut(NO_TERM),
            _ => Wanted::Among(demands.iter().map(|demand| demand.far).collect()),
        };
        let (end, mut target) = (demands[0].far, None);
        if job.meets_halfway()
            && ![NO_TERM, end].contains(&start)
            && end != NO_TERM
            && demands.iter().all(|demand| demand.far == end)
        {
            if self.opposite.is_none() {
                self.opposite = Some(product(job, &self.tuning, 1 - near)?);
            }
            target = self
                .opposite
                .as_mut()
                .map(|opposite| opposite.start(end, &env, &seed.row))
                .transpose()?
                .flatten();
        }
        let all = &self.limits;
        let limits =
            |criterion: usize| demands.iter().map(move |demand| all[demand.request as usize][criterion]);
        let loosest = [0, 1].map(|criterion| limits(criterion).max().unwrap_or(0));
        Ok(Query { starts, wanted, target, loosest, tightest: limits(1).min().unwrap_or(0) })
    }

    /// Searches for each task, and keeps what was found. Gives the size of that.
    pub fn run(&mut self, job: &Job<'a>, tasks: &[Task]) -> Attempt<usize> {
        self.found.clear();
        let limits = job.criteria.limits.iter().map(|limits| self.highest(limits));
        self.limits = limits.collect::<Option<_>>().ok_or(Setback::Unsuited)?;
        let queries = tasks.iter().map(|task| self.query(job, task)).collect::<Attempt<Vec<_>>>()?;
        let found = self.search(job, &queries).and_then(|found| {
            found
                .iter()
                .any(|found| found.is_partial)
                .then(|| self.rule_out_negative_weights(job))
                .transpose()?;
            Ok(found)
        });
        self.opposite
            .iter_mut()
            .chain([&mut self.product])
            .for_each(|product| product.weigher.report(&job.matcher));
        self.found = found?;
        let needs_steps = |types: Types| {
            let is_integer = |number| matches!(number, Number::Exact { is_decimal: false, .. });
            types.is_mixed || !job.criteria.folded.is_empty() && !types.sample.is_none_or(is_integer)
        };
        if !self.tuning.keeps_steps
            && job.criteria.shown.iter().flatten().any(|(_, criterion)| needs_steps(self.types(*criterion)))
        {
            return Err(Setback::KeepSteps);
        }
        self.mean_work = self.found.iter().map(|found| found.work).sum::<usize>() / tasks.len();
        Ok(self.found.iter().map(|found| found.nodes.len() + found.tree.len() + 16).sum())
    }

    /// The types of the values of a criterion, in both products.
    pub fn types(&self, criterion: usize) -> Types {
        let mut types = self.product.weigher.types[criterion];
        self.opposite.iter().for_each(|opposite| types.merge(opposite.weigher.types[criterion]));
        types
    }

    fn search(&mut self, job: &Job<'a>, queries: &[Query]) -> Attempt<Vec<Found<C>>> {
        let (matcher, weigher) = (&job.matcher, &self.product.weigher);
        let (far, second) =
            (matcher.routes[0].ends[1 - job.near()], second(&job.criteria, self.tuning.keeps_steps));
        let rules = &Rules {
            control: matcher.searcher.graph.control(),
            is_bottleneck: weigher.is_bottleneck,
            per_step: weigher.per_step,
            second,
            keeps_tree: self.tuning.keeps_steps,
            counts: matcher.call.repeats != Repeats::Listed
                && job.cohort.row[far] == NO_TERM
                && far != matcher.routes[0].ends[job.near()]
                && !matcher.reads(far)
                && !self.tuning.keeps_steps
                && second.is_none(),
        };
        if let Some(round) = job.round().filter(|_| queries.len() < WORTH_A_PASS && !rules.keeps_tree) {
            matcher.budget.answered_by("breadth-first search");
            let search = |query: &Query| {
                let starts = query.starts.iter().map(|start| self.product.arrays.vertices[*start as usize].0);
                self.scratch.by_levels(&matcher.searcher, round, starts.collect(), rules, query)
            };
            return queries.iter().map(search).collect();
        }
        let (expected, threads) =
            (self.mean_work.saturating_mul(queries.len()), matcher.searcher.settings.threads());
        let meets = queries.iter().any(|query| query.target.is_some());
        let mut is_complete = queries.len() > 1 && job.shares_vertices();
        if is_complete {
            for product in self.opposite.iter_mut().filter(|_| meets).chain([&mut self.product]) {
                is_complete &= product.complete(expected / COST_OF_EXPANDING)?;
            }
        }
        let (arrays, opposite) =
            (&self.product.arrays, self.opposite.as_ref().map(|opposite| &opposite.arrays));
        // Each thread needs memory for all the vertices.
        let repays = |vertices: usize| is_complete && expected >= vertices;
        let threads = if expected as u64 >= WORTH_A_THREAD { threads } else { 1 };
        let in_passes = job.options.in_passes
            && !rules.keeps_tree
            && queries.len() >= WORTH_A_PASS
            && queries.iter().all(|query| !matches!(query.wanted, Wanted::Any));
        if in_passes
            && job.criteria.is_only_length()
            && repays(arrays.vertices.len() + arrays.targets.len() / 8)
            && let Some(&weight) = arrays.weights[0]
                .first()
                .filter(|first| arrays.weights[0].iter().all(|other| other == *first))
        {
            let passes: Vec<_> = queries.chunks(SOURCES_PER_PASS).collect();
            let found = parallel::map(threads, passes.len(), Passes::default, |own, pass| {
                own.run(arrays, weight, rules, passes[pass])
            });
            matcher.budget.check()?;
            matcher.budget.answered_by("bit-parallel passes");
            return Ok(found.into_iter().flatten().collect());
        }
        // Sweeps cannot stop early, so the searches must be ones that go far.
        if in_passes
            && is_complete
            && !self.is_too_deep
            && second.is_none()
            && !rules.is_bottleneck[0]
            && self.limits.iter().all(|limits| limits[0] == i128::MAX)
            && 4 * self.mean_work >= arrays.targets.len()
        {
            if let Some(found) =
                Sweeps::new(arrays).and_then(|sweeps| sweeps.run(queries, threads, rules.control))
            {
                matcher.budget.answered_by("Bellman-Ford from 16 starts at once");
                return Ok(found);
            }
            self.is_too_deep = true;
        }
        matcher.budget.answered_by(match () {
            () if second.is_some() => "Dijkstra's search on two costs",
            () if job.criteria.is_only_length() => "breadth-first search",
            () if meets => "Dijkstra's search from both ends",
            () => "Dijkstra's search",
        });
        if threads > 1 && repays(arrays.vertices.len()) {
            let search = |own: &mut Scratch<C>, number: usize| {
                own.search(&mut { arrays }, { opposite }.as_mut(), rules, &queries[number])
            };
            return parallel::map(threads, queries.len(), Scratch::new, search).into_iter().collect();
        }
        let search = |query| {
            matcher.budget.renew();
            self.scratch.search(&mut self.product, self.opposite.as_mut(), rules, query)
        };
        queries.iter().map(search).collect()
    }

    /// Fails unless no negative weight lies past where the searches have stopped. It takes turns at looking through the
    /// values, and at expanding the rest of the product, which fails at such a weight.
    fn rule_out_negative_weights(&mut self, job: &Job<'a>) -> Attempt<()> {
        let sums = || {
            job.criteria.list.iter().filter(|criterion| !criterion.is_bottleneck).flat_map(|sum| &sum.factors)
        };
        let mut edges = FIRST_TURN;
        while !self.product.complete(0)? {
            match job.matcher.has_no_negative_values(sums().map(|(measure, _)| *measure), edges) {
                Some(true) => break,
                Some(false) => self.product.complete(usize::MAX)?,
                None => self.product.complete(edges / 4)?,
            };
            job.matcher.budget.check()?;
            edges = edges.saturating_mul(2);
        }
        Ok(())
    }
}
