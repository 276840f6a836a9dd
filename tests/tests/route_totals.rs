//! Counts and sums over the routes of a `MATCH`, on graphs that are too large for the brute force of `routes.rs`.
//!
//! Each path is restated as a deterministic automaton, so a route is one walk in the product of graph and automaton.
//! The expected totals come from two plain searches of that product.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use oxigraph::model::{NamedNode, Term};
use sparpath::Optimization;
use sparpath_tests::model::{P, S};
use sparpath_tests::random::{Graph, for_all, node, weighted_graph, weights};
use sparpath_tests::run::{Data, evaluator, short, sorted};
use sparpath_tests::slow::{Slow, Values};
use sparpath_tests::slow_routes::Step;

/// A path, the transitions of its automaton, and the accepting states. The start is 0.
type Automaton = (&'static str, &'static [(usize, &'static str, usize)], &'static [usize]);

const STATES: usize = 6;
const PATHS: [Automaton; 5] = [
    ("(:p|:q)+", &[(0, "p q", 1), (1, "p q", 1)], &[1]),
    ("(:p/^:q|:r)*", &[(0, "p", 1), (1, "^q", 0), (0, "r", 0)], &[0]),
    (
        "(:p|^:r){1,5}",
        &[(0, "p ^r", 1), (1, "p ^r", 2), (2, "p ^r", 3), (3, "p ^r", 4), (4, "p ^r", 5)],
        &[1, 2, 3, 4, 5],
    ),
    (":q?/(:p/:p)*", &[(0, "q", 1), (0, "p", 2), (1, "p", 2), (2, "p", 1)], &[0, 1]),
    ("(_[:w > 0]){2,}", &[(0, "heavy", 1), (1, "heavy", 2), (2, "heavy", 2)], &[2]),
];

/// The product. Its vertex for a term and a state is `term * STATES + state`.
struct Product {
    slow: Slow,
    /// The `:w` of each term.
    weights: Vec<i64>,
    edges: Vec<Vec<(usize, Step)>>,
    accepting: &'static [usize],
}

/// The values of `?x`, `?y` and `?n`, and the number of rows that have them.
type Rows = Vec<(Option<usize>, Option<usize>, i64, u64)>;

impl Product {
    fn new(graph: &Graph, constants: &[Term], (_, transitions, accepting): Automaton) -> Self {
        let (slow, known) = (Slow::new(graph, constants), weights(graph));
        let weights: Vec<_> = slow.terms.iter().map(|term| known.get(term).copied().unwrap_or(0)).collect();
        let mut edges = vec![Vec::new(); slow.terms.len() * STATES];
        for &(from, labels, to) in transitions {
            for label in labels.split(' ') {
                let step = match label.strip_prefix('^') {
                    _ if label == "heavy" => P::Step(S::Any, None),
                    Some(name) => P::step(name).inverse(),
                    None => P::step(label),
                };
                for walk in slow.walks(&step, &Values::new(), 1) {
                    if label != "heavy" || weights[walk.end()] > 0 {
                        edges[walk.0 * STATES + from].push((walk.end() * STATES + to, walk.1[0]));
                    }
                }
            }
        }
        Self { slow, weights, edges, accepting }
    }

    /// For each end, the costs of the `k` cheapest routes to it: Dijkstra's search, settling each vertex `k` times.
    fn cheapest(&self, start: usize, k: usize, cost: impl Fn(&Step) -> i64) -> Vec<Vec<i64>> {
        let (mut settled, mut costs) = (vec![0; self.edges.len()], vec![Vec::new(); self.slow.terms.len()]);
        let mut queue = BinaryHeap::from([Reverse((0, start * STATES))]);
        while let Some(Reverse((so_far, vertex))) = queue.pop() {
            settled[vertex] += 1;
            if settled[vertex] <= k {
                if self.accepting.contains(&(vertex % STATES)) && costs[vertex / STATES].len() < k {
                    costs[vertex / STATES].push(so_far);
                }
                queue.extend(
                    self.edges[vertex].iter().map(|(next, step)| Reverse((so_far + cost(step), *next))),
                );
            }
        }
        costs
    }

    /// For each end, its `k` least lengths, each with its number of routes. A vertex is left on `k` levels at most.
    fn shortest_groups(&self, start: usize, k: usize) -> Vec<Vec<(i64, u64)>> {
        let (mut levels, mut groups) = (vec![0; self.edges.len()], vec![Vec::new(); self.slow.terms.len()]);
        let (mut level, mut length) = (BTreeMap::from([(start * STATES, 1)]), 0);
        while !level.is_empty() {
            let (mut next_level, mut ends) = (BTreeMap::new(), BTreeMap::new());
            for (vertex, routes) in level {
                levels[vertex] += 1;
                if levels[vertex] <= k {
                    if self.accepting.contains(&(vertex % STATES)) {
                        *ends.entry(vertex / STATES).or_insert(0) += routes;
                    }
                    self.edges[vertex]
                        .iter()
                        .for_each(|(next, _)| *next_level.entry(*next).or_insert(0) += routes);
                }
            }
            ends.into_iter().for_each(|(end, routes)| groups[end].push((length, routes)));
            (level, length) = (next_level, length + 1);
        }
        groups.iter_mut().for_each(|lengths| lengths.truncate(k));
        groups
    }

    /// Patterns around a `MATCH` of the path, each with its rows.
    fn patterns(&self, path: &str, [a, b]: &[NamedNode; 2]) -> [(String, Rows); 9] {
        let position =
            |node: &NamedNode| self.slow.terms.iter().position(|term| *term == node.clone().into()).unwrap();
        let (at_a, at_b, nodes) = (position(a), position(b), || 0..self.slow.nodes);
        let [q, r] = ["q", "r"].map(|name| self.slow.pairs(&P::step(name), &Values::new()));
        let along_r = |x: usize| r.range((x, 0)..(x + 1, 0)).map(|(_, y)| *y).collect::<Vec<_>>();
        let groups: Vec<_> = (0..self.slow.terms.len()).map(|x| self.shortest_groups(x, 2)).collect();
        let shortest: Rows = nodes()
            .flat_map(|x| nodes().map(move |y| (x, y)))
            .filter_map(|(x, y)| Some((Some(x), Some(y), groups[x][y].first()?.0, 1)))
            .collect();
        // Each of the `k` least sums of the nodes' weights, with its end.
        let lightest = |x: usize, k: usize| {
            let costs = self.cheapest(x, k, |step| self.weights[step.to]).into_iter().enumerate();
            costs.flat_map(move |(y, costs)| costs.into_iter().map(move |cost| (y, cost + self.weights[x])))
        };
        let from_a_to_b = |k: usize, cost: &dyn Fn(&Step) -> i64| {
            self.cheapest(at_a, k, cost)[at_b].iter().map(|n| (None, None, *n, 1)).collect()
        };
        let with_optional_r = |x: usize| {
            let ends = along_r(x).into_iter().map(Some).chain(along_r(x).is_empty().then_some(None));
            let lengths = &groups[x][at_b];
            ends.flat_map(move |y| lengths.iter().map(move |(n, routes)| (Some(x), y, *n, *routes)))
        };
        let length = "BIND(LENGTH(?p) AS ?n)";
        [
            (format!("MATCH SHORTEST {{ ?p = ?x {path} ?y {length} }}"), shortest.clone()),
            (
                format!("?x :w 1 MATCH SHORTEST {{ ?p = ?x {path} ?y {length} HAVING(?n < 6) }}"),
                shortest
                    .into_iter()
                    .filter(|(x, _, n, _)| x.is_some_and(|x| self.weights[x] == 1) && *n < 6)
                    .collect(),
            ),
            (format!("MATCH SHORTEST 3 {{ ?p = {a} {path} {b} {length} }}"), from_a_to_b(3, &|_| 1)),
            (
                format!("?x :q ?y MATCH ALL SHORTEST {{ ?p = ?x {path} ?y {length} }}"),
                (q.iter())
                    .filter_map(|&(x, y)| {
                        groups[x][y].first().map(|(n, routes)| (Some(x), Some(y), *n, *routes))
                    })
                    .collect(),
            ),
            (
                format!("MATCH SHORTEST 2 GROUPS {{ ?p = ?x {path} {b} {length} }} OPTIONAL {{ ?x :r ?y }}"),
                (0..self.slow.terms.len()).flat_map(with_optional_r).collect(),
            ),
            (
                format!("MATCH BEST {{ ?p = {a} {path} ?y MINIMIZE(2 * SUM(?p, :w) + 1 AS ?n) }}"),
                lightest(at_a, 1).map(|(y, sum)| (None, Some(y), 2 * sum + 1, 1)).collect(),
            ),
            (
                format!(
                    "VALUES ?x {{ {a} {b} }} ?y :r ?z MATCH BEST 2 {{ ?p = ?x {path} ?y MINIMIZE(SUM(?p, :w) AS ?n) }}"
                ),
                ([at_a, at_b].into_iter())
                    .flat_map(|x| {
                        lightest(x, 2).map(move |(y, sum)| (Some(x), Some(y), sum, along_r(y).len() as u64))
                    })
                    .filter(|(.., rows)| *rows > 0)
                    .collect(),
            ),
            (
                format!("MATCH BEST {{ ?p = ?x {path} [] MINIMIZE(SUM(?p, :w) AS ?n) }}"),
                nodes()
                    .filter_map(|x| Some((Some(x), None, lightest(x, 1).map(|(_, sum)| sum).min()?, 1)))
                    .collect(),
            ),
            (
                format!("MATCH BEST {{ ?p = {a} {path} {b} MINIMIZE(SUM(?p, {{| :w |}}) AS ?n) }}"),
                from_a_to_b(1, &|step| step.reifier.map_or(0, |reifier| self.weights[reifier])),
            ),
        ]
    }

    /// Three queries over a pattern, each with its answer.
    fn queries(&self, pattern: &str, rows: &Rows) -> [(String, Vec<String>); 3] {
        let name = |x: Option<usize>| x.map_or("-".to_owned(), |x| short(&self.slow.terms[x]));
        let (mut by_start, mut distinct) = (BTreeMap::<_, [u64; 3]>::new(), BTreeSet::new());
        for &(x, y, n, count) in rows {
            let [routes, sum, ends] = by_start.entry(x).or_default();
            *routes += count;
            *sum += count * n as u64;
            *ends += count * u64::from(y.is_some());
            distinct.insert((x, n));
        }
        let total = |column: usize| by_start.values().map(|totals| totals[column]).sum::<u64>();
        [
            (
                format!(
                    "SELECT ?x (COUNT(*) AS ?routes) (SUM(?n) AS ?all) (COUNT(?y) AS ?ends) {{ {pattern} }} GROUP BY ?x"
                ),
                sorted(
                    by_start
                        .iter()
                        .map(|(x, [routes, sum, ends])| format!("{} {routes} {sum} {ends}", name(*x))),
                ),
            ),
            (
                format!("SELECT (COUNT(?p) AS ?routes) (SUM(?n) AS ?all) {{ {pattern} }}"),
                vec![format!("{} {}", total(0), total(1))],
            ),
            (
                format!("SELECT DISTINCT ?x ?n {{ {pattern} }}"),
                sorted(distinct.into_iter().map(|(x, n)| format!("{} {n}", name(x)))),
            ),
        ]
    }
}

#[test]
fn the_totals_are_those_of_the_product() {
    // Each path meets each size, and weights with and without zeros.
    for (number, automaton) in PATHS.into_iter().cycle().take(3 * PATHS.len()).enumerate() {
        let nodes = [6, 40, 150][number % 3];
        let one = Optimization::ALL[number % Optimization::ALL.len()];
        let graphs = weighted_graph(nodes + number / 3, number as i64 % 2);
        for_all(1, (graphs, [node(nodes), node(nodes)]), |(graph, ends)| {
            let (data, product) =
                (Data::of(&graph), Product::new(&graph, &ends.clone().map(Term::from), automaton));
            for (pattern, rows) in product.patterns(automaton.0, &ends) {
                for (query, expected) in product.queries(&pattern, &rows) {
                    assert_eq!(data.ask(&query), expected, "{query}");
                    assert_eq!(
                        data.run(&evaluator().without(one).parse_query(&query).unwrap()),
                        expected,
                        "{query}"
                    );
                }
            }
        });
    }
}
