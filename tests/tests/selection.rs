//! `MATCH`, `UNNEST` and `DEFINE`: sizes, sums, errors, and their place in a query.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use oxigraph::model::{Literal, NamedNode, Term, Variable};
use oxigraph::sparql::{CancellationToken, QueryEvaluationError, QueryResults};
use sparpath::{MatchError, PathEvaluator, Route, Warning};
use sparpath_tests::run::{Data, evaluator, rows};

fn failure(evaluator: PathEvaluator, data: &Data, query: &str) -> QueryEvaluationError {
    let results = evaluator.parse_query(query).unwrap().on_snapshot(&data.snapshot).execute();
    let all = results.and_then(|results| match results {
        QueryResults::Solutions(mut rows) => rows.try_for_each(|row| row.map(drop)),
        _ => Ok(()),
    });
    all.expect_err(query)
}

fn match_error(evaluator: PathEvaluator, data: &Data, query: &str) -> MatchError {
    match failure(evaluator, data, query) {
        QueryEvaluationError::Unexpected(cause) => cause.downcast_ref::<MatchError>().unwrap().clone(),
        other => panic!("{query}: {other}"),
    }
}

fn diamonds(count: usize) -> Data {
    Data::new(
        &(0..count)
            .map(|n| format!(":n{n} :p :a{n}, :b{n} . :a{n} :p :n{0} . :b{n} :p :n{0} .", n + 1))
            .collect::<String>(),
    )
}

#[test]
fn ties_are_counted_and_listed_lazily() {
    let data = diamonds(70);
    for selector in ["ALL SHORTEST", "ALL"] {
        let pattern = format!("MATCH {selector} {{ ?p = :n0 :p+ :n60 }}");
        for count in ["*", "?p"] {
            assert_eq!(
                data.measure(&format!("SELECT (COUNT({count}) AS ?n) {{ {pattern} }}")).0,
                [(1_u64 << 60).to_string()]
            );
        }
        assert_eq!(data.measure(&format!("SELECT DISTINCT ?p {{ {pattern} }} LIMIT 10")).0.len(), 10);
    }
    for pattern in ["ALL { ?p = TRAIL :n0 :p+ :n60 }", "SHORTEST 1000000000000 { ?p = ACYCLIC :n0 :p+ :n60 }"]
    {
        assert_eq!(data.measure(&format!("SELECT DISTINCT ?p {{ MATCH {pattern} }} LIMIT 10")).0.len(), 10);
    }
    let too_many = "SELECT (COUNT(*) AS ?n) { MATCH ALL SHORTEST { ?p = :n0 :p+ :n70 } }";
    assert_eq!(match_error(evaluator(), &data, too_many), MatchError::Overflow);
}

#[test]
fn a_long_route_is_returned_summed_and_unnested() {
    let data = Data::new(&(0..60_000).map(|n| format!(":n{n} :p :n{} ; :w 2 .", n + 1)).collect::<String>());
    let last = "SELECT (MAX(?i) AS ?n) { MATCH SHORTEST { ?p = ACYCLIC :n0 :p+ :n60000 } UNNEST ?p AS (?i) }";
    assert_eq!(data.measure(last).0, ["60000"]);
    let (sums, edges) =
        data.measure("SELECT (MAX(?w) AS ?n) { MATCH ANY { ?p = :n0 :p+ ?y BIND(SUM(?p, :w) AS ?w) } }");
    assert!(sums == ["120000"] && edges < 300_000, "{sums:?} {edges}");
}

#[test]
fn two_given_ends_are_searched_from_both() {
    let data = Data::new(&(1..40_000).map(|n| format!(":n{} :p :n{n} .", (n - 1) / 8)).collect::<String>());
    let (length, edges) =
        data.measure("SELECT ?n { MATCH SHORTEST { ?p = :n0 :p+ :n39999 BIND(LENGTH(?p) AS ?n) } }");
    assert!(length == ["6"] && edges < 200, "{length:?} {edges}");
}

#[test]
fn a_large_counter_costs_only_the_steps_that_are_taken() {
    let data = Data::new(":a :p :b . :b :q :c . :c :r :a .");
    let lengths = |path: &str| {
        data.measure(&format!(
            "SELECT ?y ?n {{ MATCH SHORTEST {{ ?p = :a {path} ?y BIND(LENGTH(?p) AS ?n) }} }}"
        ))
        .0
    };
    assert_eq!(lengths("_{2,1000000000000}"), ["a 3", "b 4", "c 2"]);
    assert_eq!(lengths("(:p|:q/:r){1,1000000000000}"), ["a 3", "b 1"]);
    assert_eq!(lengths("(_?){1000000000000}"), ["a 0", "b 1", "c 2"]);
    assert_eq!(lengths("(_|[:q]){1000000000000}"), ["a 3", "b 1", "c 2"]);
}

const LOOPS: &str = ":s :go :a {| :w 1 |} . :a :go :b {| :w 7 |} . :b :go :a {| :w -2 |} . :b :go :t {| :w 1 |} .
    :far :go :far {| :w 1 |} . :s :go :far {| :w 0 |} .
    :shop :buy :shop ~ :r1 {| :w 6 |} . :shop :buy :shop ~ :r2 {| :w 9 |} . :shop :buy :shop ~ :r3 {| :w 20 |} .";

#[test]
fn a_billion_laps_are_answered_and_not_written_out() {
    let data = Data::new(LOOPS);
    let ask =
        |pattern: &str| data.measure(&format!("SELECT ?n {{ MATCH {pattern} BIND(LENGTH(?p) AS ?n) }} }}")).0;
    assert_eq!(ask("SHORTEST { ?p = :s :go+ :t HAVING(SUM(?p, {| :w |}) = 5000000009)"), ["2000000003"]);
    assert!(ask("SHORTEST { ?p = :s :go+ :t HAVING(SUM(?p, {| :w |}) = 5000000010)").is_empty());
    assert_eq!(ask("SHORTEST { ?p = :s :go+ :t HAVING(SUM(?p, {| :w |}) >= 5000000010)"), ["2000000005"]);
    assert_eq!(ask("ANY { ?p = :s :go+ :t HAVING(SUM(?p, {| :w |}) >= 5000000010)"), ["2000000005"]);
    assert_eq!(
        ask("BEST { ?p = :s :go+ :t HAVING(LENGTH(?p) <= 2000000000) MAXIMIZE(SUM(?p, {| :w |}))"),
        ["1999999999"]
    );
    // Seven nines are the fewest boxes that leave a multiple of 20.
    assert_eq!(
        ask("SHORTEST { ?p = :shop :buy+ :shop HAVING(SUM(?p, {| :w |}) = 20000000003)"),
        ["1000000004"]
    );
    let endless = "SELECT ?n { MATCH BEST { ?p = :s :go+ :t HAVING(SUM(?p, {| :w |}) >= 5000000010) MAXIMIZE(LENGTH(?p) AS ?n) } }";
    assert!(data.measure(endless).0[0].contains("\"INF\""));
    let written = "SELECT ?p { MATCH ANY { ?p = :s :go+ :t HAVING(SUM(?p, {| :w |}) = 5000000009) } }";
    assert_eq!(match_error(evaluator(), &data, written), MatchError::TooLong);
}

#[test]
fn a_route_from_the_integer_program_is_a_route() {
    let data = Data::new(LOOPS);
    let query = "SELECT (COUNT(*) AS ?steps) (SUM(?w) AS ?all) {
        MATCH SHORTEST { ?p = :s :go+ :t HAVING(SUM(?p, {| :w |}) = 100009) }
        UNNEST ?p AS (?i ?from ?go ?to ?back ?edge) ?from :go ?to ~ ?edge {| :w ?w |} }";
    let bound = evaluator().parse_query(query).unwrap().on_snapshot(&data.snapshot);
    let report = bound.report();
    assert_eq!(rows(bound.execute().unwrap()), ["40003 100009"]);
    assert!(report.trace().contains("an integer program"), "{}", report.trace());
}

#[test]
fn a_simple_route_closes_under_any_number_of_objectives() {
    let data = Data::new(
        ":a :p :b {| :w 2 |} ; :q :b . :b :q :c {| :w 3 |} . :c :q :a ~ :priced {| :w 1 |}, :a ~ :free .",
    );
    for selector in ["BEST", "ALL BEST"] {
        for more in 0..6 {
            let objectives = "MINIMIZE(SUM(?p, :none)) MINIMIZE(SUM(?p, {| :w |})) ".repeat(more);
            let query = format!(
                "SELECT ?y ?w {{ MATCH {selector} {{ ?p = SIMPLE :a (:p|:q)+ ?y MINIMIZE(SUM(?p, {{| :w |}}) AS ?w) {objectives} }} }}"
            );
            assert_eq!(data.ask(&query), ["a 3", "b 0", "c 3"], "{query}");
        }
    }
}

#[test]
fn a_later_rank_with_no_optimum_ends_its_group() {
    let data = Data::new(
        ":s :go :t {| :a 1 |}, :m {| :a 2 |} . :m :go :m {| :b 1 |}, :t . :s :go :n {| :a 3 |} . :n :go :t .",
    );
    let query = "SELECT ?a (STR(?b) AS ?c) { MATCH BEST 5 { ?p = :s :go+ :t MINIMIZE(SUM(?p, {| :a |}) AS ?a) MAXIMIZE(SUM(?p, {| :b |}) AS ?b) } }";
    assert_eq!(data.ask(query), ["1 \"0\"", "2 \"INF\""]);
}

#[test]
fn sums_of_doubles_compare_as_they_are_shown() {
    let data = Data::new(":a :w 0.1e0 ; :p :b . :b :w 0.2e0 ; :p :c . :c :w 0.7e0 ; :p :d . :d :w 1e-3 .");
    for (sign, expected) in [("=", 4), ("<=", 4), (">=", 4), ("<", 0), (">", 0)] {
        let query = format!(
            "SELECT ?y {{ MATCH ANY {{ ?p = :a :p* ?y BIND(SUM(?p, :w) AS ?w) }} MATCH ANY {{ ?q = :a :p* ?y HAVING(SUM(?q, :w) {sign} ?w) }} }}"
        );
        assert_eq!(data.ask(&query).len(), expected, "{sign}");
    }
    assert_eq!(data.ask("SELECT ?y { MATCH ALL { ?p = :a :p* ?y HAVING(LENGTH(?p) * 0.5 = 1e0) } }"), ["c"]);
}

#[test]
fn a_huge_or_tiny_double_does_not_blur_the_others() {
    for far in ["1e30", "1.7e308", "1000000000000.1e0"] {
        let data = Data::new(&format!(
            ":a :r :c {{| :w 30e0 |}}, :e {{| :w 10e0 |}}, :b {{| :w {far} |}}, :t {{| :w 3e-40 |}}, :u {{| :w 1e-40 |}} .
             :e :r :c {{| :w 10.1e0 |}} . :b :r :c {{| :w 1e0 |}} . :u :r :t {{| :w 1e-40 |}} .
             :b :r :z {{| :w 0e0 |}} . :a :r :z {{| :w 1.75e308 |}} ."
        ));
        let lengths = |selector: &str, clause: &str| {
            let pattern =
                format!("?p = :a :r+ ?y {} BIND(LENGTH(?p) AS ?n)", clause.replace('W', "SUM(?p, {| :w |})"));
            data.ask(&format!("SELECT ?y ?n {{ MATCH {selector} {{ {pattern} }} }}")).join(", ")
        };
        for selector in ["BEST", "ALL BEST"] {
            assert_eq!(lengths(selector, "MINIMIZE(W)"), "b 1, c 2, e 1, t 2, u 1, z 2");
            assert_eq!(lengths(selector, "MAXIMIZE(W)"), "b 1, c 2, e 1, t 1, u 1, z 1");
        }
        assert_eq!(lengths("ALL", "HAVING(W <= 25)"), "c 2, e 1, t 1, t 2, u 1");
        assert_eq!(lengths("ALL", "HAVING(W < 2.5e-40)"), "t 2, u 1");
        assert_eq!(lengths("ALL", "HAVING(W > 0)").split(", ").count(), 10);
        let query = "SELECT * { MATCH BEST { ?p = :a :r+ ?y MINIMIZE(SUM(?p, {| :w |}) - LENGTH(?p)) } }";
        assert_eq!(match_error(evaluator(), &data, query), MatchError::Overflow);
    }
}

#[test]
fn a_double_elsewhere_leaves_exact_sums_exact() {
    let data = Data::new(
        ":a :p :b {| :w 0.1 |}, :c {| :w 0.3 |}, :d {| :w 0.3e0 |} . :b :p :c {| :w 0.2 |} . :c :p :z {| :w 1e0 |} .",
    );
    for bound in ["0.3", "0.3e0"] {
        let ends = |sign: &str| {
            data.ask(&format!(
                "SELECT ?y {{ MATCH ALL {{ ?p = :a :p+ ?y HAVING(SUM(?p, {{| :w |}}) {sign} {bound}) }} }}"
            ))
            .join("")
        };
        assert_eq!(["=", "<", "<=", ">", ">="].map(ends), ["ccd", "b", "bccd", "zz", "ccdzz"]);
    }
    assert_eq!(
        data.ask(
            "SELECT ?y { MATCH ALL BEST { ?p = :a :p+ ?y MINIMIZE(SUM(?p, {| :w |})) } FILTER(?y = :c) }"
        ),
        ["c", "c"]
    );
}

#[test]
fn rows_that_share_an_end_share_a_search() {
    let data = clique(30);
    for ends in [":n0 :p+ ?y", "?y :p+ :n0"] {
        let (all, edges) = data.measure(&format!(
            "SELECT ?y ?p {{ :n1 :p ?y MATCH BEST {{ ?p = {ends} MINIMIZE(SUM(?p, {{| :w |}})) }} }}"
        ));
        assert!(all.len() == 30 && edges < 8000, "{edges}");
    }
    let data = Data::new(":s :p :a, :b, :c . :c :p :c .");
    assert_eq!(
        data.ask("SELECT ?y { VALUES ?y { :a :b } MATCH ALL BEST { ?p = :s :p+ ?y MINIMIZE(SUM(?p, :w)) } }"),
        ["a", "b"]
    );
}

#[test]
fn a_filter_that_names_an_end_saves_the_other_searches() {
    let chain: String = (0..300).map(|n| format!(":n{n} :p :n{} {{| :w 2 |}} .", n + 1)).collect();
    let data = Data::new(&chain);
    let route = "MATCH BEST { ?p = ?x :p* ?y MINIMIZE(SUM(?p, {| :w |}) AS ?w) }";
    for (filter, answer) in [
        ("?x = :n290 && ?y = :n295", &["10"][..]),
        ("?x IN (:n299, :n299, :n300, :nowhere)", &["0", "0", "2"]),
        (":n1 = ?y && ?w > 0", &["2"]),
    ] {
        let (rows, edges) = data.measure(&format!("SELECT ?w {{ {route} FILTER({filter}) }}"));
        assert!(rows == answer && edges < 1000, "{filter}: {rows:?} from {edges} edges");
    }
    let steps = "MATCH ANY { ?p = :n0 :p ?y } UNNEST ?p AS (?i ?from ?predicate)";
    assert_eq!(data.ask(&format!("SELECT ?y {{ {steps} FILTER(?predicate = :p) }}")), ["n1"]);
}

#[test]
fn a_mode_with_a_lower_bound_stays_near_the_best_route() {
    let query = "SELECT ?n { MATCH SHORTEST 3 { ?p = ACYCLIC :n0 :p+ :n1
                   HAVING(SUM(?p, {| :w |}) >= 150) BIND(LENGTH(?p) AS ?n) } }";
    let (data, evaluator) = (clique(60), evaluator().with_work_budget(1_000_000));
    assert_eq!(data.run(&evaluator.parse_query(query).unwrap()), ["2", "2", "2"]);
}

#[test]
fn routes_that_no_clause_reads_together_cost_their_sum() {
    let query = "SELECT ?n { MATCH SHORTEST { ?p = :n0 :p+ :n1 . ?q = :n2 :p{2,} :n3 BIND(LENGTH(?p) + LENGTH(?q) AS ?n) } }";
    assert_eq!(clique(40).run(&evaluator().with_work_budget(50_000).parse_query(query).unwrap()), ["3"]);
}

fn clique(size: usize) -> Data {
    let edge = |n: usize| format!(":n{} :p :n{} {{| :w {} |}} .", n / size, n % size, n * n % 97);
    Data::new(&(0..size * size).map(edge).collect::<String>())
}

const LONGEST: &str =
    "SELECT ?w { MATCH BEST { ?p = ACYCLIC :n0 :p+ :n1 MAXIMIZE(SUM(?p, {| :w |}) AS ?w) } }";

#[test]
fn a_hard_search_fails_at_its_budget_and_names_the_cause() {
    let error = match_error(evaluator().with_work_budget(50_000), &clique(20), LONGEST).to_string();
    assert!(
        error.contains("budget of 50000, because of the mode ACYCLIC") && error.contains("--work-budget"),
        "{error}"
    );
    let query = "SELECT ?n { MATCH SHORTEST 2 { ?p = :s :go+ :t HAVING(SUM(?p, {| :w |}) >= 5000000009) } }";
    let error = match_error(evaluator().with_work_budget(50_000), &Data::new(LOOPS), query).to_string();
    assert!(error.contains("because of HAVING(SUM(?p, {| :w |}) >= 5000000009)"), "{error}");
}

#[test]
fn cancelling_stops_a_hard_search() {
    let (data, token) = (clique(20), CancellationToken::new());
    let evaluator = evaluator().with_work_budget(u64::MAX).with_cancellation_token(token.clone());
    std::thread::spawn(move || {
        std::thread::sleep(std::time::Duration::from_millis(100));
        token.cancel();
    });
    assert!(matches!(failure(evaluator, &data, LONGEST), QueryEvaluationError::Cancelled));
}

#[test]
fn a_route_that_walls_itself_in_does_not_try_every_way_inside() {
    let ring: String = (0..900).map(|n| format!(":n{} :p :n{} .", n / 30, n % 30)).collect();
    let data = Data::new(&format!(":s :p :gate . :gate :p :t, :n0 . :n1 :p :gate . {ring}"));
    for selector in ["ALL", "SHORTEST 5"] {
        assert_eq!(
            data.ask(&format!("SELECT (COUNT(*) AS ?n) {{ MATCH {selector} {{ ?p = ACYCLIC :s :p+ :t }} }}")),
            ["1"]
        );
    }
}

#[test]
fn only_the_groups_of_earlier_patterns_can_fail_a_query() {
    let data = Data::new(":a a :Start ; :p :b . :c :p :c . :b :name 'B' .");
    let all = "MATCH ALL { ?p = ?x :p+ ?y }";
    for rest in [
        all.to_owned(),
        format!("{{ {all} }}"),
        format!("OPTIONAL {{ {all} }}"),
        format!("{{ {all} }} UNION {{ ?x :q ?y }}"),
    ] {
        assert_eq!(data.ask(&format!("SELECT ?y {{ ?x a :Start {rest} }}")), ["b"], "{rest}");
    }
    assert_eq!(data.ask(&format!("SELECT ?x {{ ?x a :Start FILTER EXISTS {{ {all} }} }}")), ["a"]);
    for query in [
        format!("SELECT * {{ {all} }}"),
        format!("SELECT * {{ FILTER NOT EXISTS {{ {all} FILTER(?x = :d) }} }}"),
    ] {
        let error = failure(evaluator().without_optimizations(), &data, &query);
        assert!(error.to_string().contains("infinitely many"), "{error}");
    }
}

#[test]
fn it_selects_before_it_joins() {
    let data = Data::new(":a :p :b, :c . :c :p :b . GRAPH :g { :a :p :d } GRAPH :h { :a :p :e . :e :p :d }");
    let shortest = "MATCH SHORTEST { ?p = :a :p+ ?y BIND(LENGTH(?p) AS ?n) }";
    assert!(data.ask(&format!("SELECT ?y {{ VALUES ?n {{ 2 }} {shortest} }}")).is_empty());
    assert_eq!(data.ask(&format!("SELECT ?y {{ {shortest} VALUES ?n {{ 1 }} }}")), ["b", "c"]);
    let long = "'<urn:t:a> <urn:t:p> <urn:t:c> <urn:t:p> <urn:t:b>'^^<urn:sparpath:route>";
    assert!(data.ask(&format!("SELECT ?n {{ {shortest} VALUES ?p {{ {long} }} }}")).is_empty());
    assert_eq!(
        data.ask(&format!("SELECT ?n {{ VALUES ?p {{ {long} UNDEF 5 }} {shortest} }}")),
        ["1", "1", "2"]
    );
    assert_eq!(
        data.ask(&format!(
            "SELECT ?g ?n ?i {{ GRAPH ?g {{ {shortest} UNNEST ?p AS (?i ?from ?e ?to) FILTER(?to = :d) }} }}"
        )),
        ["g 1 1", "h 2 2"]
    );
    assert_eq!(data.ask(&format!("SELECT ?y {{ ?s :p ?y MINUS {{ {shortest} FILTER(?y = :b) }} }}")), ["c"]);
    let bounded = evaluator()
        .parse_query("SELECT ?y { MATCH ALL { ?p = ?x :p+ ?y HAVING(LENGTH(?p) >= ?least) } }")
        .unwrap();
    assert!(bounded.check().is_err());
    assert_eq!(
        data.run(&bounded.substitute_variable(Variable::new("least").unwrap(), Literal::from(2))),
        ["b"]
    );
}

#[test]
fn a_route_literal_holds_any_term() {
    let data = Data::new(
        r#":a :p [ :q "two words \" ~ ^<x> \n"@en-gb ] . :b :r "two words \" ~ ^<x> \n"@en-gb ; :s <<( :a :p "x y" )>> ."#,
    );
    let query = "SELECT (COUNT(*) AS ?n) { MATCH ANY { ?p = :a :p/:q/^:r/:s ?y } UNNEST ?p AS (?i ?from ?e ?to) { ?from ?e ?to } UNION { ?to ?e ?from } }";
    assert_eq!(data.ask(query), ["4"]);
    for text in [
        "<urn:a>",
        "_:b _ \"1\"^^<urn:t> ^<urn:p>~_:r <<( <urn:a> <urn:p> <<( _:c <urn:p> \"a b\"@en--ltr )>> )>>",
    ] {
        let route: Route = text.parse().unwrap();
        assert_eq!(
            (route.to_string().as_str(), Route::try_from(&Term::from(Literal::from(&route)))),
            (text, Ok(route))
        );
    }
    for text in [
        "",
        "<a>",
        "<urn:a> ",
        "<urn:a> <urn:p>",
        "<urn:a>  <urn:p> <urn:b>",
        "<urn:a> ^_ <urn:b>",
        "<urn:a> 'p' <urn:b>",
        "<<( ",
        "\"é",
    ] {
        assert!(text.parse::<Route>().is_err(), "{text}");
    }
}

#[test]
fn warnings_about_weights() {
    let data = Data::new(
        ":a :p :b {| :km 1 |} {| :toll 2 |} . :b :p :c {| :km 1 |} . :a :q :c {| :km 1 ; :fare 1 |}, :d .",
    );
    let warnings = |pattern: &str| {
        let bound = evaluator()
            .parse_query(&format!("SELECT * {{ MATCH {pattern} }}"))
            .unwrap()
            .on_snapshot(&data.snapshot);
        let report = bound.report();
        rows(bound.execute().unwrap());
        report.warnings()
    };
    assert!(
        matches!(&warnings("BEST { ?p = :a :q+ ?y MINIMIZE(SUM(?p, :km)) }")[..], [Warning::NoValueToSum { sum, .. }] if sum == "SUM(?p, :km)")
    );
    assert!(matches!(
        &warnings("BEST { ?p = :a :p+ ?y MINIMIZE(SUM(?p, {| :km |})) }")[..],
        [Warning::UnevenParallelEdges { .. }]
    ));
    assert_eq!(warnings("ANY { ?p = :a :q :d BIND(SUM(?p, {| :fare |}) AS ?fare) }"), []);
}

#[test]
fn a_definition_runs_once_and_only_if_its_triples_are_looked_for() {
    let (data, calls) = (
        Data::new(":a :p :b . :b :p :c . :a :near :z . GRAPH :g { :a :p :d }"),
        Arc::new(AtomicUsize::new(0)),
    );
    let ask = |query: &str| {
        let counted = Arc::clone(&calls);
        let evaluator = evaluator().with_custom_function(NamedNode::new("urn:t:count").unwrap(), move |_| {
            counted.fetch_add(1, Ordering::Relaxed);
            Some(Literal::from(1.0).into())
        });
        let definition = "DEFINE { ?x :near ?y ; :size ?one } WHERE { ?x :p ?y BIND(:count(?x) AS ?one) }";
        (
            data.run(&evaluator.parse_query(&format!("{definition} {query}")).unwrap()).join(", "),
            calls.swap(0, Ordering::Relaxed) / 2,
        )
    };
    assert_eq!(ask("SELECT ?y { :a :p+ ?y }"), ("b, c".to_owned(), 0));
    assert_eq!(ask("SELECT ?y { GRAPH ?g { :a :near|:p ?y } }"), ("d".to_owned(), 0));
    assert_eq!(ask("SELECT ?y { :a :near+ ?y }"), ("b, c, z".to_owned(), 2));
    assert_eq!(ask("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"), ("7".to_owned(), 2));
    assert_eq!(ask("SELECT (COUNT(*) AS ?n) { ?x (.) ?y }"), ("5".to_owned(), 2));
    assert_eq!(ask("SELECT ?x { ?x [FILTER(EXISTS { $this :near :c })]/_[. = 1] [] }"), ("b".to_owned(), 2));
    assert_eq!(ask("SELECT ?y FROM :g { :a :near ?y }"), ("d".to_owned(), 1));
}

#[test]
fn a_defined_triple_that_is_stored_too_is_there_once() {
    let data = Data::new(":a :p :b ; :q :b, :c .");
    assert_eq!(data.ask("DEFINE { ?x :p ?y } WHERE { ?x :q ?y } DEFINE { ?x ?e ?y } WHERE { ?x ?e ?y } SELECT ?y { :a :p ?y }"), ["b", "c"]);
    let new_nodes = "DEFINE { ?x :to [ :to ?y {| :w 2 |} ] } WHERE { ?x :q ?y } SELECT ?w { MATCH ALL { ?p = :a :to{2} ?y BIND(SUM(?p, {| :w |}) AS ?w) } }";
    assert_eq!(data.ask(new_nodes), ["2", "2"]);
}

#[test]
fn a_defined_edge_has_the_numbers_of_its_terms() {
    let data = Data::new(":a :p :b {| :w 1 |} ; :q :b, 'text' . :b :q :c .");
    let define = "DEFINE { ?x :p ?y {| :w 2 ; :of <<( ?y :q <<( ?x :p ?y )>> )>> |} } WHERE { ?x :q ?y }";
    let ask = |pattern: &str| data.ask(&format!("{define} SELECT ?n {{ {pattern} }}"));
    assert_eq!(ask("MATCH ALL { ?p = :a :p/:p :c BIND(SUM(?p, {| :w |}) AS ?n) }"), ["3", "4"]);
    assert_eq!(ask("MATCH ANY { ?p = :b :p :c } UNNEST ?p AS (?i ?u ?e ?v ?back ?r) ?r :w ?n"), ["2"]);
    assert_eq!(ask("?r :of <<( :c :q <<( :b :p :c )>> )>> ; :w ?n"), ["2"]);
    assert_eq!(ask("?r :of ?t BIND(OBJECT(OBJECT(?t)) AS ?n)"), ["b", "c"]);
    assert_eq!(ask(":a :p 'text' {| :w ?n |}"), ["2"]);
}

#[test]
fn max_and_min_stand_alone() {
    let data =
        Data::new(":a :p :b {| :w 3 |}, :c {| :w 1.5 |} . :b :p :d {| :w -2 |} . :c :p :d . :d :w 'x' .");
    let query =
        |clauses: &str| format!("SELECT ?y ?v {{ MATCH {} }}", clauses.replace('W', "(?p, {| :w |})"));
    let decimal = |text: &str| format!("\"{text}\"^^<http://www.w3.org/2001/XMLSchema#decimal>");
    assert_eq!(
        data.ask(&query("BEST { ?p = :a :p* ?y MINIMIZE(MAXW AS ?v) }")),
        [
            "a -".to_owned(),
            "b 3".to_owned(),
            format!("c {}", decimal("1.5")),
            format!("d {}", decimal("1.5"))
        ]
    );
    assert_eq!(data.ask(&query("ALL { ?p = :a :p* ?y BIND(MINW AS ?v) HAVING(2 < (?v)) }")), ["a -", "b 3"]);
    assert_eq!(data.ask(&query("ALL { ?p = :a :p* ?y HAVING(MAXW < -1e308 * 10) }")), ["a -"]);
    for clauses in [
        "MAXIMIZE(MAXW)",
        "MINIMIZE(MINW)",
        "MINIMIZE(MAXW + 1)",
        "MINIMIZE(-MINW)",
        "BIND(MAXW AS ?v) MAXIMIZE(?v)",
        "HAVING(MAXW >= 1)",
        "HAVING(MINW = 1)",
        "HAVING(1 > MINW)",
        "HAVING(MAXW <= LENGTH(?p))",
        "BIND(MAXW - MINW AS ?v)",
    ] {
        let error = evaluator()
            .parse_query(&query(&format!("BEST {{ ?p = :a :p+ ?y {clauses} MINIMIZE(LENGTH(?p)) }}")));
        assert!(
            error.is_err_and(|error| error.to_string().contains("cannot be used like this")),
            "{clauses}"
        );
    }
    let error =
        match_error(evaluator(), &data, "SELECT * { MATCH ANY { ?p = :a :p+ :d BIND(MAX(?p, :w) AS ?v) } }");
    assert!(error.to_string().starts_with("a MAX cannot use \"x\" at <urn:t:d>"), "{error}");
}
