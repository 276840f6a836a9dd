//! The planner against oxigraph: a random query gives the same rows as with each path replaced by a table.

use oxigraph::model::{Term, Variable};
use oxigraph::sparql::SparqlEvaluator;
use sparpath::Optimization;
use sparpath_tests::model::{P, S};
use sparpath_tests::random::{Random, iri, seeds};
use sparpath_tests::run::{Data, evaluator, rows};
use sparpath_tests::slow::{Slow, Values};

const VARIABLES: [&str; 4] = ["?x", "?y", "?z", "?w"];

/// The same text twice: with paths, and with tables.
type Twice = [String; 2];

fn around(before: &str, inner: Twice, after: &str) -> Twice {
    inner.map(|text| format!("{before} {text} {after}"))
}

struct Writer {
    random: Random,
    slow: Slow,
    /// The values of `?k`, which the query binds first.
    parameters: Vec<Term>,
}

#[derive(Clone, Copy)]
struct Place {
    depth: usize,
    sees_parameter: bool,
    /// There oxigraph has its own reading of MINUS, sub-selects and BIND.
    in_exists: bool,
}

impl Writer {
    fn end(&mut self) -> String {
        if self.random.below(5) == 0 {
            self.random.node().to_string()
        } else {
            self.random.pick(&VARIABLES).to_owned()
        }
    }

    fn path(&mut self, place: Place) -> Twice {
        let (subject, object, k) = (self.end(), self.end(), Variable::new_unchecked("k"));
        let has_parameter = place.sees_parameter && self.random.below(3) == 0;
        let (path, text) = if self.random.below(3) == 0 && !has_parameter {
            let closure = P::Repeat(
                P::Step(S::Predicate(self.random.link()), None).into(),
                self.random.below(2) as u64,
                None,
            );
            (closure.clone(), closure.build())
        } else {
            let path = self.random.path(3, if has_parameter { std::slice::from_ref(&k) } else { &[] });
            (path.clone(), path.build().distinct())
        };
        let has_parameter = text.to_string().contains("?k");
        let ends = [&subject, &object];
        let mut columns: Vec<_> =
            ends.iter().filter(|end| end.starts_with('?')).map(|end| end.as_str()).collect();
        columns.dedup();
        let mut table = String::new();
        for value in if has_parameter { self.parameters.iter().map(Some).collect() } else { vec![None] } {
            let values: Values = value.map(|value| (k.clone(), value.clone())).into_iter().collect();
            for (u, v) in self.slow.pairs(&path, &values) {
                let terms = [u, v].map(|term| self.slow.terms[term].to_string());
                let fits = (0..2).all(|end| ends[end].starts_with('?') || *ends[end] == terms[end])
                    && (subject != object || u == v);
                if fits && (u < self.slow.nodes || ends.iter().any(|end| !end.starts_with('?'))) {
                    let cells = columns.iter().map(|column| terms[usize::from(*column != subject)].clone());
                    table += &format!(
                        "({})",
                        cells.chain(value.map(Term::to_string)).collect::<Vec<_>>().join(" ")
                    );
                }
            }
        }
        let header = columns.join(" ") + if has_parameter { " ?k" } else { "" };
        [format!("{subject} {text} {object} ."), format!("VALUES ({header}) {{ {table} }}")]
    }

    fn group(&mut self, place: Place) -> Twice {
        let parts: Vec<_> = (0..1 + self.random.below(3)).map(|_| self.member(place)).collect();
        [0, 1].map(|side| {
            format!("{{ {} }}", parts.iter().map(|part| part[side].as_str()).collect::<Vec<_>>().join(" "))
        })
    }

    fn member(&mut self, place: Place) -> Twice {
        let inner = Place { depth: place.depth + 1, ..place };
        let sealed = Place { sees_parameter: false, ..inner };
        let [a, b] = [(); 2].map(|()| self.random.pick(&VARIABLES));
        let same = |text: String| [text.clone(), text];
        match self.random.below(if place.depth >= 2 { 12 } else { 21 }) {
            0..6 => self.path(place),
            6..9 => same(format!("{} {} {} .", self.end(), self.random.link(), self.end())),
            9 => same(format!(
                "{a} {} {} .",
                iri("v"),
                if a == b { self.random.literal().to_string() } else { b.to_owned() }
            )),
            10 => same(format!(
                "VALUES {a} {{ {} {} {} }}",
                self.random.node(),
                self.random.pick(&["UNDEF", "<urn:t:ghost>"]),
                self.random.literal()
            )),
            11 => {
                let (node, literal) = (self.random.node(), self.random.literal());
                let filters = [
                    format!("{a} = {node}"),
                    format!("{a} != {node}"),
                    format!("{a} = {literal}"),
                    format!("{a} >= {literal}"),
                ];
                let others =
                    [format!("{a} NOT IN ({node}, {literal})"), format!("!BOUND({a})"), format!("{a} = {b}")];
                same(format!("FILTER({})", self.random.pick(&[&filters[..], &others].concat())))
            }
            12 | 13 => around("OPTIONAL", self.group(inner), ""),
            14 => {
                let [left, right] = [(); 2].map(|()| self.group(inner));
                [0, 1].map(|side| format!("{} UNION {}", left[side], right[side]))
            }
            15 => self.group(inner),
            16 | 17 => around(
                self.random.pick(&["FILTER EXISTS", "FILTER NOT EXISTS"]),
                self.group(Place { in_exists: true, ..inner }),
                "",
            ),
            _ if place.in_exists => self.path(place),
            18 => around("MINUS", self.group(sealed), ""),
            19 => around(
                &format!("{{ SELECT {} {a}", self.random.pick(&["", "DISTINCT"])),
                self.group(sealed),
                "}",
            ),
            _ => around(
                &format!("{{ SELECT {a} (COUNT(*) AS ?c{})", self.random.below(1000)),
                self.group(sealed),
                &format!("GROUP BY {a} }}"),
            ),
        }
    }
}

#[test]
fn any_query_gives_the_rows_of_its_tables() {
    let mut with_rows = 0;
    for seed in seeds(2500) {
        let mut random = Random::new(seed, 4);
        let triples = random.graph();
        let constants: Vec<Term> = (0..4).map(|n| iri(&format!("n{n}")).into()).collect();
        let parameters = vec![random.literal(), random.link().into()];
        let mut writer = Writer { random, slow: Slow::new(&triples, &constants), parameters };
        let sees_parameter = seed % 3 == 0;
        let first = if sees_parameter {
            format!("VALUES ?k {{ {} {} }}", writer.parameters[0], writer.parameters[1])
        } else {
            String::new()
        };
        let body = writer
            .group(Place { depth: 0, sees_parameter, in_exists: false })
            .map(|group| format!("{{ {first} {}", &group[1..]));
        let (head, tail) = writer.random.pick(&[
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
            ("CONSTRUCT { <urn:t:s> <urn:t:has> ?y }", ""),
        ]);
        let [with_paths, with_tables] = around(head, body, tail);
        let data = Data::of(&triples);
        let stock = SparqlEvaluator::new().without_optimizations().parse_query(&with_tables).unwrap();
        let expected = rows(stock.on_store(&data.store).execute().unwrap());
        with_rows += usize::from(expected.len() > 1);
        let one = Optimization::ALL[seed as usize % 3];
        for evaluator in [evaluator(), evaluator().without(one), evaluator().without_optimizations()] {
            let query =
                evaluator.parse_query(&with_paths).unwrap_or_else(|error| panic!("{with_paths}: {error}"));
            let actual = rows(query.on_snapshot(&data.snapshot).execute().unwrap());
            assert_eq!(actual, expected, "seed {seed}: {with_paths}");
        }
        assert_eq!(
            data.run(&evaluator().parse_query(&with_paths).unwrap()),
            expected,
            "seed {seed}: {with_paths}"
        );
    }
    assert!(with_rows > 250, "only {with_rows} queries had rows");
}
