//! [`Report`] and [`Warning`]: what a query has to say besides its results.

use std::fmt;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, Term, Variable};

use super::names::{is_only_a_predicate, parts_outside_via};
use super::nearest;
use crate::exec::{Environment, Notice};
use crate::path::{Match, Part, Path, PathKind, StepKind, Value, ValueKind};
use crate::plan;
use crate::route::Findings;
use crate::storage::{Backend, Control, Detached, Graph, NO_TERM, Scope};
use crate::syntax::Parsed;

/// The warnings and statistics of one evaluation. Results are lazy, so read it after them.
///
/// ```
/// use sparpath::{PathEvaluator, RdfInput, Snapshot};
///
/// let snapshot = Snapshot::load(RdfInput::reader("example", "<urn:a> <urn:knows> <urn:b> .".as_bytes()))?;
/// let query = PathEvaluator::new().parse_query("ASK { ?x <urn:knwos>+ ?y }")?.on_snapshot(&snapshot);
/// let report = query.report();
/// query.execute()?;
/// assert_eq!(
///     report.warnings()[0].to_string(),
///     "the predicate <urn:knwos> occurs nowhere in the data; the nearest that does is <urn:knows>"
/// );
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct Report(Arc<Contents>);

#[derive(Default)]
struct Contents {
    control: OnceLock<Arc<Control>>,
    warnings: Mutex<Vec<Warning>>,
    /// Nodes that a snapshot lacks. Their warnings are made only if somebody reads them.
    unknown_nodes: Mutex<Vec<(Term, Detached)>>,
    trace: Mutex<String>,
}

/// Something in a query that is allowed, and is probably a mistake.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Warning {
    /// The result is empty, and a path names a predicate that no triple has. With
    /// [typo warnings](crate::PathEvaluator::with_typo_warnings), so does a triple pattern.
    #[non_exhaustive]
    UnknownPredicate {
        /// That predicate.
        predicate: NamedNode,
        /// The predicate of the data that is spelled most like it, if any is alike.
        nearest: Option<NamedNode>,
    },
    /// A path or a route has a constant end that no triple has. With
    /// [typo warnings](crate::PathEvaluator::with_typo_warnings), a triple pattern or a test has such a constant.
    #[non_exhaustive]
    UnknownNode {
        /// That constant.
        node: Term,
        /// A term of the data that is spelled much like it, or that has its name as a value.
        nearest: Option<Term>,
    },
    /// With [typo warnings](crate::PathEvaluator::with_typo_warnings): `SELECT` lists a variable that nothing binds.
    #[non_exhaustive]
    UnboundColumn {
        /// That variable.
        variable: Variable,
    },
    /// A test compares with an IRI that occurs only as a predicate. Alone, an IRI there is a constant.
    #[non_exhaustive]
    PredicateAsConstant {
        /// That IRI.
        constant: NamedNode,
    },
    /// With [typo warnings](crate::PathEvaluator::with_typo_warnings): the result is empty, and the `FILTER` of a test has
    /// an IRI that occurs only as a predicate.
    #[non_exhaustive]
    PredicateInFilter {
        /// That IRI.
        predicate: NamedNode,
    },
    /// With [typo warnings](crate::PathEvaluator::with_typo_warnings): the result is empty, and a test orders by a string
    /// that reads as a number or a date.
    #[non_exhaustive]
    ComparedAsString {
        /// That text, with the datatype that was probably meant.
        typed: Literal,
    },
    /// Nothing that a `MATCH` reached has a value for one of its sums.
    #[non_exhaustive]
    NoValueToSum {
        /// The sum, as it was written.
        sum: String,
    },
    /// Of the parallel edges of a triple, one has a value for a sum and another has none.
    #[non_exhaustive]
    UnevenParallelEdges {
        /// The sum, as it was written.
        sum: String,
        /// One such triple.
        triple: Term,
    },
    /// A query was stopped in a `MATCH` that can take more than polynomial time.
    #[non_exhaustive]
    StoppedInHardSearch {
        /// The part of the query that made it hard, for people.
        cause: String,
    },
    /// The query reads the default graph, which is empty, and the data has named graphs.
    #[non_exhaustive]
    EmptyDefaultGraph,
    /// `GROUP_CONCAT` met a value that is no string, and so had no value for that group.
    #[non_exhaustive]
    ConcatenatedNoString,
    /// `REGEX` or `REPLACE` had no value, since its pattern, flags or replacement are not valid.
    #[non_exhaustive]
    InvalidRegex {
        /// The pattern.
        pattern: String,
        /// What is wrong, for people.
        cause: String,
    },
    /// A triple is a query hint for Blazegraph. Here it is an ordinary pattern.
    #[non_exhaustive]
    QueryHint {
        /// Its predicate.
        predicate: NamedNode,
    },
    /// `HAVING` reads a variable that `SELECT` binds only afterwards.
    #[non_exhaustive]
    AliasInHaving {
        /// That variable.
        variable: Variable,
    },
    /// A file was written anew without one of its indexes, which had grown too large.
    #[non_exhaustive]
    IndexDropped {
        /// The path of that index, with full IRIs.
        path: String,
        /// The pairs that it would hold.
        pairs: u64,
    },
    /// An update is in its [`SnapshotFile`](crate::SnapshotFile), but the merge that was due after it has failed.
    #[non_exhaustive]
    NotMerged {
        /// Why, for people.
        cause: String,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownPredicate { predicate, nearest } => {
                write!(f, "the predicate {predicate} occurs nowhere in the data")?;
                nearest.iter().try_for_each(|nearest| write!(f, "; the nearest that does is {nearest}"))
            }
            Self::UnboundColumn { variable } => write!(f, "{variable} is selected, but nothing gives it a value"),
            Self::UnknownNode { node, nearest } => {
                let kind = if node.is_literal() { "value" } else { "node" };
                write!(f, "the {kind} {node} occurs nowhere in the data")?;
                nearest.iter().try_for_each(|nearest| write!(f, "; the nearest that does is {nearest}"))
            }
            Self::PredicateAsConstant { constant } => write!(
                f,
                "{constant} is compared as a constant, but occurs only as a predicate; to compare with its values, write ./{constant}"
            ),
            Self::PredicateInFilter { predicate } => write!(f, "inside FILTER, {predicate} is a constant; to test its values, write [{predicate}[FILTER(… $this …)]]"),
            Self::ComparedAsString { typed } => {
                write!(f, "\"{}\" is a string, so only strings are less or greater; ", typed.value())?;
                match typed.datatype() {
                    xsd::INTEGER | xsd::DECIMAL => write!(f, "for a number, write {}", typed.value()),
                    _ => write!(f, "for a date, write {typed}"),
                }
            }
            Self::NoValueToSum { sum } => write!(
                f,
                "{sum} is 0 everywhere, since nothing that the search reached has a value for it; SUM(?p, K) reads nodes, and SUM(?p, {{| K |}}) reads edges; if each link is a node, step through those, as in (^:from/:to)+"
            ),
            Self::UnevenParallelEdges { sum, triple } => write!(
                f,
                "{triple} has one edge with a value for {sum} and one without, which counts as 0; each annotation makes an edge, and ~ :r adds to one"
            ),
            Self::EmptyDefaultGraph => f.write_str(
                "the default graph is empty, and the data is in named graphs; read them with GRAPH ?g { … }, or with --union-default-graph",
            ),
            Self::ConcatenatedNoString => f.write_str("GROUP_CONCAT has no value where it meets an IRI, a number or anything else but a string; write GROUP_CONCAT(STR(…))"),
            Self::InvalidRegex { pattern, cause } => write!(f, "the call with the regular expression {pattern:?} has no value: {cause}"),
            Self::QueryHint { predicate } => write!(f, "{predicate} is a query hint for Blazegraph; here it is a pattern that matches nothing, so remove its triple"),
            Self::AliasInHaving { variable } => write!(f, "{variable} has no value yet in HAVING, since SELECT binds it afterwards; repeat its expression there"),
            Self::IndexDropped { path, pairs } => write!(f, "the index of {path} is dropped, since its {pairs} pairs pass the limit of an index or of the memory; answers stay right, and build --index adds it again"),
            Self::NotMerged { cause } => write!(f, "the update is saved, but the file was not merged: {cause}"),
            Self::StoppedInHardSearch { cause } => {
                write!(f, "the query was stopped in a MATCH that is hard because of {cause}")
            }
        }
    }
}

impl Report {
    /// The warnings so far.
    pub fn warnings(&self) -> Vec<Warning> {
        for (node, data) in lock(&self.0.unknown_nodes).drain(..) {
            self.warn_of_node(node, &Graph::new(Rc::new(data.open(Arc::default())), Scope::All));
        }
        lock(&self.0.warnings).clone()
    }

    /// How many edges the searches and the triple patterns have read. An edge that is read twice counts twice.
    ///
    /// It is complete once the results are used up or dropped. It is 0 for a query that oxigraph ran alone.
    pub fn edges_read(&self) -> u64 {
        self.0.control.get().map_or(0, |control| control.edges_read())
    }

    /// What the run did, as text for people: the method that answered each `MATCH`, and, if the query was
    /// [explained](crate::BoundPathQuery::explain), the rows and edges of each step. The wording may change between releases.
    ///
    /// It is complete once the results are used up or dropped.
    pub fn trace(&self) -> String {
        lock(&self.0.trace).clone()
    }

    pub(crate) fn add_to_trace(&self, text: &str) {
        lock(&self.0.trace).push_str(text);
    }

    /// `has_failed` says that the query has an error of its own to give.
    pub(crate) fn note_match(&self, pattern: &Match, findings: &Findings, has_failed: bool) {
        for (sum, finding) in pattern.spellings.iter().zip(findings.sums.take()) {
            if finding.was_asked && !finding.has_value {
                self.warn(Warning::NoValueToSum { sum: sum.clone() });
            }
            finding
                .uneven
                .into_iter()
                .for_each(|triple| self.warn(Warning::UnevenParallelEdges { sum: sum.clone(), triple }));
        }
        findings
            .interrupted
            .take()
            .into_iter()
            .filter(|_| !has_failed)
            .for_each(|cause| self.warn(Warning::StoppedInHardSearch { cause }));
        let methods = findings.methods.take();
        if !methods.is_empty() {
            self.add_to_trace(&format!("answered by {}\n    {}\n", methods.join(", and by "), pattern.text));
        }
    }

    pub(crate) fn follow(&self, control: &Arc<Control>) {
        self.0.control.get_or_init(|| Arc::clone(control));
    }

    /// Adds the warnings and the edges of a part of the work.
    pub(crate) fn absorb(&self, part: &Self) {
        let (warnings, nodes) = (lock(&part.0.warnings).clone(), lock(&part.0.unknown_nodes).clone());
        warnings.into_iter().for_each(|warning| self.warn(warning));
        let mut own_nodes = lock(&self.0.unknown_nodes);
        own_nodes.extend(nodes);
        own_nodes.truncate(MOST_UNKNOWN_NODES);
        self.0.control.get_or_init(Arc::default).add_edges_read(part.edges_read());
    }

    pub(crate) fn check_text(&self, Parsed { query, .. }: &Parsed) {
        let hint =
            plan::query_hint(query).map(|predicate| Warning::QueryHint { predicate: predicate.clone() });
        let alias = plan::alias_in_having(query)
            .map(|variable| Warning::AliasInHaving { variable: variable.clone() });
        hint.into_iter().chain(alias).for_each(|warning| self.warn(warning));
    }

    pub(crate) fn check_columns(&self, parsed: &Parsed, given: &plan::Substitutions) {
        let unbound =
            plan::unbound_columns(&parsed.query).into_iter().filter(|name| !given.contains_key(*name));
        unbound
            .take(MOST_WARNINGS)
            .for_each(|name| self.warn(Warning::UnboundColumn { variable: name.clone() }));
    }

    pub(crate) fn note_errors(&self, environment: &Environment) {
        for notice in lock(&environment.notices).drain(..) {
            self.warn(match notice {
                Notice::InvalidRegex { pattern, cause } => Warning::InvalidRegex { pattern, cause },
                Notice::ConcatenatedNoString => Warning::ConcatenatedNoString,
            });
        }
    }

    /// `is_read` says whether the query reads the default graph.
    pub(crate) fn check_default_graph(&self, data: &dyn Backend<'_>, is_read: impl FnOnce() -> bool) {
        let is_empty = |scope| data.quads(&scope, [None; 3]).next().is_none();
        if !data.has_default_graph().unwrap_or_else(|| !is_empty(Scope::One(NO_TERM)))
            && is_read()
            && !is_empty(Scope::Named)
        {
            self.warn(Warning::EmptyDefaultGraph);
        }
    }

    pub(super) fn warn(&self, warning: Warning) {
        let mut warnings = lock(&self.0.warnings);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// `data` is the whole dataset.
    pub(crate) fn check_constants(&self, paths: &[Path], data: &Graph<'_>) {
        for part in parts_outside_via(paths) {
            if let Part::Value(Value(ValueKind::Constant(Term::NamedNode(constant)))) = part
                && is_only_a_predicate(constant, data)
            {
                self.warn(Warning::PredicateAsConstant { constant: constant.clone() });
            }
        }
    }

    pub(super) fn check_nodes(&self, nodes: &[Term], data: &Graph<'_>) {
        let is_unknown = |node: &&Term| {
            let id = data.backend.intern(node.as_ref());
            !data.is_node(id) && !data.is_predicate(id)
        };
        for node in nodes.iter().filter(is_unknown).take(MOST_UNKNOWN_NODES) {
            match data.backend.shared() {
                // A read that has failed finds nothing.
                _ if data.control().halted() => (),
                Some(stored) => lock(&self.0.unknown_nodes).push((node.clone(), stored.detach())),
                None => self.warn_of_node(node.clone(), data),
            }
        }
    }

    fn warn_of_node(&self, node: Term, data: &Graph<'_>) {
        self.warn(Warning::UnknownNode { nearest: nearest::node(&node, data), node });
    }

    pub(super) fn check_predicates(&self, paths: &[Path], data: &Graph<'_>, defined: &[&NamedNode]) {
        /// A live store has no list of its predicates. The nearest is the nearest in so many quads.
        const QUADS_SEARCHED: usize = 100_000;
        let known = std::cell::LazyCell::new(|| -> Vec<NamedNode> {
            data.predicates(QUADS_SEARCHED)
                .iter()
                .filter_map(|id| data.backend.decode(*id).try_into().ok())
                .collect()
        });
        for part in paths.iter().flat_map(|path| Part::Path(path).walk(|_| true)) {
            if let Part::Path(path) = part
                && let PathKind::Step(StepKind::Predicate(predicate), _) = path.kind()
                && !data.is_predicate(data.backend.intern(predicate.into()))
                && !defined.contains(&predicate)
                && lock(&self.0.warnings).len() < MOST_WARNINGS
            {
                let nearest = nearest::predicate(predicate, known.iter().chain(defined.iter().copied()));
                self.warn(Warning::UnknownPredicate { predicate: predicate.clone(), nearest });
            }
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) const MOST_WARNINGS: usize = 100;
/// The search for the nearest term takes some milliseconds.
const MOST_UNKNOWN_NODES: usize = 5;
