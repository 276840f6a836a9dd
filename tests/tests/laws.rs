//! Different ways to write one path give the same pairs.

use sparpath::{Path, Test};
use sparpath_tests::random::{Random, seeds};
use sparpath_tests::run::Data;

#[test]
fn the_algebra_holds() {
    for seed in seeds(100) {
        let mut random = Random::new(seed, 6);
        let data = Data::of(&random.graph());
        let [p, q] = [3, 2].map(|size| random.path(size, &[]).build());
        let [s, t] = [2, 1].map(|size| random.test(size, &[]).build());
        let (p, q, s, t) = (|| p.clone(), || q.clone(), || s.clone(), || t.clone());
        let times = |count: u64| Path::sequence((0..count).map(|_| p()));
        let low = random.pick(&[0, 2, 17]);
        let laws = [
            ("inverse of a sequence", p().then(q()).inverse(), q().inverse().then(p().inverse())),
            ("double inverse", p().inverse().inverse(), p()),
            ("De Morgan for tests", Path::check(!s().and(t())), Path::check((!s()).or(!t()))),
            ("De Morgan for paths", p().or(q()).complement(), p().complement().intersect(q().complement())),
            ("EXCEPT", p().except(q()), p().intersect(q().complement())),
            (
                "a counter",
                p().repeat(low, Some(low + 2)).unwrap(),
                Path::alternative((low..=low + 2).map(times)),
            ),
            ("plus", p().one_or_more(), p().then(p().zero_or_more())),
            ("a jump", Path::goto(s()), Path::check(false.into()).complement().filter(s())),
            ("a test", Path::check(Test::leads(p())), p().then(p().inverse()).intersect(Path::stay())),
        ];
        for (law, left, right) in laws {
            let [left, right] =
                [left, right].map(|path| format!("SELECT ?x ?y {{ ?x {} ?y }}", path.distinct()));
            assert_eq!(data.ask(&left), data.ask(&right), "{law}, seed {seed}: {left}");
        }
    }
}

#[test]
fn either_end_may_come_first() {
    const NODES: &str = "{ SELECT DISTINCT ?end { { ?end ?p ?o } UNION { ?s ?p ?end } } }";
    for seed in seeds(150) {
        let mut random = Random::new(seed, 6);
        let (data, path) = (Data::of(&random.graph()), random.path(5, &[]).build().distinct());
        let from = |ends: &str| {
            data.ask(&format!(
                "SELECT ?x ?y {{ {} LATERAL {{ ?x {path} ?y }} }}",
                NODES.replace("?end", ends)
            ))
        };
        assert_eq!(from("?x"), from("?y"), "seed {seed}: {path}");
    }
}
