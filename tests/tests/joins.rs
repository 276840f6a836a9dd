//! The planner against oxigraph: a random query gives the same rows as with each path replaced by a table.

use oxigraph::model::Term;
use proptest::collection::vec;
use proptest::prelude::*;
use sparpath::{Optimization, PathEvaluator};
use sparpath_tests::model::{P, S};
use sparpath_tests::random::{self, for_all, graph, iri, k, link, literal, node, one_of};
use sparpath_tests::run::{Data, evaluator, rows};
use sparpath_tests::shrink::{Shrinking, sublists};
use sparpath_tests::slow::{Slow, Values};

const NODES: usize = 4;

/// A member of a group graph pattern.
#[derive(Clone, Debug)]
enum Member {
    /// A path between two ends. One that is `plain` is written in SPARQL's own syntax, with no `DISTINCT`.
    Path { ends: [String; 2], path: P, plain: bool },
    /// A triple pattern, a table or a filter.
    Text(String),
    /// Groups joined by `UNION`, often just one, with the text before and after them.
    Nested(String, Vec<Vec<Member>>, String),
}

/// Where in a query a group stands.
#[derive(Clone, Copy)]
struct Place {
    depth: usize,
    sees_parameter: bool,
    /// There oxigraph has its own reading of MINUS, sub-selects and BIND.
    in_exists: bool,
}

fn variable() -> BoxedStrategy<&'static str> {
    one_of(["?x", "?y", "?z", "?w"])
}

fn end() -> BoxedStrategy<String> {
    prop_oneof![4 => variable().prop_map(str::to_owned), 1 => node(NODES).prop_map(|node| node.to_string())]
        .boxed()
}

fn path_member(place: Place) -> BoxedStrategy<Member> {
    let closure = (link(), 0..2_u64)
        .prop_map(|(link, low)| (P::Step(S::Predicate(link), None).repeat(low, None), true));
    let extended = |paths: BoxedStrategy<P>| paths.prop_map(|path| (path, false));
    let closed = prop_oneof![1 => closure, 2 => extended(random::path(NODES, 3))].boxed();
    let path = if place.sees_parameter {
        prop_oneof![2 => closed, 1 => extended(random::path_reading_k(NODES, 3))].boxed()
    } else {
        closed
    };
    ([end(), end()], path).prop_map(|(ends, (path, plain))| Member::Path { ends, path, plain }).boxed()
}

fn text_member() -> BoxedStrategy<Member> {
    let parts = (variable(), variable(), node(NODES), literal());
    let filter = (parts.clone(), 0..7_usize).prop_map(|((a, b, node, literal), choice)| {
        let conditions = [
            format!("{a} = {node}"),
            format!("{a} != {node}"),
            format!("{a} = {literal}"),
            format!("{a} >= {literal}"),
            format!("{a} NOT IN ({node}, {literal})"),
            format!("!BOUND({a})"),
            format!("{a} = {b}"),
        ];
        format!("FILTER({})", conditions[choice])
    });
    let attribute = parts.clone().prop_map(|(a, b, _, literal)| {
        format!("{a} :v {} .", if a == b { literal.to_string() } else { b.to_owned() })
    });
    let table = (parts, one_of(["UNDEF", ":ghost"]))
        .prop_map(|((a, _, node, literal), other)| format!("VALUES {a} {{ {node} {other} {literal} }}"));
    let triple =
        (end(), link(), end()).prop_map(|(subject, link, object)| format!("{subject} {link} {object} ."));
    prop_oneof![3 => triple, 1 => attribute, 1 => table, 1 => filter].prop_map(Member::Text).boxed()
}

fn group(place: Place) -> BoxedStrategy<Vec<Member>> {
    let simple = prop_oneof![path_member(place), text_member()];
    if place.depth >= 2 {
        return vec(simple, 1..4).boxed();
    }
    let inner = Place { depth: place.depth + 1, ..place };
    let nested = |around: BoxedStrategy<(String, String)>, groups: usize, place: Place| {
        (around, vec(group(place), groups))
            .prop_map(|((before, after), groups)| Member::Nested(before, groups, after))
    };
    let after = |keywords: &[&'static str]| {
        one_of(keywords).prop_map(|keyword| (keyword.to_owned(), String::new())).boxed()
    };
    let with_own_scope = if place.in_exists {
        path_member(place)
    } else {
        let select = (one_of(["", "DISTINCT"]), variable())
            .prop_map(|(distinct, a)| (format!("{{ SELECT {distinct} {a}"), "}".to_owned()));
        let count = (variable(), (0..1000).no_shrink()).prop_map(|(a, number)| {
            (format!("{{ SELECT {a} (COUNT(*) AS ?c{number})"), format!("GROUP BY {a} }}"))
        });
        nested(
            prop_oneof![after(&["MINUS"]), select, count].boxed(),
            1,
            Place { sees_parameter: false, ..inner },
        )
        .boxed()
    };
    let member = prop_oneof![
        12 => simple,
        3 => nested(after(&["", "OPTIONAL", "OPTIONAL"]), 1, inner),
        1 => nested(after(&[""]), 2, inner),
        2 => nested(after(&["FILTER EXISTS", "FILTER NOT EXISTS"]), 1, Place { in_exists: true, ..inner }),
        3 => with_own_scope,
    ];
    vec(member, 1..4).boxed()
}

/// The group with fewer members, with the members of a nested group in its place, or with a smaller member.
fn smaller_groups(group: &[Member]) -> Vec<Vec<Member>> {
    let mut found = sublists(group);
    for (place, member) in group.iter().enumerate() {
        let mut replace =
            |members: &[Member]| found.push([&group[..place], members, &group[place + 1..]].concat());
        match member {
            Member::Text(_) => (),
            Member::Path { ends, path, plain } => {
                let allowed = path.free_variables();
                for path in path
                    .smaller()
                    .into_iter()
                    .filter(|path| random::is_valid(path, "VALUES ?k { 1 }", &allowed))
                {
                    replace(&[Member::Path { ends: ends.clone(), path, plain: *plain }]);
                }
            }
            Member::Nested(before, groups, after) => {
                for (number, inner) in groups.iter().enumerate() {
                    replace(inner);
                    for smaller in smaller_groups(inner) {
                        let groups = [&groups[..number], &[smaller], &groups[number + 1..]].concat();
                        replace(&[Member::Nested(before.clone(), groups, after.clone())]);
                    }
                }
            }
        }
    }
    found
}

/// The text of the members of a group. `write_path` gives that of a path between its ends.
fn written(group: &[Member], write_path: &dyn Fn([&str; 2], &P, bool) -> String) -> String {
    let members = group.iter().map(|member| match member {
        Member::Path { ends: [subject, object], path, plain } => write_path([subject, object], path, *plain),
        Member::Text(text) => text.clone(),
        Member::Nested(before, groups, after) => {
            let groups: Vec<_> =
                groups.iter().map(|group| format!("{{ {} }}", written(group, write_path))).collect();
            format!("{before} {} {after}", groups.join(" UNION "))
        }
    });
    members.collect::<Vec<_>>().join(" ")
}

const FORMS: [(&str, &str); 12] = [
    ("SELECT ?x ?y ?z ?w ?k", ""),
    ("SELECT ?x ?y ?z ?w ?k", ""),
    ("SELECT ?x", ""),
    ("SELECT DISTINCT ?x", ""),
    ("SELECT DISTINCT ?x ?y", ""),
    ("ASK", ""),
    ("SELECT (COUNT(*) AS ?n)", ""),
    ("SELECT (COUNT(DISTINCT *) AS ?n)", ""),
    ("SELECT (COUNT(DISTINCT ?y) AS ?n)", ""),
    ("SELECT ?x (COUNT(?y) AS ?n) (COUNT(*) AS ?m)", "GROUP BY ?x"),
    ("SELECT ?y (COUNT(DISTINCT ?x) AS ?n)", "GROUP BY ?y"),
    ("CONSTRUCT { :s :has ?y }", ""),
];

#[test]
fn any_query_gives_the_rows_of_its_tables() {
    let [without, with] = [false, true].map(|sees_parameter| {
        let groups = group(Place { depth: 0, sees_parameter, in_exists: false });
        Shrinking::new(groups, |group| smaller_groups(group)).boxed()
    });
    // The values of `?k`, which the query binds first if it has any.
    let parameters = (literal(), link()).prop_map(|(literal, link)| vec![literal, link.into()]);
    let patterns = prop_oneof![2 => (without, Just(Vec::<Term>::new())), 1 => (with, parameters)];
    let constants: Vec<Term> = (0..NODES).map(|n| iri(&format!("n{n}")).into()).collect();

    let mut with_rows = 0;
    let cases = (patterns, graph(NODES), one_of(FORMS), one_of(&Optimization::ALL[..3]));
    for_all(2500, cases, |((group, parameters), graph, (head, tail), one)| {
        let (slow, data) = (Slow::new(&graph, &constants), Data::of(&graph));
        let first = match &parameters[..] {
            [a, b] => format!("VALUES ?k {{ {a} {b} }}"),
            _ => String::new(),
        };
        let query = |body: String| format!("{head} {{ {first} {body} }} {tail}");
        let with_paths = query(written(&group, &|[subject, object], path, plain| {
            format!("{subject} {} {object} .", if plain { path.build() } else { path.build().distinct() })
        }));
        let with_tables = query(written(&group, &|ends, path, _| {
            let bindings = if path.free_variables().is_empty() {
                vec![Values::new()]
            } else {
                parameters.iter().map(|value| Values::from([(k(), value.clone())])).collect()
            };
            slow.table(path, ends, &bindings)
        }));
        let expected = data.stock(&with_tables);
        with_rows += usize::from(expected.len() > 1);

        let parse = |evaluator: PathEvaluator| {
            evaluator.parse_query(&with_paths).unwrap_or_else(|error| panic!("{with_paths}: {error}"))
        };
        assert_eq!(data.run(&parse(evaluator())), expected, "{with_paths}");
        for evaluator in [evaluator().without(one), evaluator().without_optimizations()] {
            assert_eq!(
                rows(parse(evaluator).on_snapshot(&data.snapshot).execute().unwrap()),
                expected,
                "{with_paths}"
            );
        }
    });
    assert!(with_rows > 250, "only {with_rows} queries had rows");
}
