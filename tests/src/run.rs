//! Runs queries, on sparpath and on oxigraph alone, and gives their answers as lines.

use std::collections::HashSet;
use std::num::NonZeroUsize;

use oxigraph::io::RdfFormat;
use oxigraph::model::Triple;
use oxigraph::sparql::{QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use sparpath::{Optimization, PathEvaluator, PreparedPathQuery, RdfInput, Snapshot};

/// Declares `:` and `xsd:`.
pub const PREFIXES: &str = "PREFIX : <urn:t:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n";

/// An evaluator with those prefixes, which runs plain paths itself.
pub fn evaluator() -> PathEvaluator {
    let evaluator = PathEvaluator::new().with_native_plain_paths().with_prefix("", "urn:t:");
    evaluator
        .and_then(|evaluator| evaluator.with_prefix("xsd", "http://www.w3.org/2001/XMLSchema#"))
        .expect("valid IRIs")
}

/// A term with its `urn:t:` and integer datatype left out.
pub fn short(term: &dyn std::fmt::Display) -> String {
    let text = term.to_string();
    let integer = text
        .strip_suffix("^^<http://www.w3.org/2001/XMLSchema#integer>")
        .map(|number| number.trim_matches('"'));
    integer.or_else(|| text.strip_prefix("<urn:t:")?.strip_suffix('>')).unwrap_or(&text).to_owned()
}

/// The items as a sorted list.
pub fn sorted<X: Ord>(items: impl IntoIterator<Item = X>) -> Vec<X> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

/// A line for each row or triple, sorted. An unbound variable is `-`.
pub fn rows(results: QueryResults<'_>) -> Vec<String> {
    sorted(rows_in_order(results))
}

/// The same, in the order in which they come.
pub fn rows_in_order(results: QueryResults<'_>) -> Vec<String> {
    match results {
        QueryResults::Boolean(answer) => vec![answer.to_string()],
        QueryResults::Solutions(rows) => rows
            .map(|row| {
                row.expect("a row")
                    .values()
                    .iter()
                    .map(|term| term.as_ref().map_or("-".to_owned(), |term| short(term)))
                    .collect()
            })
            .map(|cells: Vec<_>| cells.join(" "))
            .collect(),
        // oxigraph may repeat a triple that holds a triple term.
        QueryResults::Graph(triples) => (triples.collect::<Result<HashSet<_>, _>>().expect("triples").iter())
            .map(|triple| [short(&triple.subject), short(&triple.predicate), short(&triple.object)].join(" "))
            .collect(),
    }
}

/// The same data on both back ends.
pub struct Data {
    /// Loaded from the text.
    pub snapshot: Snapshot,
    /// Loaded from the same text.
    pub store: Store,
}

impl Data {
    /// From TriG that may use [`PREFIXES`].
    pub fn new(trig: &str) -> Self {
        let text = format!("{PREFIXES}{trig}");
        let input = || RdfInput::reader("data", text.as_bytes()).with_format(RdfFormat::TriG);
        let store = Store::new().expect("a store");
        input().load_into(&store).expect("valid data");
        Self { snapshot: Snapshot::load(input()).expect("valid data"), store }
    }

    /// From triples.
    pub fn of(triples: &[Triple]) -> Self {
        Self::new(&triples.iter().map(|triple| format!("{triple} .\n")).collect::<String>())
    }

    /// The answer of oxigraph alone, to a query in plain SPARQL. Its optimiser is off, since that changes some answers.
    pub fn stock(&self, query: &str) -> Vec<String> {
        let parsed =
            SparqlEvaluator::new().without_optimizations().parse_query(&format!("{PREFIXES}{query}"));
        let parsed = parsed.unwrap_or_else(|error| panic!("{query}: {error}"));
        rows(parsed.on_store(&self.store).execute().expect("an answer"))
    }

    /// The same with its optimiser, for joins that would take too long without.
    pub fn stock_with_optimizer(&self, query: &str) -> Vec<String> {
        let parsed = SparqlEvaluator::new().parse_query(&format!("{PREFIXES}{query}"));
        let parsed = parsed.unwrap_or_else(|error| panic!("{query}: {error}"));
        rows(parsed.on_store(&self.store).execute().expect("an answer"))
    }

    /// Our answer, which must be the same on both back ends.
    pub fn run(&self, query: &PreparedPathQuery) -> Vec<String> {
        self.on_both(query, rows)
    }

    /// Our answer, which must be the same on both back ends, with the fast paths, without, and on oxigraph's evaluator.
    ///
    /// All six runs may share a fault, so the caller must compare the answer with one from elsewhere: a value that is
    /// written out, the slow evaluator's, or [`stock`](Self::stock).
    #[must_use]
    pub fn ask(&self, query: &str) -> Vec<String> {
        self.in_six_ways(query, rows)
    }

    /// The same, with the rows in the order in which they come. The query must fix that order.
    #[must_use]
    pub fn ask_in_order(&self, query: &str) -> Vec<String> {
        self.in_six_ways(query, rows_in_order)
    }

    fn on_both(&self, query: &PreparedPathQuery, lines: fn(QueryResults<'_>) -> Vec<String>) -> Vec<String> {
        let on_snapshot = lines(query.clone().on_snapshot(&self.snapshot).execute().expect("an answer"));
        let on_store = lines(query.clone().on_store(&self.store).execute().expect("an answer"));
        assert_eq!(on_store, on_snapshot, "store and snapshot");
        on_snapshot
    }

    fn in_six_ways(&self, query: &str, lines: fn(QueryResults<'_>) -> Vec<String>) -> Vec<String> {
        let others = Optimization::ALL.iter().filter(|fast_path| **fast_path != Optimization::Batches);
        let unplanned = others
            .copied()
            .fold(evaluator(), PathEvaluator::without)
            .with_batch_size(NonZeroUsize::MIN.saturating_add(1));
        let [answer, general, by_rows] =
            [evaluator(), unplanned, evaluator().without_optimizations()].map(|evaluator| {
                self.on_both(
                    &evaluator.parse_query(query).unwrap_or_else(|error| panic!("{query}: {error}")),
                    lines,
                )
            });
        assert_eq!(general, answer, "with no fast path but batches of two rows: {query}");
        assert_eq!(by_rows, answer, "on oxigraph's evaluator: {query}");
        answer
    }

    /// The answer on the snapshot, and the edges that it took.
    pub fn measure(&self, query: &str) -> (Vec<String>, u64) {
        let query = evaluator().parse_query(query).expect("a valid query").on_snapshot(&self.snapshot);
        let report = query.report();
        (rows(query.execute().expect("an answer")), report.edges_read())
    }
}
