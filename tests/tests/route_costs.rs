//! What a `MATCH` reads, in edges and not in time, and its answers on a graph that is large enough to show that.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

use sparpath::{MatchError, PathEvaluator};
use sparpath_tests::run::{Data, evaluator, rows, rows_in_order};

const SIDE: usize = 70;
const ROADS: &str = "(:road|^:road)";

/// The roads of a grid, each with its length.
fn roads() -> impl Iterator<Item = (usize, usize, u64)> {
    let pairs = (0..SIDE * SIDE).flat_map(|n| [(n, n + 1), (n, n + SIDE)]);
    let pairs = pairs.filter(|(a, b)| *b < SIDE * SIDE && (b - a == SIDE || b % SIDE > 0));
    pairs.map(|(a, b)| (a, b, (10 + (a * a + 7 * b) % 23) as u64))
}

/// Every crossing has a `:name`, and those of a few a `:kind`.
static GRID: LazyLock<Data> = LazyLock::new(|| {
    let roads = roads().map(|(a, b, m)| format!(":c{a} :road :c{b} {{| :m {m} |}} .\n"));
    let names = (0..SIDE * SIDE).map(|n| format!(":c{n} :name 'c{n}' .\n"));
    let kinds = ":c2000 :kind :Depot . :c2003 :kind :Depot . :c2141 :kind :Shop . :c2143 :kind :Shop . :c1932 :kind :Shop .";
    Data::new(&roads.chain(names).chain([kinds.to_owned()]).collect::<String>())
});

/// The distance of each crossing from one.
fn distances(start: usize) -> Vec<u64> {
    let mut next = vec![Vec::new(); SIDE * SIDE];
    roads().flat_map(|(a, b, m)| [(a, b, m), (b, a, m)]).for_each(|(a, b, m)| next[a].push((b, m)));
    let (mut least, mut queue) = (vec![u64::MAX; SIDE * SIDE], BinaryHeap::from([Reverse((0, start))]));
    while let Some(Reverse((so_far, node))) = queue.pop() {
        if so_far < least[node] {
            least[node] = so_far;
            queue.extend(next[node].iter().map(|(other, m)| Reverse((so_far + m, *other))));
        }
    }
    least
}

fn best(selector: &str, start: &str, end: &str) -> String {
    format!("MATCH {selector} {{ ?p = {start} {ROADS}+ {end} MINIMIZE(SUM(?p, {{| :m |}}) AS ?m) }}")
}

/// What one search over the whole grid reads.
fn whole_grid() -> u64 {
    GRID.measure(&format!("SELECT (SUM(?m) AS ?n) {{ {} }}", best("BEST", ":c0", "?y"))).1
}

fn permutations<'p>(parts: &[&'p str]) -> Vec<Vec<&'p str>> {
    let with_first = |first: usize| {
        let rest = permutations(&[&parts[..first], &parts[first + 1..]].concat());
        rest.into_iter().map(move |rest| [vec![parts[first]], rest].concat())
    };
    if parts.is_empty() { vec![Vec::new()] } else { (0..parts.len()).flat_map(with_first).collect() }
}

#[test]
fn the_order_of_the_patterns_around_a_match_does_not_matter() {
    let (table, from_one) = (best("BEST", "?x", "?y"), best("BEST", ":c2000", "?y"));
    let (legs, nearby) = (
        format!("MATCH SHORTEST {{ ?p = ?x {ROADS}+ ?y BIND(LENGTH(?p) AS ?m) }}"),
        "MATCH SHORTEST { ?p = ?x :road/:road ?y BIND(LENGTH(?p) AS ?m) }",
    );
    let cases: [(&[&str], usize); 6] = [
        (&[&table, "?x :kind :Depot .", "?y :kind :Shop .", "?y :name ?name ."], 6),
        (&[&table, "VALUES ?x { :c2000 :c2003 }", "?y :name 'c2141' ."], 2),
        (&[&table, "?x :kind :Depot .", "?y :name ?name .", "FILTER(?name IN ('c2141', 'c2143'))"], 4),
        (&[&from_one, "?y :kind :Shop .", "?y :name ?name ."], 3),
        (&[&legs, "?x :kind :Depot .", "?y :kind :Shop ."], 6),
        (&[nearby, "?x :kind :Depot .", "?y :name ?name ."], 6),
    ];
    let whole = whole_grid();
    for (parts, count) in cases {
        let run = |order: Vec<&str>| GRID.measure(&format!("SELECT ?x ?y ?m {{ {} }}", order.join(" ")));
        let (answers, edges): (Vec<_>, Vec<_>) = permutations(parts).into_iter().map(run).unzip();
        assert!(
            answers.iter().all(|rows| *rows == answers[0] && rows.len() == count),
            "{parts:?}: {answers:?}"
        );
        let (least, most) = (*edges.iter().min().unwrap(), *edges.iter().max().unwrap());
        assert!(most <= 2 * least && most < whole / 10, "{parts:?}: {edges:?}");
    }
}

#[test]
fn a_small_search_reads_only_its_neighbourhood() {
    let (least, whole) = (distances(2000), whole_grid());
    let within = least.iter().filter(|m| **m <= 100).count().to_string();
    let sum = "SUM(?p, {| :m |})";
    for (pattern, answer) in [
        (best("BEST", ":c2000", ":c2143"), least[2143].to_string()),
        (best("ALL BEST", ":c2000", ":c2143"), least[2143].to_string()),
        (best("BEST 5", "ACYCLIC :c2000", ":c2143"), least[2143].to_string()),
        (
            best("BEST", ":c2000", "[:kind = :Shop] []").replace("+ [", "+["),
            least[2141].min(least[2143]).min(least[1932]).to_string(),
        ),
        (
            format!("MATCH SHORTEST 4 {{ ?p = TRAIL :c2000 {ROADS}+ :c2143 BIND(LENGTH(?p) AS ?m) }}"),
            "5".to_owned(),
        ),
        (
            format!(
                "{{ SELECT (COUNT(*) AS ?m) {{ MATCH ANY {{ ?p = :c2000 {ROADS}* ?y HAVING({sum} <= 100) }} }} }}"
            ),
            within.clone(),
        ),
        (
            format!(
                "{{ SELECT (COUNT(DISTINCT ?y) AS ?m) {{ MATCH ALL {{ ?p = ACYCLIC :c2000 {ROADS}* ?y HAVING({sum} <= 100) }} }} }}"
            ),
            within,
        ),
    ] {
        let query = format!("SELECT (MIN(?m) AS ?n) {{ {pattern} }}");
        let (rows, edges) = GRID.measure(&query);
        assert!(rows == [answer] && edges < whole / 4, "{pattern}: {rows:?} from {edges} of {whole} edges");
    }
}

#[test]
fn a_negative_weight_past_the_target_is_not_missed() {
    let far: String = (0..3000).map(|n| format!(":f{n} :p :f{} {{| :w 1 |}} .", n + 1)).collect();
    let data = Data::new(&format!(
        ":s :p :t {{| :w 2 |}}, :f0 {{| :w 5 |}} . {far} :f3000 :p :t {{| :w -9000 |}} ."
    ));
    let ask = |pattern: &str| {
        data.ask(&format!("SELECT ?w {{ MATCH {} }}", pattern.replace('W', "SUM(?p, {| :w |})")))
    };
    assert_eq!(ask("BEST { ?p = :s :p+ :t MINIMIZE(W AS ?w) }"), ["-5995"]);
    assert_eq!(ask("ALL BEST { ?p = :s :p+ :t MINIMIZE(W AS ?w) }"), ["-5995"]);
    assert_eq!(ask("ANY { ?p = :s :p+ ?y HAVING(W < 0) BIND(W AS ?w) }"), ["-5995"]);
}

#[test]
fn a_bad_value_that_only_the_other_end_leads_to_fails_nothing() {
    let data = Data::new(":s :p :m {| :w 1 |} . :m :p :t {| :w 2 |} . :elsewhere :p :t {| :w 'far' |} .");
    assert_eq!(
        data.ask("SELECT ?w { MATCH BEST { ?p = :s :p+ :t MINIMIZE(SUM(?p, {| :w |}) AS ?w) } }"),
        ["3"]
    );
}

#[test]
fn rows_share_one_product_wherever_they_come_from() {
    let (whole, starts) = (whole_grid(), [0, 69, 2000, 2450, 3333, 4000, 4830, 4899]);
    let (names, ends) = (starts.map(|n| format!(":c{n}")).join(" "), [5, 700, 4444]);
    let table: Vec<_> = starts.iter().flat_map(|start| ends.map(|end| distances(*start)[end])).collect();
    let both = format!("VALUES ?x {{ {names} }} VALUES ?y {{ :c5 :c700 :c4444 }}");
    let within = format!("MATCH ANY {{ ?p = ?x {ROADS}+ ?y HAVING(SUM(?p, {{| :m |}}) <= ?most) }}");
    let (total, route) = (table.iter().sum::<u64>(), best("BEST", "?x", "?y"));
    let kept = [500, 1000, 1500].iter().map(|most| table.iter().filter(|m| *m <= most).count() as u64).sum();
    let to_all = starts.iter().map(|start| distances(*start).iter().sum::<u64>()).sum();
    for (pattern, answer) in [
        (format!("{both} {route}"), total),
        (format!("{both} OPTIONAL {{ {route} }}"), total),
        (format!("{both} {{ {route} }} UNION {{ ?x :kind ?y }}"), total),
        (format!("{both} {route} FILTER(STRLEN(STR(?p)) > 0)"), total),
        (format!("{both} VALUES ?most {{ 500 1000 1500 }} FILTER EXISTS {{ {within} }} BIND(1 AS ?m)"), kept),
        (format!("VALUES ?x {{ {names} }} {}", route.replace(")+", ")*")), to_all),
    ] {
        let (rows, edges) = GRID.measure(&format!("SELECT (SUM(?m) AS ?n) {{ {pattern} }}"));
        assert!(
            rows == [answer.to_string()] && edges < whole + whole / 10,
            "{pattern}: {rows:?} from {edges} edges"
        );
    }
}

#[test]
fn the_rows_and_their_order_do_not_depend_on_the_threads() {
    let starts: String = (0..40).map(|n| format!(" :c{}", 121 * n)).collect();
    let pairs: String = (0..40).map(|n| format!(" (:c{} :c{})", 121 * n, 4899 - 97 * n)).collect();
    let expected = (0..40).map(|n| distances(121 * n)[4899 - 97 * n]).sum::<u64>().to_string();
    let pairs = format!("VALUES (?x ?y) {{ {pairs} }} {}", best("BEST", "?x", "?y"));
    assert_eq!(GRID.measure(&format!("SELECT (SUM(?m) AS ?n) {{ {pairs} }}")).0, [expected]);
    for pattern in [pairs, format!("VALUES ?x {{ {starts} }} {} FILTER(?m > 1500)", best("BEST", "?x", "?y"))]
    {
        let [one, three] = [1, 3].map(|threads| {
            let evaluator = evaluator().with_threads(NonZeroUsize::new(threads).unwrap());
            let query = evaluator.parse_query(&format!("SELECT ?x ?y ?m {{ {pattern} }}")).unwrap();
            rows_in_order(query.on_snapshot(&GRID.snapshot).execute().unwrap())
        });
        assert!(one == three && !one.is_empty());
    }
}

#[test]
fn a_large_problem_that_is_polynomial_needs_no_budget() {
    let count = |evaluator: PathEvaluator, pattern: &str| {
        let query = evaluator
            .with_work_budget(2000)
            .parse_query(&format!("SELECT (COUNT(*) AS ?n) {{ MATCH {pattern} }}"));
        rows(query.unwrap().on_snapshot(&GRID.snapshot).execute().unwrap())
    };
    for (pattern, routes) in [
        (format!("SHORTEST {{ ?p = :c0 {ROADS}* ?y . ?q = :c4899 {ROADS}* ?y }}"), 4900),
        (format!("SHORTEST {{ ?p = ACYCLIC :c0 {ROADS}+ :c4899 . ?q = ACYCLIC :c4899 {ROADS}+ :c0 }}"), 1),
        (format!("SHORTEST 3 {{ ?p = :c0 {ROADS}* ?y }}"), 3 * 4900),
        (
            format!(
                "BEST 2 {{ ?p = :c0 {ROADS}* ?y HAVING(LENGTH(?p) <= 140) MINIMIZE(SUM(?p, {{| :m |}})) }}"
            ),
            2 * 4900,
        ),
        (
            format!(
                "ANY {{ ?p = :c0 {ROADS}* ?y SYNC ?p AS (?u ?e ?v ?back) {{ STEP {{ FILTER(!?back) }}* / STEP {{}} }} }}"
            ),
            4900,
        ),
    ] {
        assert_eq!(count(evaluator(), &pattern), [routes.to_string()], "{pattern}");
    }
    let hard =
        format!("ASK {{ MATCH ANY {{ ?p = :c0 {ROADS}+ :c4899 HAVING(SUM(?p, {{| :m |}}) = 9001) }} }}");
    let failed =
        evaluator().with_work_budget(2000).parse_query(&hard).unwrap().on_snapshot(&GRID.snapshot).execute();
    let Err(oxigraph::sparql::QueryEvaluationError::Unexpected(cause)) = failed else {
        panic!("it is answered")
    };
    let Some(MatchError::OverBudget { cause, advice, .. }) = cause.downcast_ref() else { panic!("{cause}") };
    assert_eq!(
        [cause, advice],
        ["HAVING(SUM(?p, {| :m |}) = 9001)", "allow a range in place of the equality"]
    );
}
