//! Random paths against the slow evaluator.

use oxigraph::model::{Term, Variable};
use sparpath::{Optimization, Path};
use sparpath_tests::random::{Random, iri, seeds};
use sparpath_tests::run::{Data, evaluator, short};
use sparpath_tests::slow::{Slow, Values};

fn sorted(lines: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut lines = Vec::from_iter(lines);
    lines.sort();
    lines
}

/// Checks a query with every fast path on, every one off, and one of them off.
fn check(data: &Data, seed: u64, query: &str, expected: &[String]) {
    let one = Optimization::ALL[seed as usize % Optimization::ALL.len()];
    for evaluator in [evaluator(), evaluator().without_optimizations(), evaluator().without(one)] {
        let parsed = evaluator.parse_query(query).unwrap_or_else(|error| panic!("{query}: {error}"));
        assert_eq!(data.run(&parsed), expected, "seed {seed}: {query}");
    }
}

#[test]
fn pairs_from_every_kind_of_end() {
    let mut telling = 0;
    for seed in seeds(500) {
        let mut random = Random::new(seed, 3 + seed as usize % 5);
        let (triples, path) = (random.graph(), random.path(2 + seed as usize % 6, &[]));
        let ends: [Term; 4] =
            [random.node().into(), random.node().into(), random.literal(), iri("ghost").into()];
        let (slow, data) = (Slow::new(&triples, &ends), Data::of(&triples));
        let (text, pairs) = (path.build().distinct(), slow.pairs(&path, &Values::new()));
        let name = |term: usize| short(&slow.terms[term]);
        let on_nodes = || pairs.iter().filter(|(u, _)| *u < slow.nodes);
        telling += usize::from(on_nodes().any(|(u, v)| u != v));

        check(
            &data,
            seed,
            &format!("SELECT ?x ?y {{ ?x {text} ?y }}"),
            &sorted(on_nodes().map(|(u, v)| format!("{} {}", name(*u), name(*v)))),
        );
        check(
            &data,
            seed,
            &format!("SELECT (COUNT(*) AS ?n) {{ ?x {text} ?y }}"),
            &[on_nodes().count().to_string()],
        );
        check(
            &data,
            seed,
            &format!("SELECT ?x {{ ?x {text} ?x }}"),
            &sorted(on_nodes().filter(|(u, v)| u == v).map(|(u, _)| name(*u))),
        );
        let (a, b) = (random.pick(&ends), random.pick(&ends));
        let from_a = || pairs.iter().filter(|(u, _)| slow.terms[*u] == a).map(|(_, v)| *v);
        check(&data, seed, &format!("SELECT ?y {{ {a} {text} ?y }}"), &sorted(from_a().map(name)));
        check(
            &data,
            seed,
            &format!("SELECT ?x {{ ?x {text} {b} }}"),
            &sorted(pairs.iter().filter(|(_, v)| slow.terms[*v] == b).map(|(u, _)| name(*u))),
        );
        check(
            &data,
            seed,
            &format!("ASK {{ {a} {text} {b} }}"),
            &[from_a().any(|v| slow.terms[v] == b).to_string()],
        );
        assert_eq!(
            sorted(data.snapshot.reachable(&text, &a).map(|end| short(&end.unwrap()))),
            sorted(from_a().map(name))
        );
    }
    assert!(telling > 200, "only {telling} paths joined different nodes");
}

#[test]
fn parameters_results_and_the_own_subject() {
    let k = Variable::new_unchecked("k");
    for seed in seeds(250) {
        let mut random = Random::new(seed, 3 + seed as usize % 4);
        let (triples, size) = (random.graph(), 1 + seed as usize % 5);
        let (slow, data) = (Slow::new(&triples, &[]), Data::of(&triples));
        let name = |term: usize| short(&slow.terms[term]);
        let solutions = |path, value: Option<usize>| {
            let pairs = slow.pairs(
                path,
                &value.map(|value| (k.clone(), slow.terms[value].clone())).into_iter().collect(),
            );
            pairs.into_iter().filter(|(u, _)| *u < slow.nodes).map(move |(u, v)| (u, v, value))
        };
        let line = |(u, v, value): (usize, usize, Option<usize>)| {
            format!("{} {} {}", name(u), name(v), value.map_or("-".to_owned(), name))
        };

        let fixing = random.fixing(&k, size, &[]);
        let all: Vec<_> = (0..slow.in_graph).flat_map(|value| solutions(&fixing, Some(value))).collect();
        let text = fixing.build().distinct();
        check(
            &data,
            seed,
            &format!("SELECT ?x ?y ?k {{ ?x {text} ?y }}"),
            &sorted(all.iter().copied().map(line)),
        );
        let end = Term::from(random.node());
        let to_end = all.iter().filter(|(_, v, _)| slow.terms[*v] == end).copied();
        check(
            &data,
            seed,
            &format!("SELECT ?x ?y ?k {{ VALUES ?y {{ {end} }} ?x {text} ?y }}"),
            &sorted(to_end.map(line)),
        );

        let reading = random.path(size + 1, std::slice::from_ref(&k));
        let (text, given) = (
            reading.build().distinct(),
            [Some(random.below(slow.in_graph)), Some(random.below(slow.in_graph)), None],
        );
        let listed = given
            .map(|value| value.map_or("UNDEF".to_owned(), |value| slow.terms[value].to_string()))
            .join(" ");
        let expected = sorted(given.into_iter().flat_map(|value| solutions(&reading, value)).map(line));
        check(
            &data,
            seed,
            &format!("SELECT ?x ?y ?k {{ VALUES ?k {{ {listed} }} ?x {text} ?y }}"),
            &expected,
        );
        let own = (0..slow.nodes)
            .flat_map(|start| solutions(&reading, Some(start)).filter(move |(u, ..)| *u == start));
        check(&data, seed, &format!("SELECT (?k AS ?x) ?y ?k {{ ?k {text} ?y }}"), &sorted(own.map(line)));
    }
}

#[test]
fn printing_then_parsing_gives_the_path_back() {
    for seed in seeds(3000) {
        let path = Random::new(seed, 4).path(1 + seed as usize % 12, &[Variable::new_unchecked("k")]).build();
        assert_eq!(path.to_string().parse::<Path>(), Ok(path.clone()), "seed {seed}");
        evaluator()
            .parse_query(&format!("ASK {{ ?k {path} ?y }}"))
            .map(drop)
            .unwrap_or_else(|error| panic!("{path}: {error}"));
    }
}
