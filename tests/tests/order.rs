//! The order of rows under `ORDER BY`.
//!
//! SPARQL leaves some orders open: between blank nodes, between literals that `<` cannot compare, and between rows
//! that tie on every key. No test here depends on one of those.

use std::cmp::{Ordering, Reverse};

use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use sparpath_tests::random::{for_all, one_of};
use sparpath_tests::run::Data;

#[track_caller]
fn assert_order(data: &Data, query: &str, expected: &str) {
    assert_eq!(data.ask_in_order(query).join(", "), expected, "{query}");
}

/// Lists of literals in strictly ascending order. Most are not in the order of their text.
const ASCENDING: [&[&str]; 5] = [
    &[
        "'-INF'^^xsd:double",
        "-1e30",
        "-10",
        "-9.5",
        "'-2'^^xsd:byte",
        "0",
        "1e-30",
        "'0.25'^^xsd:float",
        "0.5",
        "02",
        "'3'^^xsd:int",
        "9",
        "9.5e0",
        "10",
        "1e2",
        "100.5",
        "9007199254740992",
        "9007199254740993",
        "1e30",
        "'INF'^^xsd:float",
    ],
    // By code point, so U+FF21 comes before U+1F600, unlike in UTF-16.
    &[
        "''",
        "' '",
        "'!'",
        "'\"'",
        "'10'",
        "'9'",
        "'B'",
        "'Z'^^xsd:string",
        "'a'",
        "'a\\n'",
        "'a b'",
        "'aaaaaaaaaaaaaaaaa1'",
        "'aaaaaaaaaaaaaaaaa2'",
        "'ab'",
        "'z'",
        "'é'",
        "'\u{FF21}'",
        "'\u{1F600}'",
    ],
    &[
        "'-0044-03-15T12:00:00Z'^^xsd:dateTime",
        "'1969-12-31T23:59:59Z'^^xsd:dateTime",
        "'2020-01-02T01:00:00+14:00'^^xsd:dateTime",
        "'2020-01-01T12:00:00Z'^^xsd:dateTime",
        "'2020-01-01T12:00:00.5Z'^^xsd:dateTime",
        "'2020-01-01T08:00:00-05:00'^^xsd:dateTime",
        "'10000-01-01T00:00:00Z'^^xsd:dateTime",
    ],
    &[
        "'-0044-03-15'^^xsd:date",
        "'1999-12-31'^^xsd:date",
        "'2020-02-29'^^xsd:date",
        "'10000-01-01'^^xsd:date",
    ],
    &["'0'^^xsd:boolean", "true"],
];

/// All that may stand in a column with these literals, in ascending order. `None` is unbound.
fn column(literals: &[&'static str]) -> Vec<Option<&'static str>> {
    let others = ["_:blank", "<http://e/z>", ":a", ":a-b", ":a10", ":a9", "<urn:u>"];
    [None].into_iter().chain(others.iter().chain(literals).copied().map(Some)).collect()
}

#[test]
fn unbound_then_blank_nodes_then_iris_then_literals_by_value() {
    for terms in ASCENDING.map(column) {
        // The rows are written in neither the expected order nor its reverse.
        let ranks = (0..terms.len()).step_by(2).rev().chain((1..terms.len()).step_by(2));
        let row = |rank: usize| {
            format!(
                ":r{rank} a :Row {} .",
                terms[rank].map(|term| format!("; :v {term}")).unwrap_or_default()
            )
        };
        let data = Data::new(&ranks.map(row).collect::<String>());
        let mut expected: Vec<_> = (0..terms.len()).map(|rank| format!("r{rank}")).collect();
        for key in ["?v", "DESC(?v)"] {
            for path in [":v", ":v{1}"] {
                let query = format!("SELECT ?r {{ ?r a :Row OPTIONAL {{ ?r {path} ?v }} }} ORDER BY {key}");
                assert_order(&data, &query, &expected.join(", "));
                assert_order(&data, &format!("{query} LIMIT 3"), &expected[..3].join(", "));
            }
            expected.reverse();
        }
    }
}

fn people() -> Data {
    Data::new(
        ":dan :age 9 ; :team :red ; :name 'Dan' ; :knows :eve .
         :ann :age 30 ; :team :red ; :name 'ann' ; :knows :bob, :cat ; :score 2 .
         :eve :age 100 ; :team :blue ; :name 'Evelyn' ; :score 0 .
         :cat :age 30 ; :team :blue ; :name 'Catherine' ; :knows :dan ; :score 'high' .
         :bob :age 41 ; :team :red ; :name 'Bobby' ; :knows :dan ; :score 5 .",
    )
}

#[test]
fn a_later_key_breaks_the_ties_of_an_earlier_one() {
    let data = people();
    for (keys, expected) in [
        ("?team ?age", "cat, eve, dan, ann, bob"),
        ("?team DESC(?age)", "eve, cat, bob, ann, dan"),
        ("DESC(?team) ASC(?age)", "dan, ann, bob, cat, eve"),
        ("?age ?team", "dan, cat, ann, bob, eve"),
        ("DESC(?age) DESC(?x)", "eve, bob, cat, ann, dan"),
        ("?nowhere ?team DESC(?team) ?x", "cat, eve, ann, bob, dan"),
    ] {
        assert_order(&data, &format!("SELECT ?x {{ ?x :age ?age ; :team ?team }} ORDER BY {keys}"), expected);
    }
}

#[test]
fn an_expression_is_a_key_and_its_error_sorts_as_unbound() {
    let data = people();
    let pattern = "?x :age ?age ; :name ?name OPTIONAL { ?x :score ?score }";
    for (keys, expected) in [
        ("?name", "bob, cat, dan, eve, ann"),
        ("LCASE(?name)", "ann, bob, cat, dan, eve"),
        ("DESC(STRLEN(?name)) ?age", "cat, eve, bob, dan, ann"),
        ("STR(?age) ?x", "eve, ann, cat, bob, dan"),
        ("(-?age) ?x", "eve, bob, ann, cat, dan"),
        ("ABS(?age - 36.5) DESC(?x)", "bob, cat, ann, dan, eve"),
        ("(?age > 30) ?x", "ann, cat, dan, bob, eve"),
        ("(?age / ?score) ?x", "cat, dan, eve, bob, ann"),
        ("DESC(?age / ?score) ?x", "ann, bob, cat, dan, eve"),
        ("COALESCE(?score + 0, ?age)", "eve, ann, bob, dan, cat"),
        ("DESC(EXISTS { ?x :knows{2} [] }) DESC(?x)", "cat, bob, ann, eve, dan"),
    ] {
        assert_order(&data, &format!("SELECT ?x {{ {pattern} }} ORDER BY {keys}"), expected);
    }
    assert_order(&data, "SELECT (100 - ?age AS ?left) { ?x :age ?age } ORDER BY ?left", "0, 59, 70, 70, 91");
}

#[test]
fn rows_are_sorted_then_made_distinct_then_sliced() {
    let data = people();
    for (select, rest, expected) in [
        ("?age", "?age LIMIT 3", "9, 30, 30"),
        ("?age", "?age OFFSET 2", "30, 41, 100"),
        ("?age", "DESC(?age) LIMIT 2 OFFSET 1", "41, 30"),
        ("?age", "?age LIMIT 9 OFFSET 4", "100"),
        ("?age", "?age LIMIT 0", ""),
        ("?age", "?age OFFSET 5", ""),
        ("DISTINCT ?age", "?age", "9, 30, 41, 100"),
        ("DISTINCT ?age", "?age LIMIT 3", "9, 30, 41"),
        ("DISTINCT ?age", "DESC(?age) LIMIT 2 OFFSET 2", "30, 9"),
        ("DISTINCT ?team", "DESC(?team) ?age LIMIT 2", "red, blue"),
    ] {
        assert_order(
            &data,
            &format!("SELECT {select} {{ ?x :age ?age ; :team ?team }} ORDER BY {rest}"),
            expected,
        );
    }
}

#[test]
fn paths_routes_groups_and_sub_selects_are_sorted() {
    let data = people();
    for (query, expected) in [
        ("SELECT ?y { :ann :knows+ ?y } ORDER BY DESC(?y)", "eve, dan, cat, bob"),
        ("SELECT ?y { :ann :knows/:knows? ?y } ORDER BY DESC(?y)", "dan, dan, cat, bob"),
        ("SELECT ?y { :ann :knows{1,3}[:age > 9] ?y . ?y :age ?age } ORDER BY ?age LIMIT 2", "cat, bob"),
        ("SELECT DISTINCT ?age { ?x :knows+/:age ?age } ORDER BY DESC(?age) OFFSET 1", "41, 30, 9"),
        ("SELECT ?y ?age { :bob :knows+[:age = ?age] ?y } ORDER BY DESC(?age)", "eve 100, dan 9"),
        (
            "SELECT ?y ?n { MATCH SHORTEST { ?p = :ann :knows+ ?y BIND(LENGTH(?p) AS ?n) } } ORDER BY DESC(?n) ?y",
            "eve 3, dan 2, bob 1, cat 1",
        ),
        (
            "SELECT ?to { MATCH ANY { ?p = :eve ^:knows+ :cat } UNNEST ?p AS (?i ?from ?link ?to) } ORDER BY ?i",
            "dan, cat",
        ),
        (
            "SELECT ?x (COUNT(*) AS ?n) { ?x :knows+ ?y } GROUP BY ?x ORDER BY ?n DESC(?x)",
            "dan 1, cat 2, bob 2, ann 4",
        ),
        ("SELECT ?y { ?x :knows+ ?y } GROUP BY ?y ORDER BY DESC(COUNT(*)) ?y LIMIT 3", "eve, dan, bob"),
        ("SELECT ?team { ?x :team ?team ; :age ?age } GROUP BY ?team ORDER BY SUM(?age)", "red, blue"),
        (
            "SELECT ?x ?y { { SELECT ?x { ?x :age ?age } ORDER BY DESC(?age) LIMIT 2 } ?x :knows* ?y } ORDER BY ?y ?x",
            "bob bob, bob dan, bob eve, eve eve",
        ),
    ] {
        assert_order(&data, query, expected);
    }
}

#[test]
fn many_rows_are_sorted_as_a_whole() {
    const ROWS: usize = 5003;
    let (group, value) = (|n: usize| n % 7, |n: usize| n * 1237 % ROWS);
    let row =
        |n: usize| format!(":n{n} :next :n{} ; :group {} ; :v {} .", (n + 1) % ROWS, group(n), value(n));
    let data = Data::new(&(0..ROWS).map(row).collect::<String>());
    let mut order = Vec::from_iter(0..ROWS);
    order.sort_by_key(|n| (group(*n), Reverse(value(*n))));
    for (offset, limit) in [(0, ROWS), (0, 5), (1000, 1100), (ROWS - 3, 10)] {
        let query = format!(
            "SELECT ?y {{ :n0 :next+ ?y . ?y :group ?g ; :v ?v }} ORDER BY ?g DESC(?v) LIMIT {limit} OFFSET {offset}"
        );
        let expected: Vec<_> = order.iter().skip(offset).take(limit).map(|n| format!("n{n}")).collect();
        assert!(data.ask_in_order(&query) == expected, "{query}");
    }
}

#[test]
fn random_keys_sort_by_the_ranks_of_their_terms() {
    let columns = [(); 2].map(|()| one_of(ASCENDING.map(column)));
    // Few different terms, so that rows tie. Each is a number that picks from its column.
    let cells = (vec(0..100_usize, 4), vec(any::<[proptest::sample::Index; 2]>(), 0..30))
        .prop_map(|(pool, rows)| rows.iter().map(|row| row.map(|cell| *cell.get(&pool))).collect::<Vec<_>>());
    let keys = vec((0..2_usize, any::<bool>()), 1..4);
    let slice = (weighted(0.5, 0..10_usize), weighted(0.5, 0..10_usize));
    let cases =
        (columns, cells, keys, slice, one_of(["a :Row", "^:has{1,2} :all"]), one_of(["?v", "COALESCE(?v)"]));
    for_all(200, cases, |(columns, cells, keys, (offset, limit), pattern, key)| {
        let rank = |row: usize, column: usize| cells[row][column] % columns[column].len();
        let mut text = String::new();
        for row in 0..cells.len() {
            text += &format!(":all :has :r{row} . :r{row} a :Row ; :id {row} .");
            for (number, column) in columns.iter().enumerate() {
                text.extend(column[rank(row, number)].map(|term| format!(":r{row} :v{number} {term} .")));
            }
        }
        let mut order = Vec::from_iter(0..cells.len());
        order.sort_by(|a, b| {
            let by_key = keys.iter().map(|&(column, descends)| {
                let ascending = rank(*a, column).cmp(&rank(*b, column));
                if descends { ascending.reverse() } else { ascending }
            });
            by_key.fold(Ordering::Equal, Ordering::then).then(a.cmp(b))
        });
        let expected = order.iter().skip(offset.unwrap_or(0)).take(limit.unwrap_or(usize::MAX));

        let mut query = format!(
            "SELECT ?id {{ ?r {pattern} ; :id ?id OPTIONAL {{ ?r :v0 ?v0 }} OPTIONAL {{ ?r :v1 ?v1 }} }} ORDER BY"
        );
        for (column, descends) in &keys {
            let key = key.replace("?v", &format!("?v{column}"));
            query += &format!(" {}({key})", if *descends { "DESC" } else { "ASC" });
        }
        query += " ?id";
        query.extend(offset.map(|offset| format!(" OFFSET {offset}")));
        query.extend(limit.map(|limit| format!(" LIMIT {limit}")));
        assert_order(
            &Data::new(&text),
            &query,
            &expected.map(usize::to_string).collect::<Vec<_>>().join(", "),
        );
    });
}
