//! The executor on more rows than one batch holds: its fast paths, its threads, and its limits.

use std::fmt::Write;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use oxigraph::model::{Literal, Term};
use oxigraph::sparql::{CancellationToken, QueryEvaluationError, QueryResults};
use sparpath::{MemoryLimitError, PathEvaluator, QueryBatches};
use sparpath_tests::random::iri;
use sparpath_tests::run::{Data, evaluator, rows_in_order, sorted};

fn size(number: usize) -> NonZeroUsize {
    NonZeroUsize::new(number).unwrap()
}

/// Towns in a tree, with roads that are nodes of their own. The first towns have most of the roads.
fn towns(count: usize) -> Data {
    let mut text = String::new();
    for town in 0..count {
        writeln!(
            text,
            ":t{town} :name 'town {}' ; :size {} ; :kind :k{} .",
            town * 7 % 50,
            town * 37 % 101,
            town % 3
        )
        .unwrap();
        if town > 0 {
            writeln!(text, ":t{town} :in :t{} .", (town - 1) / 3).unwrap();
        }
        for other in (0..count).filter(|other| (town * 5 + other * 3) % (town.min(*other) * 4 + 1) == 0) {
            writeln!(text, ":t{town} :road :t{other} . :r{town}_{other} :from :t{town} ; :to :t{other} .")
                .unwrap();
        }
    }
    Data::new(&text)
}

const QUESTIONS: [&str; 14] = [
    "SELECT * { ?a :road ?b . ?b :road ?c . ?c :road ?a }",
    "SELECT * { ?a :road ?b . ?b :road ?c . ?c :kind :k1 ; :size 37 }",
    "SELECT ?a ?b { ?r :from ?a ; :to ?b . ?s :from ?b ; :to ?a . ?a :kind :k0 }",
    "SELECT ?a (COUNT(*) AS ?n) { ?r :from ?a ; :to ?b . ?s :from ?a ; :to ?c . ?t :from ?b ; :to ?c . ?a :kind :k0 } GROUP BY ?a",
    "SELECT ?a ?b { ?a :road ?b MINUS { ?b :road ?a } }",
    "SELECT * { ?a :in+ ?b OPTIONAL { ?b :road ?a ; :size ?s FILTER(?s > 30) } }",
    "SELECT ?a { ?a :kind ?k FILTER NOT EXISTS { ?a :road ?b . ?b :kind ?k ; :in+ :t1 } }",
    "SELECT ?k (COUNT(DISTINCT ?b) AS ?n) (SUM(?s) AS ?sum) (AVG(?s) AS ?mean) (MAX(?name) AS ?last) { ?a :kind ?k ; :road ?b . ?b :size ?s ; :name ?name } GROUP BY ?k",
    "SELECT ?a (COUNT(?b) AS ?n) { ?b :in* ?a ; :kind :k2 } GROUP BY ?a HAVING(COUNT(?b) > 1)",
    "SELECT ?name ?b { ?a :road ?b ; :name ?name } ORDER BY DESC(?name) ?b OFFSET 3 LIMIT 40",
    "SELECT ?s ?a ?b { ?a :road ?b ; :size ?s } ORDER BY ?s ?a ?b LIMIT 9",
    "SELECT * { { SELECT ?s (COUNT(*) AS ?n) { ?a :size ?s ; :road ?b } GROUP BY ?s } ?c :size ?n }",
    "SELECT DISTINCT ?name ?k { { ?a :road ?b } UNION { ?b :in ?a } ?b :name ?name . ?a :kind ?k }",
    "CONSTRUCT { ?k :near ?b . ?b :is ?k } { ?a :kind ?k ; :road ?b }",
];

#[test]
fn no_size_of_batch_and_no_number_of_threads_changes_an_answer() {
    let data = towns(70);
    for query in QUESTIONS {
        let expected = data.stock_with_optimizer(query);
        assert!(!expected.is_empty(), "{query}");
        for batch_size in [1, 2, 3, 50, 4096] {
            let [alone, shared] = [1, 3].map(|threads| {
                let parsed = evaluator()
                    .with_batch_size(size(batch_size))
                    .with_threads(size(threads))
                    .parse_query(query)
                    .unwrap();
                rows_in_order(parsed.on_snapshot(&data.snapshot).execute().unwrap())
            });
            assert!(
                alone == shared || query.starts_with("CONSTRUCT"),
                "the order with batches of {batch_size}: {query}"
            );
            assert_eq!(sorted(shared), expected, "with batches of {batch_size}: {query}");
        }
        let on_store = evaluator().parse_query(query).unwrap().on_store(&data.store).execute().unwrap();
        assert_eq!(sorted(rows_in_order(on_store)), expected, "on a store: {query}");
    }
    let plan = evaluator()
        .with_batch_size(size(3))
        .parse_query(QUESTIONS[0])
        .unwrap()
        .on_snapshot(&data.snapshot)
        .explain()
        .1;
    assert!(plan.contains("on all cores") && plan.contains("intersect the lists"), "{plan}");
}

#[test]
fn whole_columns_give_what_single_rows_give() {
    let words = ["'Ab c'", "'abab'", "''", "'İstanbul'", "'straße'", "'ΟΔΟΣ'", "'ba'"];
    let mut text = String::new();
    for row in 0..40_i64 {
        let (word, tag) = (words[row as usize % words.len()], ["en", "en-gb", "de"][row as usize % 3]);
        writeln!(
            text,
            ":n{row} :i {} ; :d {}.25 ; :f {}e0 ; :s {word} ; :t {word}@{tag} ; :o :n{} .",
            row * 7 % 23 - 9,
            row - 11,
            row % 5,
            row / 4
        )
        .unwrap();
    }
    let data = Data::new(&text);
    for expression in [
        "?i * ?i - 3",
        "?i / 7",
        "100 / ?i",
        "?i * 2305843009213693952",
        "?d * ?d",
        "?d * 0.0000000001",
        "?d + ?i",
        "?d / 4",
        "?f * ?d",
        "?i / ?f",
        "ABS(?i - ?d)",
        "?i < ?d",
        "?f >= ?i",
        "?d = ?f",
        "?i IN (1, 2.0, 5)",
        "?i > 0 && ?d < 9 || !(?f = 2)",
        "?o = ?x",
        "?o != :n3",
        "?s < 'b'",
        "?s = ?t",
        "?t < 'b'@en",
        "STR(?o) < STR(?x)",
        "?o < ?x",
        "LANG(?t) = 'en'",
        "langMatches(LANG(?t), 'EN')",
        "STRLEN(?s)",
        "UCASE(?t)",
        "LCASE(?s)",
        "CONTAINS(?s, 'ab')",
        "CONTAINS(?t, '')",
        "CONTAINS(LCASE(?s), 'ca')",
        "STRSTARTS(STR(?o), 'urn:t:n1')",
        "STRENDS(?t, 'a')",
        "STRBEFORE(?t, 'b')",
        "STRAFTER(?t, 'a')",
        "REGEX(?s, '^a.*[bc]$', 'i')",
        "IF(?i < 3, ?s, ?o)",
        "IF(?i < 3, ?i, 0) + 1",
        "COALESCE(?none, ?t)",
        "BOUND(?none) || BOUND(?i)",
        "CONTAINS(?o, 'n')",
    ] {
        let pattern = "?x :i ?i ; :d ?d ; :f ?f ; :s ?s ; :t ?t ; :o ?o";
        // Under a sort, all the rows come in one batch.
        for query in [
            format!("SELECT ?x ?v {{ {pattern} BIND({expression} AS ?v) }} ORDER BY ?x"),
            format!("SELECT ?x {{ {pattern} FILTER({expression}) }} ORDER BY ?x"),
        ] {
            assert_eq!(data.run(&evaluator().parse_query(&query).unwrap()), data.stock(&query), "{query}");
        }
    }
}

#[test]
fn counts_in_tests_share_their_work() {
    const LENGTH: usize = 3000;
    let chain: String = (0..LENGTH)
        .map(|n| format!(":n{n} :next :n{} . :n{n} :skip :n{} .", n + 1, (n + 2).min(LENGTH)))
        .collect();
    for (more, path, passing) in
        [("", ":next+", 1000), (":n3000 :next :n0 .", ":next+", 3001), ("", "(:next|:skip)*", 1001)]
    {
        let query = format!("SELECT (COUNT(*) AS ?n) {{ ?x [COUNT({path}) > 2000] ?x }}");
        let (answer, edges) = Data::new(&format!("{chain}{more}")).measure(&query);
        assert!(
            answer == [passing.to_string()] && edges < 40 * LENGTH as u64,
            "{query}: {answer:?} after {edges} edges"
        );
    }
}

fn first_error(evaluator: PathEvaluator, data: &Data, query: &str) -> Option<QueryEvaluationError> {
    match evaluator.parse_query(query).unwrap().on_snapshot(&data.snapshot).execute() {
        Ok(QueryResults::Solutions(mut rows)) => rows.find_map(Result::err),
        Ok(QueryResults::Graph(mut triples)) => triples.find_map(Result::err),
        other => other.err(),
    }
}

/// Queries whose joins would go on for years.
fn endless(condition: &str) -> [String; 6] {
    let rows = format!(
        "?a :size ?s . ?b :size ?t . ?c :size ?u . ?d :size ?v . ?e :size ?w . ?f :size ?z . ?g :size ?y {condition}"
    );
    [
        format!("SELECT * {{ {rows} }} ORDER BY ?s"),
        format!("SELECT DISTINCT (?s * 0 AS ?zero) ?t ?u ?v ?w ?z ?y {{ {rows} }}"),
        format!("SELECT (COUNT(*) AS ?n) {{ {rows} }} GROUP BY ?s ?t ?u ?v ?w ?z ?y"),
        format!("SELECT (GROUP_CONCAT(STR(?a)) AS ?all) {{ {rows} }}"),
        format!("SELECT * {{ ?x :size ?s MINUS {{ SELECT * {{ {rows} }} ORDER BY ?t OFFSET 1 }} }}"),
        format!("CONSTRUCT {{ ?a ?b <<( ?c ?d <<( ?e ?f ?g )>> )>> }} {{ {rows} }}"),
    ]
}

#[test]
fn every_operator_stops_when_the_query_is_cancelled() {
    let data = towns(70);
    for query in endless("FILTER(:tick(?a, ?b, ?c, ?d, ?e, ?f, ?g))") {
        let (token, calls) = (CancellationToken::new(), Arc::new(AtomicUsize::new(0)));
        let counter = Arc::clone(&calls);
        let ticking = evaluator()
            .with_threads(size(2))
            .with_cancellation_token(token.clone())
            .with_custom_function(iri("tick"), move |_| {
                if counter.fetch_add(1, Ordering::Relaxed) >= 10_000 {
                    token.cancel();
                }
                Some(Literal::from(true).into())
            });
        assert!(
            matches!(first_error(ticking, &data, &query), Some(QueryEvaluationError::Cancelled)),
            "{query}"
        );
        assert!(calls.load(Ordering::Relaxed) < 10_010, "{query}");
    }
}

#[test]
fn a_query_that_holds_too_much_fails_and_one_that_streams_does_not() {
    let (data, limited) = (towns(70), || evaluator().with_memory_limit(1 << 20));
    for query in endless("") {
        let Some(QueryEvaluationError::Unexpected(cause)) = first_error(limited(), &data, &query) else {
            panic!("{query}")
        };
        assert_eq!(
            cause.downcast_ref::<MemoryLimitError>().map(|error| error.limit),
            Some(1 << 20),
            "{query}"
        );
    }
    let streaming = "SELECT (SUM(?s * ?t - ?u) AS ?n) { ?a :size ?s . ?b :size ?t . ?c :size ?u }";
    assert!(first_error(limited(), &data, streaming).is_none());
}

#[test]
fn results_that_are_dropped_early_end_their_threads() {
    let (data, calls) = (towns(70), Arc::new(()));
    let held = Arc::clone(&calls);
    let holding = evaluator()
        .with_threads(size(3))
        .with_custom_function(iri("hold"), move |_| Some(Literal::from(Arc::strong_count(&held) > 0).into()));
    let query =
        "SELECT * { ?a :road ?b . ?b :road ?c . ?c :road ?d . ?d :road ?e . ?e :road ?f FILTER(:hold(?a)) }";
    let QueryResults::Solutions(rows) =
        holding.parse_query(query).unwrap().on_snapshot(&data.snapshot).execute().unwrap()
    else {
        panic!()
    };
    assert_eq!(rows.take(50_000).filter(Result::is_ok).count(), 50_000);
    assert_eq!(Arc::strong_count(&calls), 1, "a thread still has the function");
}

#[test]
fn batches_lend_the_terms_that_rows_own() {
    let data = Data::new(":a :p 1, 'x'@en--rtl, 'y'@de, 'z', [], <<( :a :p 2.0 )>> .");
    let query =
        "SELECT ?o ?none ?n { :a :p ?o BIND(STRLEN(STR(?o)) AS ?n) FILTER(!isBLANK(?o)) } ORDER BY ?n ?o";
    let parsed = PathEvaluator::new().with_prefix("", "urn:t:").unwrap().parse_query(query).unwrap();
    // On a store this query goes to oxigraph, whose rows are then copied into batches.
    for on_store in [false, true] {
        let bound = || {
            if on_store {
                parsed.clone().on_store(&data.store)
            } else {
                parsed.clone().on_snapshot(&data.snapshot)
            }
        };
        let QueryResults::Solutions(rows) = bound().execute().unwrap() else { panic!() };
        let QueryBatches::Solutions(batches) = bound().execute_batches().unwrap() else { panic!() };
        assert_eq!(batches.variables(), rows.variables());
        let mut lent: Vec<Vec<Option<Term>>> = Vec::new();
        for batch in batches.map(Result::unwrap) {
            assert!(!batch.is_empty() && batch.get(batch.len(), 0).is_none() && batch.get(0, 3).is_none());
            lent.extend(batch.rows().map(|row| row.map(|term| term.map(Into::into)).collect()));
        }
        assert_eq!(lent, rows.map(|row| row.unwrap().values().to_vec()).collect::<Vec<_>>());
        let texts = sorted(lent.iter().map(|row| row[0].as_ref().unwrap().to_string()));
        assert_eq!(texts[1..4], [r#""x"@en--rtl"#, r#""y"@de"#, r#""z""#]);
    }
}

#[test]
fn a_count_that_overflows_fails() {
    let data = Data::new(&(0..300).map(|n| format!(":hub :p {n} .")).collect::<String>());
    let count = |lists: usize| {
        format!(
            "SELECT (COUNT(*) AS ?n) {{ ?x :p {} }}",
            (0..lists).map(|n| format!("?v{n}")).collect::<Vec<_>>().join(", ")
        )
    };
    assert_eq!(data.measure(&count(7)).0, [300_u64.pow(7).to_string()]);
    assert!(
        first_error(evaluator(), &data, &count(8))
            .is_some_and(|error| error.to_string().contains("too many rows"))
    );
}
