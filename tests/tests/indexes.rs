//! An index changes what is read, and never an answer.

use proptest::prelude::*;
use sparpath::{IndexError, Snapshot};
use sparpath_tests::model::{P, T};
use sparpath_tests::random::{self, for_all, for_some, graph, iri};
use sparpath_tests::run::{Data, evaluator, rows, sorted};
use sparpath_tests::slow::Slow;

fn indexed(data: &Data, path: &str) -> Data {
    let snapshot = data.snapshot.clone().with_index(&evaluator().parse_path(path).unwrap()).unwrap();
    Data { snapshot, store: data.store.clone() }
}

#[test]
fn a_stored_path_gives_the_same_rows_wherever_it_stands() {
    let cases = for_some(3..9, |nodes| {
        let part = for_some(2..5, move |size| random::path(nodes, size));
        // With a test, the index holds the ways to the first nodes that pass it, and the query asks for all that do.
        let test = proptest::option::weighted(1.0 / 3.0, (random::test(nodes, 1), 0..2_u64));
        (graph(nodes), part, test, random::path(nodes, 2), 0..6_usize).boxed()
    });
    let constants = ["n0", "n1", "ghost"].map(|name| iri(name).into());
    let mut used = 0;
    for_all(400, cases, |(graph, part, test, other, context)| {
        let (stored, asked) = match test {
            Some((test, low)) => {
                let (passes, fails) = (P::check(test.clone()), P::check(T::Not(test.into())));
                let topmost =
                    part.clone().then(fails).repeat(0, None).then(part.clone().then(passes.clone()));
                (topmost, part.repeat(low, None).then(passes))
            }
            None => (part.clone(), part),
        };
        let path = match context {
            0 => asked,
            1 => asked.inverse(),
            2 => other.then(asked).then(P::step("q").repeat(0, Some(1))),
            3 => other.then(P::check(T::Not(T::Leads(P::Stay.then(asked)).into()))).repeat(1, None),
            4 => other.or(asked.repeat(0, None)),
            _ => P::Except(P::Ends(true, asked.into(), P::step("v").into()).into(), other.into()),
        };
        let (data, slow) =
            (indexed(&Data::of(&graph), &stored.build().to_string()), Slow::new(&graph, &constants));
        for ends in [["?x", "?y"], ["<urn:t:n0>", "?y"], ["?x", "<urn:t:n1>"], ["<urn:t:ghost>", "?y"]] {
            let query = format!("SELECT * {{ {} {} {} }}", ends[0], path.build().distinct(), ends[1]);
            assert_eq!(data.ask(&query), slow.rows(&path, ends), "{query}");
            let (_, plan) = evaluator().parse_query(&query).unwrap().on_snapshot(&data.snapshot).explain();
            used += usize::from(plan.contains("with the index"));
        }
    });
    assert!(used > 1200, "an index was used only {used} times");
}

#[test]
fn an_index_is_found_in_other_spellings_and_saves_reads() {
    let rank = |n: usize| if (40..60).contains(&n) { "'order'" } else { "'other'" };
    let data = Data::new(
        &(1..9000)
            .map(|n| format!(":n{n} :parent :n{} ; :rank {} .", (n - 1) / 3, rank(n)))
            .collect::<String>(),
    );
    let topmost = "(^:parent[NOT :rank = 'order'])*/^:parent[:rank = 'order']";
    let orders = sorted((40..60).map(|n| format!("n{n}"))).join(" ");
    for (index, pattern, expected) in [
        (topmost, ":n0 ^:parent+[:rank = 'order'] ?y", &*orders),
        (topmost, "?y [:rank = 'order']/:parent* :n0", &orders),
        (
            "^:parent/([NOT :rank = 'order']/^:parent)*[:rank = 'order']",
            ":n0 ^:parent*[:rank = 'order']/:rank ?y",
            "\"order\"",
        ),
        ("[:rank = 'order' OR :x]/(:parent|:p)+", ":n0 (^:p|^:parent)+[:x OR :rank = 'order'] ?y", &orders),
        ("^:parent+[:rank = 'order']", "VALUES ?y { :n1 :n2 :n3 } ?y [^:parent+[:rank = 'order']] ?y", "n1"),
    ] {
        let query = format!("SELECT ?y {{ {pattern} }}");
        let ((answer, top_down), (same, jumping)) =
            (data.measure(&query), indexed(&data, index).measure(&query));
        assert_eq!([answer.join(" "), same.join(" ")], [expected; 2], "{pattern}");
        assert!(jumping < 70 && 3 * jumping < top_down, "{pattern}: {top_down}, {jumping}");
    }
}

#[test]
fn an_index_keeps_repeats_routes_and_other_graphs_as_they_are() {
    let data = indexed(
        &indexed(&Data::new(":a :p :b, :c . :b :q :d . :c :q :d . :g { :a :p :e . :e :q :f }"), ":p/:q"),
        ":p|:p",
    );
    assert_eq!(data.ask("SELECT ?y { :a :p/:q ?y }"), ["d", "d"]);
    assert_eq!(data.ask("SELECT ?y { :a :p|:p ?y }"), ["b", "b", "c", "c"]);
    assert_eq!(data.ask("SELECT ?n { MATCH ALL { ?r = :a :p/:q ?y BIND(LENGTH(?r) AS ?n) } }"), ["2", "2"]);
    assert_eq!(data.ask("SELECT ?y FROM :g { :a DISTINCT(:p/:q) ?y }"), ["f"]);
    assert_eq!(data.ask("DEFINE { :b :q :z } WHERE {} SELECT ?y { :a DISTINCT(:p/:q) ?y }"), ["d", "z"]);
    assert_eq!(data.ask("SELECT (COUNT(*) AS ?n) { ?x _ ?y }"), ["4"]);

    let folder = tempfile::tempdir().unwrap();
    data.snapshot.save(folder.path().join("saved")).unwrap();
    let opened = Snapshot::open(folder.path().join("saved"))
        .unwrap()
        .with_index(&"<urn:t:q>+".parse().unwrap())
        .unwrap();
    assert_eq!(
        opened.inventory().unwrap().indexes.iter().map(|(_, pairs)| *pairs).collect::<Vec<_>>(),
        [1, 2, 2]
    );
    assert_eq!(
        rows(
            evaluator()
                .parse_query("SELECT ?y { :a (:p/:q)+ ?y }")
                .unwrap()
                .on_snapshot(&opened)
                .execute()
                .unwrap()
        ),
        ["d"]
    );
}

#[test]
fn what_cannot_be_indexed_is_refused() {
    let ring =
        Data::new(&(0..10_001).map(|n| format!(":n{n} :p :n{} .", (n + 1) % 10_001)).collect::<String>());
    let refusal =
        |path: &str| ring.snapshot.clone().with_index(&evaluator().parse_path(path).unwrap()).unwrap_err();
    assert!(matches!(refusal(":p+"), IndexError::TooLarge { pairs: 100_020_001, .. }));
    assert!(matches!(refusal(":p[:age > ?min]"), IndexError::Variable(_)));
    assert!(matches!(
        refusal(":p[FILTER($this<now()&&$this>1)]"),
        IndexError::NotRepeatable { keyword: "NOW", .. }
    ));
}
