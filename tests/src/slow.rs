//! The language as set algebra over every term there is. It shares no code with the library.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use oxigraph::model::vocab::rdf;
use oxigraph::model::{BlankNode, Literal, Term, Triple, Variable};
use oxigraph::sparql::{PreparedSparqlQuery, SparqlEvaluator};
use oxigraph::store::Store;
use sparpath::Comparison;

use crate::model::{COMPARISONS, P, S, Side, T};
use crate::run::{short, sorted};
use crate::slow_routes::{Step, Walk, Walks};

/// Terms are positions in [`Slow::terms`].
pub type Pairs = BTreeSet<(usize, usize)>;
/// The values of the variables. One that is missing is unbound.
pub type Values = BTreeMap<Variable, Term>;

/// Whether oxigraph's own `FILTER` finds the comparison true. That has no order for booleans, so two of those are
/// compared as 0 and 1. It also takes NaN for `<=` itself, which XPath does not.
pub fn filter_holds(left: &Term, operator: Comparison, right: &Term) -> bool {
    if left == right && matches!(left, Term::Literal(number) if number.value() == "NaN") {
        return operator == Comparison::NotEqual;
    }
    thread_local! {
        static KNOWN: RefCell<HashMap<(Term, Comparison, Term), bool>> = RefCell::default();
        static STORE: Store = Store::new().expect("a store");
        static QUERIES: HashMap<Comparison, PreparedSparqlQuery> = HashMap::from(COMPARISONS.map(|(operator, sign)| {
            let text = format!("PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> SELECT ?a ?b {{ FILTER(IF(\
                 COALESCE(?a IN (true, false) && ?b IN (true, false), false), xsd:integer(?a) {sign} xsd:integer(?b), ?a {sign} ?b)) }}");
            (operator, SparqlEvaluator::new().without_optimizations().parse_query(&text).expect("valid"))
        }));
    }
    KNOWN.with_borrow_mut(|known| {
        *known.entry((left.clone(), operator, right.clone())).or_insert_with(|| {
            let query = QUERIES.with(|queries| queries[&operator].clone());
            let query = query.substitute_variable(Variable::new_unchecked("a"), left.clone());
            let query = query.substitute_variable(Variable::new_unchecked("b"), right.clone());
            let results = STORE.with(|store| query.on_store(store).execute()).expect("no error");
            crate::run::rows(results).len() == 1
        })
    })
}

/// One graph.
pub struct Slow {
    /// The nodes, then the predicates, the further constants, and a blank node that is not in the data.
    pub terms: Vec<Term>,
    /// How many of the terms are nodes.
    pub nodes: usize,
    /// How many are nodes or predicates.
    pub in_graph: usize,
    edges: Vec<[usize; 3]>,
    /// The reifiers of each edge. An edge with none has the blank node that is not in the data.
    reifiers: Vec<Vec<usize>>,
}

impl Slow {
    /// A path may also stand on the `constants`.
    pub fn new(triples: &[Triple], constants: &[Term]) -> Self {
        let parts = |t: &Triple| -> [Term; 3] {
            [t.subject.clone().into(), t.predicate.clone().into(), t.object.clone()]
        };
        let mut terms = Vec::new();
        let mut add = |new: Vec<Term>| {
            for term in new {
                terms.extend((!terms.contains(&term)).then_some(term));
            }
            terms.len()
        };
        let nodes =
            add(triples.iter().map(parts).flat_map(|[subject, _, object]| [subject, object]).collect());
        let in_graph = add(triples.iter().map(|triple| triple.predicate.clone().into()).collect());
        add(constants.iter().cloned().chain([BlankNode::new_unchecked("stranger").into()]).collect());
        let position = |term: Term| terms.iter().position(|known| *known == term).expect("listed");
        let edges = triples.iter().map(|triple| parts(triple).map(position)).collect();
        let reifying: Vec<_> = triples.iter().filter(|triple| triple.predicate == rdf::REIFIES).collect();
        let reifiers = |edge: &Triple| {
            let own = reifying
                .iter()
                .filter(|triple| matches!(&triple.object, Term::Triple(term) if **term == *edge));
            let own: Vec<_> = own.map(|triple| position(triple.subject.clone().into())).collect();
            if own.is_empty() { vec![terms.len() - 1] } else { own }
        };
        let reifiers = triples.iter().map(reifiers).collect();
        Self { terms, nodes, in_graph, edges, reifiers }
    }

    fn all(&self) -> std::ops::Range<usize> {
        0..self.terms.len()
    }

    fn identity(&self) -> Pairs {
        self.all().map(|u| (u, u)).collect()
    }

    fn among_nodes(&self, holds: impl Fn(usize, usize) -> bool) -> Pairs {
        (0..self.nodes)
            .flat_map(|u| (0..self.nodes).map(move |v| (u, v)))
            .filter(|(u, v)| holds(*u, *v))
            .collect()
    }

    /// The pairs of a path.
    pub fn pairs(&self, path: &P, values: &Values) -> Pairs {
        let of = |path: &P| self.pairs(path, values);
        let with = |variable: &Variable, term: usize| {
            let mut values = values.clone();
            values.insert(variable.clone(), self.terms[term].clone());
            values
        };
        match path {
            P::Stay => self.identity(),
            P::Step(step, edge) => {
                self.steps(step, edge.as_deref(), values).iter().map(|walk| (walk.0, walk.end())).collect()
            }
            P::Check(test) => self.passing(test, values).into_iter().map(|u| (u, u)).collect(),
            P::Inverse(inner) => of(inner).into_iter().map(|(u, v)| (v, u)).collect(),
            P::Then(a, b) => compose(&of(a), &of(b)),
            P::Or(a, b) => &of(a) | &of(b),
            P::Intersect(a, b) => &of(a) & &of(b),
            P::Except(a, b) => &of(a) - &of(b),
            P::Repeat(inner, low, high) => {
                let (once, optional) = (of(inner), high.map_or(self.terms.len() as u64, |high| high - low));
                compose(&self.power(&once, *low), &self.power(&(&once | &self.identity()), optional))
            }
            P::Complement(inner) => &self.among_nodes(|_, _| true) - &of(inner),
            P::Goto(test) => {
                let passing = self.passing(test, values);
                self.among_nodes(|_, v| passing.contains(&v))
            }
            P::Ends(same, inner, key) => {
                let operator = if *same { Comparison::Equal } else { Comparison::NotEqual };
                let keys = self.values(&Side::Values((**key).clone()), values);
                of(inner).into_iter().filter(|(u, v)| some(&keys[*u], operator, &keys[*v])).collect()
            }
            P::Let(variable, None, body) => {
                self.all().flat_map(|term| self.pairs(body, &with(variable, term))).collect()
            }
            P::Let(variable, Some(key), body) => {
                let keys = of(key);
                let with_value = |term: usize| {
                    self.pairs(body, &with(variable, term)).into_iter().map(move |pair| (term, pair))
                };
                let used = self.all().filter(|term| keys.iter().any(|(_, value)| value == term));
                used.flat_map(with_value)
                    .filter(|(term, (u, _))| keys.contains(&(*u, *term)))
                    .map(|(_, pair)| pair)
                    .collect()
            }
        }
    }

    /// The solutions of a path between two ends: the terms for its variable ends, each variable once.
    /// An end is a variable, or one of [`terms`](Self::terms) as N-Triples writes it.
    fn solutions(&self, path: &P, ends: [&str; 2], values: &Values) -> Vec<Vec<&Term>> {
        let is_variable = ends.map(|end| end.starts_with('?'));
        let constants = ends.map(|end| self.terms.iter().position(|term| term.to_string() == end));
        let fits = |pair: &[usize; 2]| {
            (0..2).all(|end| is_variable[end] || constants[end] == Some(pair[end]))
                && (ends[0] != ends[1] || pair[0] == pair[1])
                && (pair[0] < self.nodes || is_variable.contains(&false))
        };
        let pairs = self.pairs(path, values).into_iter().map(<[usize; 2]>::from).filter(fits);
        pairs.map(|pair| columns(ends).map(|end| &self.terms[pair[end]]).collect()).collect()
    }

    /// The lines that [`rows`](crate::run::rows) should give for the variable ends of a path.
    pub fn rows(&self, path: &P, ends: [&str; 2]) -> Vec<String> {
        let line = |terms: Vec<&Term>| terms.iter().map(|term| short(term)).collect::<Vec<_>>().join(" ");
        sorted(self.solutions(path, ends, &Values::new()).into_iter().map(line))
    }

    /// A `VALUES` clause that can stand for a path in a query to oxigraph. It has the rows for each of the `bindings`,
    /// all of which must bind the same variables.
    pub fn table(&self, path: &P, ends: [&str; 2], bindings: &[Values]) -> String {
        let variables = bindings.iter().take(1).flat_map(Values::keys).map(Variable::to_string);
        let header: Vec<_> = columns(ends).map(|end| ends[end].to_owned()).chain(variables).collect();
        let rows = bindings.iter().flat_map(|values| {
            self.solutions(path, ends, values).into_iter().map(|terms| {
                let cells: Vec<_> = terms.into_iter().chain(values.values()).map(Term::to_string).collect();
                format!("({})", cells.join(" "))
            })
        });
        format!("VALUES ({}) {{ {} }}", header.join(" "), rows.collect::<String>())
    }

    /// By repeated squaring. A square that equals its root has all its further powers equal too.
    fn power(&self, pairs: &Pairs, times: u64) -> Pairs {
        if times <= 1 {
            return if times == 0 { self.identity() } else { pairs.clone() };
        }
        let square = compose(pairs, pairs);
        if square == *pairs {
            return square;
        }
        let even = self.power(&square, times / 2);
        if times % 2 == 1 { compose(&even, pairs) } else { even }
    }

    pub(crate) fn steps(&self, step: &S, edge_test: Option<&T>, values: &Values) -> Walks {
        let via = if let S::Via(test) = step { self.passing(test, values) } else { BTreeSet::new() };
        let passing = edge_test.map(|test| self.passing(test, values));
        let mut walks = Walks::new();
        for (&[s, p, o], reifiers) in self.edges.iter().zip(&self.reifiers) {
            let predicate = &self.terms[p];
            let outside = |excluded: &[_]| {
                !excluded.is_empty()
                    && !excluded.iter().any(|iri| Term::NamedNode(Clone::clone(iri)) == *predicate)
            };
            let (forward, backward) = match step {
                S::Predicate(iri) => (Term::from(iri.clone()) == *predicate, false),
                S::Variable(variable) => (values.get(variable) == Some(predicate), false),
                S::Any => (true, false),
                S::Excluding(forward, backward) => (outside(forward), outside(backward)),
                S::Via(_) => (via.contains(&p), false),
            };
            for &reifier in
                reifiers.iter().filter(|r| passing.as_ref().is_none_or(|passing| passing.contains(r)))
            {
                let reifier = Some(reifier).filter(|reifier| *reifier < self.nodes);
                let walk =
                    |from, backward, to| Walk(from, vec![Step { predicate: Some(p), backward, reifier, to }]);
                walks.extend(
                    forward.then(|| walk(s, false, o)).into_iter().chain(backward.then(|| walk(o, true, s))),
                );
            }
        }
        walks
    }

    /// Adds the top-down needed subgraph of a path from some starts, for nested regular paths with value tests.
    pub fn needed(&self, path: &P, starts: &BTreeSet<usize>, found: &mut HashSet<Triple>) {
        let reached = |path: &P| {
            self.pairs(path, &Values::new())
                .into_iter()
                .filter(|(u, _)| starts.contains(u))
                .map(|(_, v)| v)
                .collect()
        };
        match path {
            P::Check(test) => self.needed_by_test(test, starts, found),
            P::Then(a, b) => [(a, starts), (b, &reached(a))]
                .into_iter()
                .for_each(|(part, from)| self.needed(part, from, found)),
            P::Or(a, b) => [a, b].into_iter().for_each(|part| self.needed(part, starts, found)),
            P::Repeat(_, _, Some(0)) | P::Stay => (),
            P::Repeat(inner, _, high) => {
                self.needed(inner, &reached(&P::Repeat(inner.clone(), 0, high.map(|high| high - 1))), found)
            }
            step => {
                for walk in
                    self.walks(step, &Values::new(), 1).into_iter().filter(|walk| starts.contains(&walk.0))
                {
                    let Step { predicate, backward, to, .. } = walk.1[0];
                    let (subject, object) = if backward { (to, walk.0) } else { (walk.0, to) };
                    let [s, p, o] =
                        [subject, predicate.expect("an edge"), object].map(|term| self.terms[term].clone());
                    found.insert(Triple::from_terms(s, p, o).expect("a triple"));
                }
            }
        }
    }

    fn needed_by_test(&self, test: &T, at: &BTreeSet<usize>, found: &mut HashSet<Triple>) {
        match test {
            T::Leads(path) | T::Compare(Side::Values(path), ..) => self.needed(path, at, found),
            T::Not(inner) => self.needed_by_test(inner, at, found),
            T::And(a, b) | T::Or(a, b) => {
                let passing = self.passing(a, &Values::new());
                self.needed_by_test(a, at, found);
                self.needed_by_test(
                    b,
                    &if matches!(test, T::And(..)) { at & &passing } else { at - &passing },
                    found,
                );
            }
            _ => (),
        }
    }

    fn passing(&self, test: &T, values: &Values) -> BTreeSet<usize> {
        let of = |test: &T| self.passing(test, values);
        let compare = |left: &Side, operator: Comparison, right: &Side| {
            let (lefts, rights) = (self.values(left, values), self.values(right, values));
            self.all().filter(move |u| some(&lefts[*u], operator, &rights[*u]))
        };
        match test {
            T::Constant(passes) => self.all().filter(|_| *passes).collect(),
            T::Leads(path) => self.pairs(path, values).into_iter().map(|(u, _)| u).collect(),
            T::Not(inner) => &BTreeSet::from_iter(self.all()) - &of(inner),
            T::And(a, b) => &of(a) & &of(b),
            T::Or(a, b) => &of(a) | &of(b),
            T::Compare(left, operator, right) => compare(left, *operator, right).collect(),
            T::In(left, listed) => {
                listed.iter().flat_map(|value| compare(left, Comparison::Equal, value)).collect()
            }
            T::NotIn(left, listed) => {
                let listed: Vec<_> = listed.iter().map(|value| self.values(value, values)).collect();
                let (lefts, differs) = (self.values(left, values), |u: usize, own: &Term| {
                    listed
                        .iter()
                        .all(|value| some(std::slice::from_ref(own), Comparison::NotEqual, &value[u]))
                });
                self.all().filter(|u| lefts[*u].iter().any(|own| differs(*u, own))).collect()
            }
            T::Filter(operator, right) => compare(&Side::Values(P::Stay), *operator, right).collect(),
        }
    }

    /// The values of a side at each term.
    fn values(&self, side: &Side, values: &Values) -> Vec<Vec<Term>> {
        let reached = |path: &P| {
            let pairs = self.pairs(path, values);
            self.all().map(move |u| {
                pairs.range((u, 0)..(u + 1, 0)).map(|(_, v)| self.terms[*v].clone()).collect::<Vec<_>>()
            })
        };
        match side {
            Side::Values(path) => reached(path).collect(),
            Side::Count(path) => {
                reached(path).map(|ends| vec![Literal::from(ends.len() as u64).into()]).collect()
            }
            Side::Constant(term) => vec![vec![term.clone()]; self.terms.len()],
            Side::Variable(variable) => {
                vec![values.get(variable).cloned().into_iter().collect(); self.terms.len()]
            }
        }
    }
}

/// Which of the two ends of a pattern are columns of its rows.
fn columns(ends: [&str; 2]) -> impl Iterator<Item = usize> {
    (0..2).filter(move |end| ends[*end].starts_with('?') && (*end == 0 || ends[0] != ends[1]))
}

fn compose(first: &Pairs, second: &Pairs) -> Pairs {
    let size = first.iter().chain(second).map(|(u, v)| u.max(v) + 1).max().unwrap_or(0);
    let (mut successors, mut is_pair, mut found) =
        (vec![Vec::new(); size], vec![false; size * size], Pairs::new());
    second.iter().for_each(|&(v, w)| successors[v].push(w));
    for &(u, v) in first {
        for &w in &successors[v] {
            if !std::mem::replace(&mut is_pair[u * size + w], true) {
                found.insert((u, w));
            }
        }
    }
    found
}

fn some(lefts: &[Term], operator: Comparison, rights: &[Term]) -> bool {
    lefts.iter().any(|left| rights.iter().any(|right| filter_holds(left, operator, right)))
}
