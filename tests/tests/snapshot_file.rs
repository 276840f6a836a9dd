//! A saved snapshot gives the same answers, or a clear error.

use std::fs;
use std::path::Path;

use oxigraph::model::{GraphName, Literal, Term, Triple};
use oxigraph::sparql::QueryResults;
use proptest::collection::vec;
use sparpath::{Comparison, RdfInput, Snapshot, SnapshotError};
use sparpath_tests::model::{P, S, Side, T};
use sparpath_tests::random::{graph, iri, k, sample};
use sparpath_tests::run::{Data, evaluator, rows, short, sorted};
use sparpath_tests::slow::{Slow, Values};

const QUERIES: [&str; 4] = [
    "SELECT ?s ?p ?o ?g { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }",
    "SELECT ?x ?y { ?x (^_[:v > 1])+ ?y FILTER(?x = :n1 || ?y = :n2) }",
    "SELECT ?x ?y ?v { ?x :p{| :v = ?v |} ?y }",
    "SELECT ?g { GRAPH ?g {} }",
];

fn answer(snapshot: &Snapshot, query: &str) -> Result<Vec<String>, String> {
    let results = evaluator()
        .parse_query(query)
        .unwrap()
        .on_snapshot(snapshot)
        .execute()
        .map_err(|error| error.to_string())?;
    let QueryResults::Solutions(solutions) = results else { panic!() };
    let cell = |term: &Option<Term>| term.as_ref().map_or("-".to_owned(), |term| short(term));
    let lines =
        solutions.map(|row| row.map(|row| row.values().iter().map(cell).collect::<Vec<_>>().join(" ")));
    lines.collect::<Result<Vec<_>, _>>().map(sorted).map_err(|error| error.to_string())
}

/// The answers to [`QUERIES`], from a list of the quads and the slow evaluator.
fn expected_answers(snapshot: &Snapshot) -> [Result<Vec<String>, String>; 4] {
    let quads: Vec<_> = snapshot.quads().map(Result::unwrap).collect();
    let listed = quads.iter().map(|quad| {
        let graph =
            if quad.graph_name == GraphName::DefaultGraph { "-".to_owned() } else { short(&quad.graph_name) };
        [short(&quad.subject), short(&quad.predicate), short(&quad.object), graph].join(" ")
    });
    let default = quads.iter().filter(|quad| quad.graph_name.is_default_graph());
    let slow = Slow::new(&default.cloned().map(Triple::from).collect::<Vec<_>>(), &[]);
    let compare = |sign, value| T::Compare(Side::Values(P::step("v")), sign, value);

    let above_one = compare(Comparison::Greater, Side::Constant(Literal::from(1).into()));
    let mut closure =
        slow.rows(&P::Step(S::Any, None).inverse().then(P::check(above_one)).repeat(1, None), ["?x", "?y"]);
    closure.retain(|row| row.starts_with("n1 ") || row.ends_with(" n2"));

    let edge = P::Step(S::Predicate(iri("p")), Some(compare(Comparison::Equal, Side::Variable(k())).into()));
    let literals = slow.terms.iter().filter(|term| term.is_literal());
    let with_values = literals.flat_map(|value| {
        let pairs = slow.pairs(&edge, &Values::from([(k(), value.clone())])).into_iter();
        pairs.map(|(u, v)| [short(&slow.terms[u]), short(&slow.terms[v]), short(value)].join(" "))
    });
    let graphs = sorted(snapshot.named_graphs().unwrap().iter().map(|name| short(name)));
    [sorted(listed), closure, sorted(with_values), graphs].map(Ok)
}

#[test]
fn the_file_of_format_1_opens_whole() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/snapshots");
    let (saved, source) = (
        Snapshot::open(folder.join("v1.sparpath")).unwrap(),
        Snapshot::load(RdfInput::file(folder.join("v1.trig"))).unwrap(),
    );
    assert_eq!(
        (saved.len(), saved.prefixes().collect::<Vec<_>>()),
        (source.len(), source.prefixes().collect())
    );
    assert_eq!(saved.inventory().unwrap().indexes, [("<urn:t:p>+".parse().unwrap(), 12)]);
    for (query, expected) in QUERIES.into_iter().zip(expected_answers(&source)) {
        assert_eq!(
            [answer(&saved, query), answer(&source, query)],
            [expected.clone(), expected.clone()],
            "{query}"
        );
        assert!(!expected.unwrap().is_empty(), "{query}");
    }
}

#[test]
fn damage_anywhere_gives_an_error_or_the_right_answer() {
    let folder = tempfile::tempdir().unwrap();
    let padding: String =
        (0..6000).map(|n| format!(":g {{ :m{n} :label \"the label of node {n}\" }}")).collect();
    let edges = sample(graph(30)).to_string();
    let snapshot = Data::new(&(edges + &padding)).snapshot;
    let (file, damaged) = (folder.path().join("whole"), folder.path().join("damaged"));
    snapshot.save(&file).unwrap();
    let (bytes, expected) = (fs::read(&file).unwrap(), expected_answers(&snapshot));
    assert_eq!(QUERIES.map(|query| answer(&Snapshot::open(&file).unwrap(), query)), expected);

    let (mut refused_at_once, mut refused_in_use) = (0, 0);
    for place in (0..240).step_by(7).chain(sample(vec(0..bytes.len(), 40))).chain([bytes.len() - 1]) {
        let mut changed = bytes.clone();
        changed[place] ^= 0x10;
        fs::write(&damaged, changed).unwrap();
        let Ok(opened) = Snapshot::open(&damaged) else {
            refused_at_once += 1;
            continue;
        };
        for (query, expected) in QUERIES.iter().zip(&expected) {
            match answer(&opened, query) {
                Err(message) => refused_in_use += usize::from(message.contains("truncated or damaged")),
                right => assert_eq!(&right, expected),
            }
        }
        assert!(opened.save(folder.path().join("copy")).is_err());
    }
    assert!(refused_at_once >= 30 && refused_in_use >= 20, "{refused_at_once}, {refused_in_use}");

    for length in [5, 14, 100, bytes.len() / 2, bytes.len() - 1] {
        fs::write(&damaged, &bytes[..length]).unwrap();
        assert!(matches!(Snapshot::open(&damaged), Err(SnapshotError::Damaged { .. })), "{length}");
    }
    let mut newer = bytes;
    newer[12] = 3;
    fs::write(&damaged, newer).unwrap();
    assert!(matches!(Snapshot::open(&damaged), Err(SnapshotError::Newer { version: 3, .. })));
}

#[test]
fn saving_replaces_a_file_that_is_open() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("data");
    Data::new(":a :p :b .").snapshot.save(&file).unwrap();
    let old = Snapshot::open(&file).unwrap();
    Data::new("").snapshot.save(&file).unwrap();
    let ask = |snapshot: &Snapshot| {
        rows(evaluator().parse_query("ASK { :a _ :b }").unwrap().on_snapshot(snapshot).execute().unwrap())
    };
    assert_eq!([ask(&old), ask(&Snapshot::open(&file).unwrap())], [["true"], ["false"]]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}
