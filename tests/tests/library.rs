//! The options that `PathEvaluator` shares with oxigraph's evaluator.

use std::convert::Infallible;

use oxigraph::model::{BlankNode, GraphName, Literal, Quad, Term, Variable};
use oxigraph::sparql::{AggregateFunctionAccumulator, QuerySolutionIter, ServiceHandler};
use oxiri::Iri;
use spargebra::algebra::GraphPattern;
use sparpath::{Path, PathEvaluator, Snapshot, Step};
use sparpath_tests::random::iri;
use sparpath_tests::run::{Data, evaluator, rows};

#[test]
fn a_transaction_is_read_with_its_own_changes() {
    let data = Data::new(":a :p :b .");
    let mut transaction = data.store.start_transaction().unwrap();
    transaction.insert(&Quad::new(iri("b"), iri("p"), iri("c"), GraphName::DefaultGraph));
    for query in ["SELECT ?y { :a :p{2} ?y }", "SELECT ?y { :a :p/:p ?y }"] {
        let query = PathEvaluator::new().with_prefix("", "urn:t:").unwrap().parse_query(query).unwrap();
        assert_eq!(rows(query.clone().on_transaction(&transaction).execute().unwrap()), ["c"]);
        assert!(rows(query.on_store(&data.store).execute().unwrap()).is_empty());
    }
}

#[test]
fn base_prefixes_and_functions_reach_inside_paths() {
    let data = Data::new("<http://e/a> <http://e/p> 3, 4 .");
    let is_even = |terms: &[Term]| match terms {
        [Term::Literal(number)] => Some(Literal::from(number.value().parse::<u8>().ok()? % 2 == 0).into()),
        _ => None,
    };
    let evaluator =
        evaluator().with_base_iri("http://e/").unwrap().with_custom_function(iri("even"), is_even);
    let query = "PREFIX t: <urn:t:> SELECT ?y { <a> [FILTER($this = <a> && $this = IRI('a'))]/<p>[FILTER(t:even($this))] ?y }";
    assert_eq!(data.run(&evaluator.parse_query(query).unwrap()), ["4"]);
}

#[test]
fn custom_aggregates_and_services() {
    struct Twice(i64);
    impl AggregateFunctionAccumulator for Twice {
        fn accumulate(&mut self, _: Term) {
            self.0 += 2;
        }
        fn finish(&mut self) -> Option<Term> {
            Some(Literal::from(self.0).into())
        }
    }
    struct Echo;
    impl ServiceHandler for Echo {
        type Error = Infallible;
        fn handle(
            &self,
            pattern: &GraphPattern,
            _: Option<&Iri<String>>,
        ) -> Result<QuerySolutionIter<'static>, Infallible> {
            let row = vec![Some(Literal::from(pattern.to_string()).into())];
            Ok(QuerySolutionIter::from_tuples([Variable::new_unchecked("sent")].into(), [Ok(row)]))
        }
    }
    let data = Data::new(":a :p :b . :b :p :c .");
    let evaluator = evaluator()
        .with_custom_aggregate_function(iri("twice"), || Box::new(Twice(0)))
        .with_service_handler(iri("echo"), Echo);
    assert_eq!(
        data.run(&evaluator.clone().parse_query("SELECT (:twice(?y) AS ?n) { :a :p{1,2} ?y }").unwrap()),
        ["4"]
    );
    let query =
        evaluator.parse_query("SELECT ?y ?sent { :a :p{2} ?y SERVICE :echo { :s :p+ ?sent } }").unwrap();
    assert_eq!(data.run(&query), [r#"c "<urn:t:s> (<urn:t:p>)+ ?sent .""#]);
}

#[test]
fn a_snapshot_of_a_store_keeps_blank_nodes_and_empty_graphs() {
    let data = Data::new("");
    let blank = BlankNode::default();
    data.store.insert(&Quad::new(blank.clone(), iri("p"), iri("b"), GraphName::DefaultGraph)).unwrap();
    data.store.insert_named_graph(&iri("empty")).unwrap();
    let data = Data { snapshot: Snapshot::from_store(&data.store).unwrap(), ..data };
    let query = evaluator().parse_query("SELECT ?y ?g { ?x :p{1} ?y GRAPH ?g {} }").unwrap();
    assert_eq!(data.run(&query.substitute_variable(Variable::new_unchecked("x"), blank)), ["b empty"]);
}

#[test]
fn a_built_path_may_be_of_any_depth() {
    let deep = (0..20_000)
        .fold(Path::from(iri("p")), |path, _| Path::from(iri("p")).filter(sparpath::Test::leads(path)));
    assert_eq!(Data::new(":a :p :a .").snapshot.reachable(&deep, &iri("a")).count(), 1);
}

#[test]
fn reachable_refuses_a_free_variable() {
    let path = Path::from(Step::variable(Variable::new_unchecked("p")));
    let items: Vec<_> = Data::new(":a :p :b .").snapshot.reachable(&path, &iri("a")).collect();
    assert!(matches!(&items[..], [Err(error)] if error.to_string().contains("?p")));
}

#[test]
fn what_is_shared_is_send_and_sync() {
    fn shareable<T: Send + Sync>(value: T) -> T {
        value
    }
    let (snapshot, query) =
        shareable((Data::new(":a :p :b .").snapshot, evaluator().parse_query("ASK { :a _ :b }").unwrap()));
    assert_eq!(
        std::thread::spawn(move || rows(query.on_snapshot(&snapshot).execute().unwrap())).join().unwrap(),
        ["true"]
    );
}
