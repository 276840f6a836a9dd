//! The conformance cases, and the runner itself.

use std::fs;
use std::path::Path;

use sparpath::Optimization;
use sparpath::PathEvaluator;
use sparpath::fixture::{Outcome, Runner, Target};

#[test]
fn the_cases_pass_on_both_back_ends_with_each_switch() {
    let manifest = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/manifest.ttl");
    let switched = Optimization::ALL.iter().map(|one| PathEvaluator::new().without(*one));
    for evaluator in switched.chain([PathEvaluator::new(), PathEvaluator::new().without_optimizations()]) {
        for target in [Target::Snapshot, Target::Store] {
            let summary = Runner::new().on(target).with_evaluator(evaluator.clone()).run(&manifest).unwrap();
            assert!(
                summary.cases().len() > 100
                    && summary.cases().iter().all(|case| *case.outcome() == Outcome::Passed),
                "{summary}"
            );
        }
    }
}

/// Some of these need a literal's spelling, which a `Store` does not keep.
#[test]
fn the_reported_cases_pass_on_a_snapshot() {
    let summary =
        Runner::new().run(Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/reported")).unwrap();
    assert!(
        summary.cases().len() >= 15 && summary.cases().iter().all(|case| *case.outcome() == Outcome::Passed),
        "{summary}"
    );
}

/// Runs one case of this type on `:a :p 1, 2, _:x . :b :p 2, _:x .`
fn outcome(runner: &Runner, folder: &Path, kind: &str, query: &str, result: &str) -> Outcome {
    let manifest = format!(
        "PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#>
         PREFIX qt: <http://www.w3.org/2001/sw/DataAccess/tests/test-query#>
         <> mf:entries (<#case>) . <#case> a mf:{kind} ; mf:action [ qt:query <q%20é.rq> ; qt:data <d.ttl> ] ; mf:result <{result}> ."
    );
    fs::write(folder.join("manifest.ttl"), manifest).unwrap();
    fs::write(folder.join("d.ttl"), "PREFIX : <urn:> :a :p 1, 2, _:x . :b :p 2, _:x .").unwrap();
    fs::write(folder.join("q é.rq"), format!("PREFIX : <urn:> {query}")).unwrap();
    runner.run(folder).unwrap().cases()[0].outcome().clone()
}

#[test]
fn the_runner_tells_right_from_wrong() {
    let folder = tempfile::tempdir().unwrap();
    let (numbers, blanks) =
        ("SELECT ?x ?v { ?x :p[. > 0] ?v }", "SELECT ?x ?v { ?x :p[FILTER(isBlank($this))] ?v }");
    let sorted = format!("{numbers} ORDER BY ?v");
    for (query, rows, failure) in [
        (numbers, "b 2,a 1,a 2", ""),
        (numbers, "a 1,a 2,a 3", "missing: ?v = 3  ?x = :a\nextra: ?v = 2  ?x = :b"),
        (numbers, "a 1,a 2,b 2,b 2", "missing: ?v = 2  ?x = :b"),
        (&sorted, "a 1,a 2,b 2", ""),
        (&sorted, "a 1,b 2,a 2", ""),
        (&sorted, "a 2,a 1,b 2", "the order differs at row 1"),
        (blanks, "a _:k,b _:k", ""),
        (blanks, "a _:k,b _:l", "the rows differ in which blank nodes are the same"),
        ("SELECT ?x { ?x :p 1 }", "a 1", "expected the columns (?x ?v), got (?x)"),
    ] {
        let lines: String =
            rows.split(',').map(|row| format!("<urn:{}\n", row.replace(' ', ">\t"))).collect();
        fs::write(folder.path().join("r.tsv"), format!("?x\t?v\n{lines}")).unwrap();
        match outcome(&Runner::new(), folder.path(), "QueryEvaluationTest", query, "r.tsv") {
            Outcome::Failed(why) => assert!(!failure.is_empty() && why.starts_with(failure), "{rows}: {why}"),
            other => assert_eq!((other, failure), (Outcome::Passed, ""), "{rows}"),
        }
    }
    let passes = |kind: &str, query: &str| {
        outcome(&Runner::new(), folder.path(), kind, query, "none") == Outcome::Passed
    };
    assert!(
        passes("NegativeSyntaxTest11", "ASK { ?x :p[. > ?unbound] ?y }")
            && !passes("NegativeSyntaxTest11", "ASK {}")
    );
    assert!(passes("PositiveSyntaxTest11", "ASK {}") && !passes("PositiveSyntaxTest11", "ASK {"));
    assert!(
        passes("NegativeEvaluationTest", "ASK { SERVICE :none { ?s ?p ?o } }")
            && !passes("NegativeEvaluationTest", "ASK {}")
    );
}

#[test]
fn a_blessed_result_passes_and_another_query_does_not() {
    let folder = tempfile::tempdir().unwrap();
    let run = |runner: Runner, query: &str, result: &str| {
        outcome(&runner, folder.path(), "QueryEvaluationTest", query, result)
    };
    let forms = ["r.srj", "r.srx", "r.tsv", "r.csv"].map(|file| ("SELECT * { ?x :p{1} ?v }", file));
    for (query, file) in forms
        .into_iter()
        .chain([("CONSTRUCT { ?x :q ?v } { ?x :p{1} ?v }", "r.ttl"), ("ASK { ?x :p{1} ?v }", "b.srj")])
    {
        assert!(matches!(run(Runner::new(), query, file), Outcome::Failed(_)));
        assert_eq!(run(Runner::new().bless(), query, file), Outcome::Blessed);
        assert_eq!(run(Runner::new(), query, file), Outcome::Passed, "{file}");
        assert!(matches!(run(Runner::new(), &query.replace("{1}", "{2}"), file), Outcome::Failed(_)));
    }
}
