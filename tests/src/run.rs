//! Runs queries and gives their answers as sorted lines.

use std::collections::HashSet;

use oxigraph::io::RdfFormat;
use oxigraph::model::Triple;
use oxigraph::sparql::QueryResults;
use oxigraph::store::Store;
use sparpath::{PathEvaluator, PreparedPathQuery, RdfInput, Snapshot};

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

/// A sorted line for each row or triple. An unbound variable is `-`.
pub fn rows(results: QueryResults<'_>) -> Vec<String> {
    let mut lines: Vec<String> = match results {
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
    };
    lines.sort();
    lines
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

    /// The answer, which must be the same on both back ends.
    pub fn run(&self, query: &PreparedPathQuery) -> Vec<String> {
        let on_snapshot = rows(query.clone().on_snapshot(&self.snapshot).execute().expect("an answer"));
        assert_eq!(
            rows(query.clone().on_store(&self.store).execute().expect("an answer")),
            on_snapshot,
            "store and snapshot"
        );
        on_snapshot
    }

    /// The answer, which must be the same on both back ends, with the fast paths and without.
    pub fn ask(&self, query: &str) -> Vec<String> {
        let parse = |evaluator: PathEvaluator| {
            evaluator.parse_query(query).unwrap_or_else(|error| panic!("{query}: {error}"))
        };
        let answer = self.run(&parse(evaluator()));
        assert_eq!(
            self.run(&parse(evaluator().without_optimizations())),
            answer,
            "without optimizations: {query}"
        );
        answer
    }

    /// The answer on the snapshot, and the edges that it took.
    pub fn measure(&self, query: &str) -> (Vec<String>, u64) {
        let query = evaluator().parse_query(query).expect("a valid query").on_snapshot(&self.snapshot);
        let report = query.report();
        (rows(query.execute().expect("an answer")), report.edges_read())
    }
}
