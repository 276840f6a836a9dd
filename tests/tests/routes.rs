//! Random `MATCH` queries against brute force. Where several answers are right, each route is checked.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use oxigraph::model::{Literal, Term, Triple, Variable};
use oxigraph::sparql::QueryResults;
use sparpath::{Optimization, Route};
use sparpath_tests::model::P;
use sparpath_tests::random::{Random, iri, seeds};
use sparpath_tests::run::{Data, evaluator};
use sparpath_tests::slow::{Slow, Values};
use sparpath_tests::slow_routes::Walk;

/// The selector, how many it takes, and whether those are ranks.
const SELECTORS: [(&str, usize, bool); 11] = [
    ("ALL", 1, true),
    ("ANY", 1, false),
    ("ANY 3", 3, false),
    ("SHORTEST", 1, false),
    ("SHORTEST 3", 3, false),
    ("ALL SHORTEST", 1, true),
    ("SHORTEST 2 GROUPS", 2, true),
    ("BEST", 1, false),
    ("BEST 4", 4, false),
    ("ALL BEST", 1, true),
    ("BEST 2 GROUPS", 2, true),
];
const MEASURES: [&str; 3] = ["LENGTH(?p)", "SUM(?p, :w)", "SUM(?p, {| :w |})"];

/// The values of the variables that tell groups apart, and the rank of each route there.
type Groups = BTreeMap<Vec<Option<String>>, HashMap<String, Vec<i64>>>;

fn weighted(random: &mut Random, least: i64) -> (Vec<Triple>, HashMap<Term, i64>) {
    let mut triples = random.graph();
    let owners: BTreeSet<_> = triples.iter().map(|triple| triple.subject.to_string()).collect();
    let owners = owners.iter().map(|owner| owner.parse::<Term>().unwrap());
    let weights: Vec<_> = owners.map(|owner| (owner, least + random.below(3) as i64)).collect();
    triples.extend(
        weights.iter().map(|(owner, weight)| {
            Triple::from_terms(owner.clone(), iri("w"), Literal::from(*weight)).unwrap()
        }),
    );
    (triples, weights.into_iter().collect())
}

fn check(results: QueryResults<'_>, groups: &Groups, count: usize, whole_ranks: bool, query: &str) {
    let QueryResults::Solutions(rows) = results else { panic!("rows") };
    let mut found = BTreeMap::<_, BTreeMap<String, Vec<i64>>>::new();
    for row in rows {
        let row = row.unwrap_or_else(|error| panic!("{query}: {error}"));
        let key: Vec<_> = ["x", "y", "k"].map(|name| row.get(name).map(Term::to_string)).into();
        let route = Route::try_from(&row["p"]).unwrap().to_string();
        let rank = groups.get(&key).and_then(|routes| routes.get(&route));
        let rank = rank.unwrap_or_else(|| panic!("{query}: {route} is no candidate for {key:?}"));
        for (name, value) in ["o0", "o1", "o2"].into_iter().zip(rank) {
            assert!(
                row.get(name).is_none_or(|shown| *shown == Literal::from(*value).into()),
                "{query}: {row:?}"
            );
        }
        assert!(found.entry(key).or_default().insert(route, rank.clone()).is_none(), "{query}: a repeat");
    }
    for (key, routes) in groups {
        let mut ranks: Vec<_> = routes.values().collect();
        ranks.sort();
        let first: Vec<_> = if whole_ranks {
            ranks.chunk_by(|a, b| a == b).take(count).flatten().collect()
        } else {
            ranks.iter().take(count).collect()
        };
        let mut actual: Vec<_> = found.get(key).into_iter().flat_map(BTreeMap::values).collect();
        actual.sort();
        assert_eq!(actual, first.into_iter().copied().collect::<Vec<_>>(), "{query}: {key:?}");
    }
}

#[test]
fn every_selector_and_mode_over_every_kind_of_path() {
    let (k, mut telling) = (Variable::new_unchecked("k"), 0);
    for seed in seeds(1100) {
        let mut random = Random::new(seed, 3 + seed as usize % 3);
        let (triples, weights) = weighted(&mut random, if seed % 4 == 0 { -1 } else { 0 });
        let (has_result, size) = (seed % 7 == 0, 1 + seed as usize % 4);
        let path = if has_result { random.fixing(&k, size, &[]) } else { random.path(size, &[]) };
        let path = if random.below(2) == 0 { P::Repeat(path.into(), 1, None) } else { path };
        let text = path.build().distinct().to_string();
        let longest = if text.contains("GOTO") || text.contains("COMPLEMENT") { 2 } else { 4 };
        let constants = [random.node(), random.node()].map(|node| node.to_string());
        let ends = [
            random.pick(&["?x", "?x", "_:b", &constants[0]]),
            random.pick(&["?y", "?y", "?x", "_:b", "[]", &constants[1]]),
        ];
        let (slow, data) = (
            Slow::new(&triples, &constants.each_ref().map(|node| node.parse().unwrap())),
            Data::of(&triples),
        );

        let (selector, count, whole_ranks) = SELECTORS[seed as usize % SELECTORS.len()];
        let mode = random.pick(&["", "", "TRAIL", "ACYCLIC", "SIMPLE"]);
        let objectives: Vec<_> =
            (0..1 + random.below(3)).map(|_| random.below(3)).filter(|_| selector.contains("BEST")).collect();
        let limit = (random.below(3) == 0)
            .then(|| (random.below(3), random.pick(&["<=", "=", ">"]), random.below(4) as i64));
        let measure = |walk: &Walk, measure: usize| -> i64 {
            let owners = if measure == 1 {
                walk.nodes()
            } else {
                walk.1.iter().filter_map(|step| step.reifier).collect()
            };
            if measure == 0 {
                walk.1.len() as i64
            } else {
                owners.iter().filter_map(|owner| weights.get(&slow.terms[*owner])).sum()
            }
        };

        let mut groups = Groups::new();
        for value in (0..slow.in_graph).map(Some).filter(|_| has_result).chain((!has_result).then_some(None))
        {
            let values: Values =
                value.map(|value| (k.clone(), slow.terms[value].clone())).into_iter().collect();
            for walk in slow.walks(&path, &values, longest).into_iter().filter(|walk| walk.keeps(mode)) {
                let names = [walk.0, walk.end()].map(|node| slow.terms[node].to_string());
                let is_constant = ends.map(|end| end.starts_with('<'));
                let fits = (0..2).all(|end| !is_constant[end] || ends[end] == names[end])
                    && (is_constant.contains(&true) || walk.0 < slow.nodes)
                    && (ends[0] != ends[1] || names[0] == names[1])
                    && limit.is_none_or(|(number, sign, bound)| match measure(&walk, number) {
                        sum if sign == "<=" => sum <= bound,
                        sum if sign == "=" => sum == bound,
                        sum => sum > bound,
                    });
                let key = ["?x", "?y"]
                    .map(|name| ends.iter().position(|end| *end == name).map(|end| names[end].clone()));
                let key = key.into_iter().chain([value.map(|value| slow.terms[value].to_string())]).collect();
                let ranking = if selector.contains("SHORTEST") { &[0][..] } else { &objectives };
                if fits {
                    groups.entry(key).or_default().insert(
                        slow.spell(&walk),
                        ranking.iter().map(|number| measure(&walk, *number)).collect(),
                    );
                }
            }
        }
        telling += usize::from(groups.values().any(|routes| routes.len() > 1));

        let mut clauses = format!("HAVING(LENGTH(?p) <= {longest})");
        clauses.extend(
            limit.map(|(number, sign, bound)| format!(" HAVING({} {sign} {bound})", MEASURES[number])),
        );
        clauses.extend(
            objectives
                .iter()
                .enumerate()
                .map(|(stage, number)| format!(" MINIMIZE({} AS ?o{stage})", MEASURES[*number])),
        );
        // A SYNC that holds for every route sends it through the general method.
        let general = "SYNC ?p AS (?node) { STEP {}+ }";
        for (number, extra) in ["", general].into_iter().enumerate() {
            let query = format!(
                "SELECT * {{ MATCH {selector} {{ ?p = {mode} {} {text} {} {clauses} {extra} }} }}",
                ends[0], ends[1]
            );
            let evaluator = if (seed as usize / 2 + number).is_multiple_of(3) {
                evaluator().without_optimizations()
            } else {
                evaluator()
            };
            let parsed = evaluator.parse_query(&query).unwrap_or_else(|error| panic!("{query}: {error}"));
            let bound =
                if seed % 2 == 0 { parsed.on_snapshot(&data.snapshot) } else { parsed.on_store(&data.store) };
            check(bound.execute().unwrap(), &groups, count, whole_ranks, &format!("seed {seed}: {query}"));
        }
    }
    assert!(telling > 200, "only {telling} queries had a choice to make");
}

#[test]
fn the_fast_paths_give_the_totals_of_the_general_method() {
    for seed in seeds(12) {
        let mut random = Random::new(seed, [6, 40, 150][seed as usize % 3]);
        let (triples, _) = weighted(&mut random, (seed % 2) as i64);
        let (data, a, b) = (Data::of(&triples), random.node(), random.node());
        let path =
            random.pick(&["(:p|:q)+", "(:p/^:q|:r)*", "(:p|^:r){1,5}", ":q?/(:p/:p)*", "(_[:w > 0]){2,}"]);
        let length = "BIND(LENGTH(?p) AS ?n)";
        for pattern in [
            format!("MATCH SHORTEST {{ ?p = ?x {path} ?y {length} }}"),
            format!("?x :w 1 MATCH SHORTEST {{ ?p = ?x {path} ?y {length} HAVING(?n < 6) }}"),
            format!("MATCH SHORTEST 3 {{ ?p = {a} {path} {b} {length} }}"),
            format!("?x :q ?y MATCH ALL SHORTEST {{ ?p = ?x {path} ?y {length} }}"),
            format!("MATCH SHORTEST 2 GROUPS {{ ?p = ?x {path} {b} {length} }} OPTIONAL {{ ?x :r ?y }}"),
            format!("MATCH BEST {{ ?p = {a} {path} ?y MINIMIZE(2 * SUM(?p, :w) + 1 AS ?n) }}"),
            format!(
                "VALUES ?x {{ {a} {b} }} ?y :r ?z MATCH BEST 2 {{ ?p = ?x {path} ?y MINIMIZE(SUM(?p, :w) AS ?n) }}"
            ),
            format!("MATCH BEST {{ ?p = ?x {path} [] MINIMIZE(SUM(?p, :w) AS ?n) }}"),
            format!("MATCH BEST {{ ?p = {a} {path} {b} MINIMIZE(SUM(?p, {{| :w |}}) AS ?n) }}"),
        ] {
            for query in [
                format!(
                    "SELECT ?x (COUNT(*) AS ?routes) (SUM(?n) AS ?all) (COUNT(?y) AS ?ends) {{ {pattern} }} GROUP BY ?x"
                ),
                format!("SELECT (COUNT(?p) AS ?routes) (SUM(?n) AS ?all) {{ {pattern} }}"),
                format!("SELECT DISTINCT ?x ?n {{ {pattern} }}"),
            ] {
                let one = Optimization::ALL[seed as usize % Optimization::ALL.len()];
                assert_eq!(
                    data.run(&evaluator().without(one).parse_query(&query).unwrap()),
                    data.ask(&query),
                    "{query}"
                );
            }
        }
    }
}

#[test]
fn a_route_that_only_has_to_exist_is_the_same_as_a_distinct_projection() {
    for seed in seeds(60) {
        let mut random = Random::new(seed, 4);
        let (data, a) = (Data::of(&weighted(&mut random, -1).0), random.node());
        let tie = random.pick(&[
            "HAVING(SUM(?p, :w) = SUM(NAME, :w))",
            "HAVING(LENGTH(?p) > LENGTH(NAME))",
            "SYNC ?p AS (?u), NAME AS (?v) { STEP {}/STEP { FILTER(?u != ?v) }+ }",
        ]);
        let mode = random.pick(&["", "TRAIL"]);
        let pattern =
            format!("MATCH ALL {{ ?p = {a} (:p|:q){{1,3}} ?y . NAME = {mode} ?y (:p|^:r){{1,3}} ?z {tie} }}");
        let named = data.ask(&format!("SELECT DISTINCT ?p ?y ?z {{ {} }}", pattern.replace("NAME", "?q")));
        assert_eq!(
            data.ask(&format!("SELECT ?p ?y ?z {{ {} }}", pattern.replace("NAME", "_:q"))),
            named,
            "{pattern}"
        );
    }
}
