//! A data test, and a `FILTER` of ours, agree with the `FILTER` of oxigraph alone on every pair of terms.

use std::fmt::Write;

use oxigraph::model::Term;
use proptest::collection::vec;
use sparpath_tests::model::COMPARISONS;
use sparpath_tests::random::{for_all, one_of};
use sparpath_tests::run::{Data, evaluator, rows, short, sorted};
use sparpath_tests::shrink::{Shrinking, sublists};
use sparpath_tests::slow::filter_holds;

const TERMS: &str = r#"1, 01, 1.0, 1e0, "1"^^xsd:float, "1"^^xsd:int, 2, -1, 2.5, 0.1, 1e-1, "0.1"^^xsd:float, 0, "-0"^^xsd:double,
    16777216, 16777217, "16777216"^^xsd:float, 9007199254740992, 9007199254740993, 9007199254740992e0,
    "NaN"^^xsd:double, "NaN"^^xsd:float, "INF"^^xsd:double, "INF"^^xsd:float, "-INF"^^xsd:double, "x"^^xsd:integer,
    "", "1", "a", "b", "a"@en, "b"@en, "a"@fr, "a"@en--ltr, "b"@en--ltr, "a"@en--rtl, true, false, "1"^^xsd:boolean,
    "a"^^:type, "b"^^:type, :a, :b, _:one, _:two,
    "2020-01-01T12:00:00Z"^^xsd:dateTime, "2020-01-01T13:00:00+01:00"^^xsd:dateTime, "2020-01-01T12:00:00"^^xsd:dateTime,
    "2021-01-01T00:00:00"^^xsd:dateTime, "2020-01-01"^^xsd:date, "2020-01-01Z"^^xsd:date, "2020-03-01"^^xsd:date,
    "12:00:00"^^xsd:time, "13:00:00"^^xsd:time, "2020"^^xsd:gYear, "2021"^^xsd:gYear, "2020-01"^^xsd:gYearMonth,
    "2020-02"^^xsd:gYearMonth, "--01"^^xsd:gMonth, "--02"^^xsd:gMonth, "--01-01"^^xsd:gMonthDay, "--01-05"^^xsd:gMonthDay,
    "---01"^^xsd:gDay, "---05"^^xsd:gDay, "P1M"^^xsd:duration, "P30D"^^xsd:duration, "P1M"^^xsd:yearMonthDuration,
    "P1Y"^^xsd:yearMonthDuration, "P0M"^^xsd:yearMonthDuration, "PT0S"^^xsd:dayTimeDuration, "P30D"^^xsd:dayTimeDuration,
    "PT720H"^^xsd:dayTimeDuration, <<( :a :p 1 )>>, <<( :a :p 1.0 )>>, <<( :a :p 2 )>>, <<( :b :p 1 )>>, <<( :a :p "a"^^:type )>>"#;

/// The terms as the snapshot has them, with its labels for the blank nodes. No query is run for this.
fn terms(data: &Data) -> Vec<Term> {
    let terms: Vec<_> = data.snapshot.quads().map(|quad| quad.unwrap().object).collect();
    assert_eq!(terms.len(), TERMS.split(',').count());
    terms
}

fn on_snapshot(data: &Data, query: &str) -> Vec<String> {
    rows(evaluator().parse_query(query).unwrap().on_snapshot(&data.snapshot).execute().unwrap())
}

#[test]
fn every_pair_of_terms() {
    let data = Data::new(&format!(":all :v {TERMS} ."));
    let terms = terms(&data);
    for (operator, sign) in COMPARISONS {
        let pairs = terms.iter().flat_map(|a| terms.iter().map(move |b| (a, b)));
        let true_pairs = pairs.filter(|(a, b)| filter_holds(a, operator, b));
        let expected = sorted(true_pairs.map(|(a, b)| format!("{} {}", short(a), short(b))));
        let patterns =
            [format!(":all :v ?a, ?b FILTER(?a {sign} ?b)"), format!(":all :v ?b ; :v[. {sign} ?b] ?a")];
        let with_result_variable = (sign == "=").then(|| ":all :v[. = ?b] ?a".to_owned());
        for pattern in patterns.into_iter().chain(with_result_variable) {
            assert_eq!(on_snapshot(&data, &format!("SELECT ?a ?b {{ {pattern} }}")), expected, "{pattern}");
        }
    }
}

#[test]
fn sets_of_terms() {
    let term = one_of(terms(&Data::new(&format!(":all :v {TERMS} ."))));
    let set = || vec(term.clone(), 6);
    for_all(2, Shrinking::new(vec((set(), set()), 300), |nodes| sublists(nodes)), |nodes| {
        let mut text = String::new();
        for (node, (lefts, rights)) in nodes.iter().enumerate() {
            for (left, right) in lefts.iter().zip(rights) {
                writeln!(text, ":n{node} :left {left} ; :right {right} .").unwrap();
            }
        }
        let data = Data::new(&text);
        for (operator, sign) in COMPARISONS {
            let passing = nodes.iter().enumerate().filter(|(_, (lefts, rights))| {
                lefts.iter().any(|left| rights.iter().any(|right| filter_holds(left, operator, right)))
            });
            let expected = sorted(passing.map(|(node, _)| format!("n{node}")));
            for query in [
                format!("SELECT DISTINCT ?x {{ ?x :left ?a ; :right ?b FILTER(?a {sign} ?b) }}"),
                format!("SELECT ?x {{ ?x [:left {sign} ./:right] ?x }}"),
            ] {
                assert_eq!(on_snapshot(&data, &query), expected, "{query}");
            }
        }
    });
}

#[test]
fn not_in_needs_one_value_that_differs_from_all() {
    let data =
        Data::new(":one :v 1 . :both :v 1, 2 . :more :v 1, 3 . :text :v 'x' . :iri :v :a . :none :w 1 .");
    let passing =
        |test: &str| data.ask(&format!("SELECT DISTINCT ?x {{ ?x ?p ?o . ?x [{test}] [] }}")).join(" ");
    assert_eq!(passing(":v NOT IN (1, 2.0)"), "iri more text");
    assert_eq!(passing("NOT :v IN (1, 2.0)"), "iri none text");
    assert_eq!(passing(":v not in (:a) AND COUNT(:v) NOT IN (0, 2)"), "one text");
}
