//! Different ways to write one path give the same pairs: those of the slow evaluator.

use sparpath::Path;
use sparpath_tests::model::{P, T};
use sparpath_tests::random::{self, for_all, graph, one_of};
use sparpath_tests::run::Data;
use sparpath_tests::slow::Slow;

#[test]
fn the_algebra_holds() {
    let paths = [3, 2].map(|size| random::path(6, size));
    let tests = [2, 1].map(|size| random::test(6, size));
    for_all(100, (graph(6), paths, tests, one_of([0, 2, 17])), |(graph, [p, q], [s, t], low)| {
        let (data, slow) = (Data::of(&graph), Slow::new(&graph, &[]));
        // The left sides are for the slow evaluator too. The right sides are made with the library's builder.
        let (a, b) = (|| p.clone(), || q.clone());
        let (p, q) = (|| p.build(), || q.build());
        let times = |count: u64| Path::sequence((0..count).map(|_| p()));
        let not_both = T::Not(T::And(s.clone().into(), t.clone().into()).into());
        let laws = [
            ("inverse of a sequence", a().then(b()).inverse(), q().inverse().then(p().inverse())),
            ("double inverse", a().inverse().inverse(), p()),
            ("De Morgan for tests", P::check(not_both), Path::check((!s.build()).or(!t.build()))),
            (
                "De Morgan for paths",
                P::Complement(a().or(b()).into()),
                p().complement().intersect(q().complement()),
            ),
            ("EXCEPT", P::Except(a().into(), b().into()), p().intersect(q().complement())),
            ("a counter", a().repeat(low, Some(low + 2)), Path::alternative((low..=low + 2).map(times))),
            ("plus", a().repeat(1, None), p().then(p().zero_or_more())),
            ("a jump", P::Goto(s.clone().into()), Path::check(false.into()).complement().filter(s.build())),
            ("a test", P::check(T::Leads(a())), p().then(p().inverse()).intersect(Path::stay())),
        ];
        for (law, left, right) in laws {
            let expected = slow.rows(&left, ["?x", "?y"]);
            for path in [left.build(), right] {
                let query = format!("SELECT ?x ?y {{ ?x {} ?y }}", path.distinct());
                assert_eq!(data.ask(&query), expected, "{law}: {query}");
            }
        }
    });
}

#[test]
fn either_end_may_come_first() {
    const NODES: &str = "{ SELECT DISTINCT ?end { { ?end ?p ?o } UNION { ?s ?p ?end } } }";
    for_all(150, (graph(6), random::path(6, 5)), |(graph, path)| {
        let (data, text) = (Data::of(&graph), path.build().distinct());
        let expected = Slow::new(&graph, &[]).rows(&path, ["?x", "?y"]);
        for first in ["?x", "?y"] {
            let query =
                format!("SELECT ?x ?y {{ {} LATERAL {{ ?x {text} ?y }} }}", NODES.replace("?end", first));
            assert_eq!(data.ask(&query), expected, "{query}");
        }
    });
}
