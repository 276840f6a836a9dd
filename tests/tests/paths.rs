//! Random paths against the slow evaluator.

use oxigraph::model::Term;
use proptest::prelude::*;
use proptest::sample::Index;
use sparpath::{Optimization, Path};
use sparpath_tests::model::P;
use sparpath_tests::random::{self, for_all, for_some, graph, iri, k, literal, node, optimization};
use sparpath_tests::run::{Data, evaluator, short, sorted};
use sparpath_tests::slow::{Slow, Values};

/// Checks a query with every fast path on, every one off, and one of them off.
fn check(data: &Data, one: Optimization, query: &str, expected: &[String]) {
    for evaluator in [evaluator(), evaluator().without_optimizations(), evaluator().without(one)] {
        let parsed = evaluator.parse_query(query).unwrap_or_else(|error| panic!("{query}: {error}"));
        assert_eq!(data.run(&parsed), expected, "{query}");
    }
}

#[test]
fn pairs_from_every_kind_of_end() {
    let cases = for_some(3..8, |nodes| {
        let end = prop_oneof![2 => node(nodes).prop_map(Term::from), 1 => literal(), 1 => Just(iri("ghost").into())];
        let ends = (end.clone(), end, 0..4)
            .prop_map(|(a, b, choice)| if choice == 3 { [a.clone(), a] } else { [a, b] });
        (graph(nodes), for_some(2..8, move |size| random::path(nodes, size)), ends, optimization())
    });
    let mut telling = 0;
    for_all(500, cases, |(graph, path, ends, one)| {
        let (slow, data, [a, b]) = (Slow::new(&graph, &ends), Data::of(&graph), ends);
        let (text, pairs) = (path.build().distinct(), slow.pairs(&path, &Values::new()));
        let name = |term: usize| short(&slow.terms[term]);
        let on_nodes = || pairs.iter().filter(|(u, _)| *u < slow.nodes);
        let from_a = || pairs.iter().filter(|(u, _)| slow.terms[*u] == a).map(|(_, v)| *v);
        let to_b = pairs.iter().filter(|(_, v)| slow.terms[*v] == b).map(|(u, _)| *u);
        telling += usize::from(on_nodes().any(|(u, v)| u != v));

        for (query, expected) in [
            (
                format!("SELECT ?x ?y {{ ?x {text} ?y }}"),
                sorted(on_nodes().map(|(u, v)| format!("{} {}", name(*u), name(*v)))),
            ),
            (format!("SELECT (COUNT(*) AS ?n) {{ ?x {text} ?y }}"), vec![on_nodes().count().to_string()]),
            (
                format!("SELECT ?x {{ ?x {text} ?x }}"),
                sorted(on_nodes().filter(|(u, v)| u == v).map(|(u, _)| name(*u))),
            ),
            (format!("SELECT ?y {{ {a} {text} ?y }}"), sorted(from_a().map(name))),
            (format!("SELECT ?x {{ ?x {text} {b} }}"), sorted(to_b.map(name))),
            (format!("ASK {{ {a} {text} {b} }}"), vec![from_a().any(|v| slow.terms[v] == b).to_string()]),
        ] {
            check(&data, one, &query, &expected);
        }
        assert_eq!(
            sorted(data.snapshot.reachable(&text, &a).map(|end| short(&end.unwrap()))),
            sorted(from_a().map(name))
        );
    });
    assert!(telling > 200, "only {telling} paths joined different nodes");
}

/// The start, the end and the value of `?k`, as positions in [`Slow::terms`].
type Solution = (usize, usize, Option<usize>);

fn solutions(slow: &Slow, path: &P, value: Option<usize>) -> Vec<Solution> {
    let pairs = slow.pairs(path, &value.map(|value| (k(), slow.terms[value].clone())).into_iter().collect());
    pairs.into_iter().filter(|(u, _)| *u < slow.nodes).map(|(u, v)| (u, v, value)).collect()
}

fn lines(slow: &Slow, solutions: impl Iterator<Item = Solution>) -> Vec<String> {
    let name = |term: usize| short(&slow.terms[term]);
    sorted(
        solutions
            .map(|(u, v, value)| format!("{} {} {}", name(u), name(v), value.map_or("-".to_owned(), name))),
    )
}

#[test]
fn a_result_variable() {
    let cases = for_some(3..7, |nodes| {
        (
            graph(nodes),
            for_some(1..6, move |size| random::path_fixing_k(nodes, size)),
            node(nodes),
            optimization(),
        )
    });
    for_all(250, cases, |(graph, path, end, one)| {
        let (slow, data, text) = (Slow::new(&graph, &[]), Data::of(&graph), path.build().distinct());
        let all: Vec<_> = (0..slow.in_graph).flat_map(|value| solutions(&slow, &path, Some(value))).collect();
        check(&data, one, &format!("SELECT ?x ?y ?k {{ ?x {text} ?y }}"), &lines(&slow, all.iter().copied()));
        let to_end = all.into_iter().filter(|(_, v, _)| slow.terms[*v] == end.clone().into());
        let query = format!("SELECT ?x ?y ?k {{ VALUES ?y {{ {end} }} ?x {text} ?y }}");
        check(&data, one, &query, &lines(&slow, to_end));
    });
}

#[test]
fn a_parameter_and_the_own_subject() {
    let cases = for_some(3..7, |nodes| {
        let path = for_some(2..7, move |size| random::path_reading_k(nodes, size));
        (graph(nodes), path, any::<[Index; 2]>(), optimization())
    });
    for_all(250, cases, |(graph, path, [first, second], one)| {
        let (slow, data, text) = (Slow::new(&graph, &[]), Data::of(&graph), path.build().distinct());
        let given = [Some(first.index(slow.in_graph)), Some(second.index(slow.in_graph)), None];
        let listed = given
            .map(|value| value.map_or("UNDEF".to_owned(), |value| slow.terms[value].to_string()))
            .join(" ");
        let expected = lines(&slow, given.into_iter().flat_map(|value| solutions(&slow, &path, value)));
        check(&data, one, &format!("SELECT ?x ?y ?k {{ VALUES ?k {{ {listed} }} ?x {text} ?y }}"), &expected);
        let own = (0..slow.nodes).flat_map(|start| {
            solutions(&slow, &path, Some(start)).into_iter().filter(move |(u, ..)| *u == start)
        });
        check(&data, one, &format!("SELECT (?k AS ?x) ?y ?k {{ ?k {text} ?y }}"), &lines(&slow, own));
    });
}

#[test]
fn printing_then_parsing_gives_the_path_back() {
    for_all(3000, for_some(1..13, |size| random::path_reading_k(4, size)), |path| {
        let path = path.build();
        assert_eq!(path.to_string().parse::<Path>(), Ok(path.clone()));
        evaluator()
            .parse_query(&format!("ASK {{ ?k {path} ?y }}"))
            .map(drop)
            .unwrap_or_else(|error| panic!("{path}: {error}"));
    });
}
