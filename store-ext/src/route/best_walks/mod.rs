//! The one best walk of each group, for all the tasks of a cohort. This is the fast path that most queries take.
//!
//! The objectives and the `HAVING` must come to one or two [`criteria`] that never fall along a walk. The searches then
//! are Dijkstra's, and share one product, whose steps and weights are resolved once into flat arrays.
//!
//! | file | job |
//! |---|---|
//! | [`weights`], [`product`] | values as whole numbers; the arrays |
//! | [`search`] | one search, from one end or from both |
//! | [`passes`], [`sweeps`] | 64 searches at once for lengths, and 16 for sums |
//! | [`waves`] | many searches, on all cores where that pays |
//! | [`answers`] | rows |
//!
//! It leaves to the general method the groups whose best walk breaks the mode, and all tasks once it meets a negative
//! weight or a bad value.

mod answers;
mod criteria;
mod passes;
mod product;
mod search;
mod sweeps;
mod waves;
mod weights;

use std::collections::VecDeque;
use std::rc::Rc;

pub(super) use criteria::Criteria;
use criteria::Criterion;
use waves::Waves;

use super::RouteMatcher;
use super::cohort::{Cohort, ColumnRole, Task};
use super::compiled::KEPT_BETWEEN_SEARCHES;
use super::scale::Scale;
use super::select::{SearchResult, Stop};
use super::stream::Piece;
use crate::algo::radix_heap::Cost;
use crate::algo::sets::NodeMap;
use crate::path::{Mode, PathExprKind};
use crate::reach::nfa::NfaId;
use crate::reach::{Register, Row};
use crate::storage::{Iter, NO_TERM};
use crate::value::Number;

/// A wave finds about so many ends and labels at most, unless one search does.
const LARGEST_WAVE: usize = 1 << 21;
/// After so many changes of scale, the values are left to the general method, which sees them all first.
const MOST_RESCALES: usize = 24;

/// Why a wave gave no answer.
#[derive(Clone, Copy)]
enum Setback {
    Stop(Stop),
    /// A weight is negative, a value is bad, or the weights are too far apart.
    Unsuited,
    /// The scale of this criterion cannot hold this number.
    Rescale(usize, Number),
    /// The weights need more bits.
    Widen,
    /// The type of a sum has to be read from its walk.
    KeepSteps,
}

impl From<Stop> for Setback {
    fn from(stop: Stop) -> Self {
        if let Stop::BadValue | Stop::OverBudget = stop { Self::Unsuited } else { Self::Stop(stop) }
    }
}

type Attempt<T> = Result<T, Setback>;

/// The switches that [`strategy`](super::strategy) has read.
pub(super) struct Options {
    pub from_both_ends: bool,
    pub in_passes: bool,
}

/// A cohort, with what its walks are chosen by.
struct Job<'a> {
    matcher: Rc<RouteMatcher<'a>>,
    cohort: Rc<Cohort>,
    criteria: Criteria,
    options: Options,
}

impl Job<'_> {
    fn near(&self) -> usize {
        self.cohort.requests[0].near
    }

    fn mode(&self) -> Mode {
        self.cohort.requests[0].mode
    }

    /// Whether a search between two ends may run from both.
    fn meets_halfway(&self) -> bool {
        self.options.from_both_ends
            && matches!(&self.criteria.list[..], [only] if !only.is_bottleneck)
            && self.matcher.syncs.is_empty()
            && self.matcher.routes[0].as_closure().is_some()
    }

    /// If only lengths count and the path is `P*` or `P+`: `P`, its length, and the least number of rounds.
    fn round<C: Cost>(&self) -> Option<(NfaId, C, u64)> {
        let (matcher, route) = (&self.matcher, &self.matcher.routes[0]);
        (self.criteria.is_only_length() && matcher.syncs.is_empty() && route.registers.0.is_empty())
            .then_some(())?;
        let ((length, least), PathExprKind::Repeat(body, ..)) =
            (route.as_closure()?, route.length_bounded.0.kind())
        else {
            return None;
        };
        let round = if self.near() == 0 {
            matcher.searcher.compile(body)
        } else {
            matcher.searcher.compile(&body.inverse())
        };
        Some((round, u32::try_from(length).ok()?.into(), least))
    }

    /// Whether a best walk may break the mode. If the path is one step repeated, the walks from one start to all ends
    /// make a tree, and only one that comes back to the start can repeat an edge.
    fn checks_mode(&self) -> bool {
        let (route, row) = (&self.matcher.routes[0], &self.cohort.row);
        let is_free = |end: usize| end < self.matcher.call.columns() && row[end] == NO_TERM;
        let [near, far] = [self.near(), 1 - self.near()].map(|end| route.ends[end]);
        let is_tree = near != far
            && is_free(far)
            && (is_free(near) || row[near] != NO_TERM)
            && self.matcher.syncs.is_empty();
        let is_kept = is_tree
            && route
                .as_closure()
                .is_some_and(|(length, least)| length == 1 && (least == 0 || self.mode() != Mode::Trail));
        self.mode() != Mode::Walk && !is_kept
    }

    /// Whether the searches from two starts can meet the same vertices. They cannot if the automaton holds a value that
    /// comes with the start.
    fn shares_vertices(&self) -> bool {
        self.matcher.routes[0].registers.0.iter().all(|register| matches!(register, Register::Input(_)))
    }

    /// The parameters that the weights depend on.
    fn parameters(&self) -> Row {
        let columns = self.cohort.row.iter().zip(&self.matcher.roles);
        columns.filter(|(_, role)| **role == ColumnRole::Parameter).map(|(value, _)| *value).collect()
    }
}

/// What the setbacks so far have shown that a product needs.
#[derive(Clone)]
struct Tuning {
    /// For each criterion, the numbers that its scale was made for, beside the integers.
    numbers: [Vec<Number>; 2],
    scales: [Scale; 2],
    is_wide: bool,
    keeps_steps: bool,
}

impl Tuning {
    fn new() -> Self {
        Self {
            numbers: Default::default(),
            scales: [Scale::of([1.into()].iter(), 1); 2],
            is_wide: false,
            keeps_steps: false,
        }
    }

    /// `None` if no tuning helps.
    fn after(mut self, setback: Setback) -> Option<Self> {
        match setback {
            Setback::Rescale(criterion, number)
                if self.numbers[criterion].len() <= MOST_RESCALES && number.is_finite() =>
            {
                self.numbers[criterion].push(number);
                self.scales[criterion] =
                    Scale::with_room_for(&[&self.numbers[criterion][..], &[1.into()]].concat())?;
            }
            Setback::Widen if !self.is_wide => self.is_wide = true,
            Setback::KeepSteps => self.keeps_steps = true,
            _ => return None,
        }
        Some(self)
    }
}

enum AnyWaves<'a> {
    Narrow(Waves<'a, u64>),
    Wide(Waves<'a, u128>),
}

/// Runs the same code for either type of weights.
macro_rules! with_waves {
    ($any:expr, $waves:ident => $body:expr) => {
        match $any {
            AnyWaves::Narrow($waves) => $body,
            AnyWaves::Wide($waves) => $body,
        }
    };
}

/// The products of the last cohort. They serve the next too, if its weights are the same.
pub(super) struct KeptProducts<'a> {
    parameters: Row,
    near: usize,
    criteria: Vec<Criterion>,
    /// `None` once the weights have proved unsuited.
    tuning: Option<Tuning>,
    waves: Option<AnyWaves<'a>>,
}

impl<'a> KeptProducts<'a> {
    /// Runs a wave, and gives the size of what it has found. `None` if the weights are unsuited.
    fn run(&mut self, job: &Job<'a>, tasks: &[Task]) -> SearchResult<Option<usize>> {
        if !job.shares_vertices() {
            self.waves.take_if(|any| with_waves!(any, waves => waves.product.size()) > KEPT_BETWEEN_SEARCHES);
        }
        while let Some(tuning) = &self.tuning {
            let waves = match self.waves.take() {
                Some(waves) => Ok(waves),
                None if tuning.is_wide => Waves::new(job, tuning).map(AnyWaves::Wide),
                None => Waves::new(job, tuning).map(AnyWaves::Narrow),
            };
            match waves.and_then(|any| with_waves!(self.waves.insert(any), waves => waves.run(job, tasks))) {
                Ok(size) => return Ok(Some(size)),
                Err(Setback::Stop(stop)) => return Err(stop),
                Err(setback) => {
                    (self.waves, self.tuning) = (None, self.tuning.take().and_then(|old| old.after(setback)))
                }
            }
        }
        Ok(None)
    }
}

/// The answer for a cohort, found a wave of tasks at a time. Waves start with one task, and grow.
pub(super) struct BestWalks<'a> {
    job: Job<'a>,
    tasks: Iter<'a, Task>,
    /// Says which tasks the general method is quicker for.
    is_left: Box<dyn Fn(&Task) -> bool + 'a>,
    wave_size: usize,
    /// The tasks of the last wave whose walks have not been traced yet, each with its number.
    untraced: VecDeque<(usize, Task)>,
    ready: VecDeque<Piece<'a>>,
    firsts: NodeMap,
}

impl<'a> BestWalks<'a> {
    pub fn new(
        matcher: &Rc<RouteMatcher<'a>>,
        cohort: &Rc<Cohort>,
        criteria: Criteria,
        options: Options,
        tasks: Iter<'a, Task>,
        is_left: Box<dyn Fn(&Task) -> bool + 'a>,
    ) -> Self {
        let job = Job { matcher: Rc::clone(matcher), cohort: Rc::clone(cohort), criteria, options };
        let (parameters, criteria) = (job.parameters(), &job.criteria.list);
        let mut kept = matcher.kept_products.borrow_mut();
        kept.take_if(|kept| {
            let has_criteria = kept.criteria.len() == criteria.len()
                && kept.criteria.iter().zip(criteria).all(|(a, b)| a.is_same(b));
            !has_criteria || kept.parameters != parameters || kept.near != job.near()
        });
        let new = || KeptProducts {
            parameters,
            near: job.near(),
            criteria: criteria.to_vec(),
            tuning: Some(Tuning::new()),
            waves: None,
        };
        let kept = kept.get_or_insert_with(new);
        let needs_steps =
            matcher.route_columns[0].is_some() || job.criteria.shown.is_none() || job.checks_mode();
        if let Some(tuning) = kept.tuning.as_mut().filter(|tuning| needs_steps && !tuning.keeps_steps) {
            (tuning.keeps_steps, kept.waves) = (true, None);
        }
        Self {
            job,
            tasks,
            is_left,
            wave_size: 1,
            untraced: VecDeque::new(),
            ready: VecDeque::new(),
            firsts: NodeMap::default(),
        }
    }

    /// Makes some more pieces ready. Says whether there may be more.
    fn advance(&mut self) -> SearchResult<bool> {
        let (job, mut kept) = (&self.job, self.job.matcher.kept_products.borrow_mut());
        let Some(kept) = &mut *kept else { unreachable!("they were made for this cohort") };
        if let (Some((number, task)), Some(any)) = (self.untraced.pop_front(), &mut kept.waves) {
            self.ready.extend(
                with_waves!(any, waves => waves.trace(job, number, task, &mut self.firsts))?
                    .into_iter()
                    .flatten(),
            );
            return Ok(true);
        }
        let (left, wave): (Vec<_>, Vec<_>) =
            self.tasks.by_ref().take(self.wave_size).partition(&self.is_left);
        let goes_on = left.len() + wave.len() == self.wave_size;
        self.ready.extend(left.into_iter().map(Piece::Open));
        let size = if wave.is_empty() { None } else { kept.run(job, &wave)? };
        let (Some(size), Some(any), Some(tuning)) = (size, &mut kept.waves, &kept.tuning) else {
            self.ready.extend(wave.into_iter().map(Piece::Open));
            return Ok(goes_on);
        };
        let growth = if job.matcher.call.is_limited { 4 } else { 1 << 10 };
        let built =
            if job.shares_vertices() { 0 } else { wave.len() * with_waves!(&any, waves => waves.mean_work) };
        self.wave_size = (wave.len() * LARGEST_WAVE / size.max(built)).clamp(1, growth * self.wave_size);
        let mut table = job.matcher.table();
        for (number, task) in wave.into_iter().enumerate() {
            if with_waves!(&any, waves => waves.found[number].has_given_up) {
                self.ready.push_back(Piece::Open(task));
            } else if tuning.keeps_steps {
                self.untraced.push_back((number, task));
            } else {
                with_waves!(&any, waves => waves.tabulate(job, number, &task, &mut self.firsts, &mut table));
            }
        }
        self.ready.push_back(Piece::Table(table));
        Ok(true)
    }
}

impl<'a> Iterator for BestWalks<'a> {
    type Item = SearchResult<Piece<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() {
            match self.advance() {
                Ok(true) => (),
                Ok(false) => break,
                Err(stop) => return Some(Err(stop)),
            }
        }
        self.ready.pop_front().map(Ok)
    }
}
