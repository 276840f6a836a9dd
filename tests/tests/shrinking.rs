//! The random tests' own tools: a failure shrinks to a small case, and every run draws the same cases.

use std::panic::catch_unwind;

use sparpath_tests::random::{for_all, graph, path, sample};

#[test]
fn a_failure_shrinks_to_its_cause() {
    let failure = catch_unwind(|| {
        for_all(500, (graph(7), path(7, 9)), |(graph, path)| {
            let has_loop = graph.iter().any(|triple| triple.object == triple.subject.clone().into());
            assert!(!has_loop || !path.build().to_string().contains("EXCEPT"));
        });
    });
    let message = failure.unwrap_err().downcast::<String>().unwrap();
    let (graph, path) =
        message.split_once("the smallest failing case: ").unwrap().1.split_once(", ").unwrap();
    assert!(!graph.contains(" . "), "more than one triple: {message}");
    assert_eq!(path, ":p EXCEPT :p)");
}

#[test]
fn the_cases_are_the_same_in_every_run() {
    let [first, second] = [(); 2].map(|()| format!("{:?}", sample((graph(7), path(7, 9)))));
    assert_eq!(first, second);
}
