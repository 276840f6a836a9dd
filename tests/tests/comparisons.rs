//! A data test agrees with oxigraph's `FILTER` on every pair of terms.

use std::fmt::Write;

use oxigraph::model::Term;
use oxigraph::sparql::QueryResults;
use sparpath_tests::model::COMPARISONS;
use sparpath_tests::random::{Random, seeds};
use sparpath_tests::run::{Data, evaluator, rows};
use sparpath_tests::slow::filter_holds;

const TERMS: &str = r#"1, 01, 1.0, 1e0, "1"^^xsd:float, "1"^^xsd:int, 2, -1, 2.5, 0.1, 1e-1, "0.1"^^xsd:float, 0, "-0"^^xsd:double,
    16777216, 16777217, "16777216"^^xsd:float, 9007199254740992, 9007199254740993, 9007199254740992e0, 99999999999999999999,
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

fn terms(data: &Data) -> Vec<Term> {
    let query = evaluator().parse_query("SELECT ?v { :all :v ?v }").unwrap();
    let QueryResults::Solutions(rows) = query.on_snapshot(&data.snapshot).execute().unwrap() else {
        panic!()
    };
    rows.map(|row| row.unwrap()["v"].clone()).collect()
}

fn on_snapshot(data: &Data, query: &str) -> Vec<String> {
    rows(evaluator().parse_query(query).unwrap().on_snapshot(&data.snapshot).execute().unwrap())
}

#[test]
fn every_pair_of_terms() {
    let data = Data::new(&format!(":all :v {TERMS} ."));
    for (operator, sign) in COMPARISONS {
        let by_filter =
            on_snapshot(&data, &format!("SELECT ?a ?b {{ :all :v ?a, ?b FILTER(?a {sign} ?b) }}"));
        let terms = terms(&data);
        let true_pairs =
            terms.iter().flat_map(|a| terms.iter().filter(|b| filter_holds(a, operator, b))).count();
        assert_eq!(by_filter.len(), true_pairs, "{sign}");
        assert_eq!(
            on_snapshot(&data, &format!("SELECT ?a ?b {{ :all :v ?b ; :v[. {sign} ?b] ?a }}")),
            by_filter,
            "{sign}"
        );
    }
    let by_filter = on_snapshot(&data, "SELECT ?a ?b { :all :v ?a, ?b FILTER(?a = ?b) }");
    assert_eq!(on_snapshot(&data, "SELECT ?a ?b { :all :v[. = ?b] ?a }"), by_filter, "a result variable");
}

#[test]
fn sets_of_terms() {
    let all = terms(&Data::new(&format!(":all :v {TERMS} .")));
    for seed in seeds(2) {
        let (mut random, mut text) = (Random::new(seed, 1), String::new());
        for node in 0..300 {
            for predicate in ["left", "right"].repeat(6) {
                writeln!(text, ":n{node} :{predicate} {} .", random.pick(&all)).unwrap();
            }
        }
        let data = Data::new(&text);
        for (_, sign) in COMPARISONS {
            let by_filter = on_snapshot(
                &data,
                &format!("SELECT DISTINCT ?x {{ ?x :left ?a ; :right ?b FILTER(?a {sign} ?b) }}"),
            );
            assert_eq!(
                on_snapshot(&data, &format!("SELECT ?x {{ ?x [:left {sign} ./:right] ?x }}")),
                by_filter,
                "{sign}"
            );
        }
    }
}
