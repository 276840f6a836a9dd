//! Each fast path against the general method, on graphs that are large enough to set it off.

use std::fmt::Write;
use std::num::NonZeroUsize;

use sparpath::{Optimization, PathEvaluator};
use sparpath_tests::random::{Random, seeds};
use sparpath_tests::run::{Data, evaluator, rows};

/// `:up` is a hierarchy with some second parents, `:net` is dense and cyclic, `:deep` is acyclic with many
/// crossing ways, and `:ring` has cycles of coprime lengths.
fn graph(seed: u64, nodes: usize) -> Data {
    let (mut random, mut text) = (Random::new(seed, nodes), String::new());
    for node in 1..nodes {
        let mut edge =
            |predicate: &str, object: String| writeln!(text, ":n{node} :{predicate} {object} .").unwrap();
        for _ in 0..1 + usize::from(random.below(10) == 0) {
            edge("up", format!(":n{}", node - 1 - random.below(node.min(200))));
        }
        for _ in 0..3 {
            edge("deep", format!(":n{}", node - 1 - random.below(node.min(30))));
            edge("net", format!(":n{}", random.below(nodes)));
        }
        let length = [7, 11, 13, 17][node % 4];
        edge("ring", format!(":n{}", node % 4 + 4 * ((node / 4 + 1) % length)));
        edge("v", random.below(12).to_string());
        if random.below(50) == 0 {
            edge("rare", "true".to_owned());
        }
    }
    Data::new(&text)
}

const PATHS: [&str; 16] = [
    ":up+",
    "^:up*",
    ":deep+",
    ":net{2,4}",
    "(:net[:v < 5])+",
    "(:up[^:up*/:rare])+",
    "^:up+[NOT ^:up]",
    "DISTINCT(:deep*/:rare)",
    "(:net[:v > 8]|^:up)+[:up+ = :n7]",
    "LET(?a := :v, (:net[:v = ?a]|:deep[:v = ?a])+)",
    "LET(?a := :v, :net[:v > ?a])+",
    ":net/:net/:net/:net EXCEPT :deep{1,3}",
    ":net/:ring{1000000000039}",
    "(:ring{1000003})+[:up{20}]",
    ":deep[COUNT(:up+) > 12]{3,40}[:rare]",
    ":net[:deep{2}/:v > :net{2}/:v]",
];

#[test]
fn every_switch_gives_the_same_answers() {
    for seed in seeds(1) {
        let data = graph(seed, 1300);
        let threads = |count: usize| evaluator().with_threads(NonZeroUsize::new(count).unwrap());
        let mut others: Vec<PathEvaluator> =
            Optimization::ALL.iter().map(|one| evaluator().without(*one)).collect();
        others.extend([threads(1), threads(3)]);
        for path in PATHS {
            for query in [
                format!("SELECT ?x (COUNT(*) AS ?n) {{ ?x {path} ?y }} GROUP BY ?x"),
                format!("SELECT ?y (COUNT(*) AS ?n) {{ ?y :rare true . ?x {path} ?y }} GROUP BY ?y"),
                format!("SELECT ?x ?y {{ ?x :rare true ; {path} ?y }}"),
                format!("SELECT ?x {{ ?x :v 3 FILTER NOT EXISTS {{ ?x {path} :n5 }} }}"),
                format!("SELECT ?x ?y {{ ?x :v 3 ; :net ?y FILTER EXISTS {{ ?x {path} ?y }} }}"),
                format!("SELECT ?x {{ ?x {path} ?x }}"),
            ] {
                let answer = |evaluator: PathEvaluator| {
                    rows(
                        evaluator.parse_query(&query).unwrap().on_snapshot(&data.snapshot).execute().unwrap(),
                    )
                };
                let general = [
                    Optimization::Condensation,
                    Optimization::BackwardTests,
                    Optimization::Fusion,
                    Optimization::Unrolling,
                ];
                let expected = answer(general.into_iter().fold(threads(1), PathEvaluator::without));
                assert!(data.run(&evaluator().parse_query(&query).unwrap()) == expected, "{query}");
                for (number, other) in others.iter().enumerate() {
                    assert!(answer(other.clone()) == expected, "variant {number}: {query}");
                }
            }
        }
    }
}
