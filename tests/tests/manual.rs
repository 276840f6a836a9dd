//! Runs each `sparql` block of the manual on the `turtle` block before it. The `text` block after it is its answer.

use std::fs;
use std::path::Path;

use oxigraph::io::RdfFormat;
use oxigraph::model::Term;
use oxigraph::sparql::QueryResults;
use oxigraph::store::Store;
use sparpath::{PathEvaluator, PreparedPathQuery, RdfInput, Route, Snapshot};

/// The prefixes that the manual takes for granted.
const PREFIXES: &str =
    "PREFIX : <http://example.org/> PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>
    PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
    PREFIX skos: <http://www.w3.org/2004/02/skos/core#>\n";

fn table(results: QueryResults<'_>, query: &PreparedPathQuery) -> Vec<String> {
    match results {
        QueryResults::Boolean(answer) => vec![answer.to_string()],
        QueryResults::Solutions(rows) => {
            let header = rows.variables().iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
            let line = |cells: &[Option<Term>]| {
                cells
                    .iter()
                    .flatten()
                    .map(|term| {
                        Route::try_from(term)
                            .map_or_else(|_| query.abbreviate(term), |route| query.abbreviate_route(&route))
                    })
                    .collect::<Vec<_>>()
                    .join(" ")
            };
            rows.map(|row| line(row.unwrap().values())).chain([header]).collect()
        }
        QueryResults::Graph(_) => panic!("the manual shows tables"),
    }
}

#[test]
fn the_queries_of_the_manual_give_what_it_says() {
    let mut queries = 0;
    let pages = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs")).unwrap();
    for page in pages.map(|page| page.unwrap().path()).filter(|page| page.is_file()) {
        let text = fs::read_to_string(page).unwrap();
        let mut blocks = text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap());
        let mut data = String::new();
        while let Some((language, body)) = blocks.next() {
            if language == "turtle" {
                data = format!("{PREFIXES}{body}");
            } else if language == "sparql" {
                let (_, shown) = blocks
                    .next()
                    .filter(|(language, _)| *language == "text")
                    .unwrap_or_else(|| panic!("no answer: {body}"));
                let mut expected: Vec<_> =
                    shown.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
                expected.sort();
                let query = PathEvaluator::new()
                    .with_native_plain_paths()
                    .parse_query(&format!("{PREFIXES}{body}"))
                    .unwrap();
                let (input, store) = (
                    || RdfInput::reader("manual", data.as_bytes()).with_format(RdfFormat::TriG),
                    Store::new().unwrap(),
                );
                let snapshot = input().load_into(&store).and_then(|_| Snapshot::load(input())).unwrap();
                for bound in [query.clone().on_snapshot(&snapshot), query.clone().on_store(&store)] {
                    let mut actual = table(bound.execute().unwrap(), &query);
                    actual.sort();
                    assert_eq!(actual, expected, "{body}");
                }
                queries += 1;
            }
        }
    }
    assert!(queries >= 25, "only {queries} queries");
}
