//! An index changes what is read, and never an answer.

use sparpath::{IndexError, Snapshot};
use sparpath_tests::model::{P, T};
use sparpath_tests::random::{Random, seeds};
use sparpath_tests::run::{Data, evaluator, rows};

fn indexed(data: &Data, path: &str) -> Data {
    let snapshot = data.snapshot.clone().with_index(&evaluator().parse_path(path).unwrap()).unwrap();
    Data { snapshot, store: data.store.clone() }
}

#[test]
fn a_stored_path_gives_the_same_rows_wherever_it_stands() {
    let mut used = 0;
    for seed in seeds(400) {
        let mut random = Random::new(seed, 3 + seed as usize % 6);
        let (data, part, test) =
            (Data::of(&random.graph()), random.path(2 + seed as usize % 3, &[]), random.test(1, &[]));
        let then = |a: P, b: P| P::Then(a.into(), b.into());
        let (check, fails) = (P::Check(test.clone().into()), P::Check(T::Not(test.into()).into()));
        let topmost =
            then(P::Repeat(then(part.clone(), fails).into(), 0, None), then(part.clone(), check.clone()));
        let (stored, asked) = if seed % 3 == 0 {
            (topmost, then(P::Repeat(part.into(), seed % 2, None), check))
        } else {
            (part.clone(), part)
        };
        let (data, asked, other) =
            (indexed(&data, &stored.build().to_string()), asked.build(), random.path(2, &[]).build());
        let path = random.pick(&[
            format!("{asked}"),
            format!("^({asked})"),
            format!("({other})/({asked})/:q?"),
            format!("(({other})[NOT (./({asked}))])+"),
            format!("({other})|({asked})*"),
            format!("SAME({asked}, :v) EXCEPT ({other})"),
        ]);
        for ends in [["?x", "?y"], [":n0", "?y"], ["?x", ":n1"], [":ghost", "?y"]] {
            let query = format!("SELECT * {{ {} DISTINCT({path}) {} }}", ends[0], ends[1]);
            data.ask(&query);
            used += usize::from(
                evaluator()
                    .parse_query(&query)
                    .unwrap()
                    .on_snapshot(&data.snapshot)
                    .explain()
                    .1
                    .contains("with the index"),
            );
        }
    }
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
    for (index, pattern) in [
        (topmost, ":n0 ^:parent+[:rank = 'order'] ?y"),
        (topmost, "?y [:rank = 'order']/:parent* :n0"),
        (
            "^:parent/([NOT :rank = 'order']/^:parent)*[:rank = 'order']",
            ":n0 ^:parent*[:rank = 'order']/:rank ?y",
        ),
        ("[:rank = 'order' OR :x]/(:parent|:p)+", ":n0 (^:p|^:parent)+[:x OR :rank = 'order'] ?y"),
        ("^:parent+[:rank = 'order']", "VALUES ?y { :n1 :n2 :n3 } ?y [^:parent+[:rank = 'order']] ?y"),
    ] {
        let query = format!("SELECT ?y {{ {pattern} }}");
        let ((answer, top_down), (same, jumping)) =
            (data.measure(&query), indexed(&data, index).measure(&query));
        assert!(
            !answer.is_empty() && answer == same && jumping < 70 && 3 * jumping < top_down,
            "{pattern}: {top_down}, {jumping}"
        );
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
