//! Large texts work or are refused, on a test's small stack.

use sparpath::SyntaxErrorKind;
use sparpath_tests::run::{Data, evaluator};

fn nest(open: &str, middle: &str, close: &str, depth: usize) -> String {
    format!("{}{middle}{}", open.repeat(depth), close.repeat(depth))
}

fn chain(length: usize, between: &str, part: impl Fn(usize) -> String) -> String {
    (0..length).map(part).collect::<Vec<_>>().join(between)
}

#[test]
fn what_would_overflow_or_backtrack_is_refused() {
    for pattern in [
        nest("{", "", "}", 100_000),
        format!("FILTER{}", nest("(", "1", ")", 100_000)),
        format!("?x {} ?y", nest("(", ":p", ")", 100_000)),
        format!("?x :p {}", nest("[ :p ", "1", "]", 100_000)),
        chain(100_000, " UNION ", |_| "{ ?x :p ?y }".to_owned()),
        format!("FILTER({})", chain(100_000, "||", |_| "?x".to_owned())),
        format!("?x {} ?y", chain(100_000, "/", |_| ":p".to_owned())),
        format!("FILTER({})", nest("REPLACE(", "?x", ", 'a', 'b')", 40)),
        format!("FILTER{}", nest("SUBSTR(", "?x", ", 1)", 40)),
        format!("FILTER({})", nest("!(", "%", ")", 40)),
        format!("FILTER({})", nest("(", "?x", " IN (1, 2))", 40)),
        format!("?x {} ?y", nest(":p[FILTER(EXISTS { $this ", ":p", " [] })]", 40)),
    ] {
        let as_query = evaluator().parse_query(&format!("ASK {{ {pattern} }}")).err();
        let as_update = evaluator().parse_update(&format!("INSERT {{}} WHERE {{ {pattern} }}")).err();
        assert_eq!(
            [as_query, as_update].map(|error| error.map(|error| error.kind())),
            [Some(SyntaxErrorKind::TooLarge); 2],
            "{:.60}",
            pattern
        );
    }
}

#[test]
fn what_users_bring_works() {
    let data = Data::new(":a :p :b . :b :p :a . :a :p999 :c .");
    for (pattern, count) in [
        (
            format!(
                "VALUES (?x ?v) {{ {} (:a 1) }} ?x :p{{2}} ?y",
                chain(100_000, " ", |n| format!("(:n{n} {n})"))
            ),
            1,
        ),
        (format!("?x ({})+ ?y", chain(1000, "|", |n| format!(":p{n}"))), 1),
        (format!(":a {} :a", chain(500, "/", |_| ":p".to_owned())), 1),
        (chain(500, ".", |n| format!("?x{} :p ?x{}", n * 7 % 500, n * 7 % 500 + 1)), 2),
        (
            format!(
                "?x :p ?y {}",
                chain(300, " ", |n| format!("OPTIONAL {{ ?x :p999 ?z{n} FILTER(?y = :b) }}"))
            ),
            2,
        ),
        (format!("?x :p ?y FILTER({} > 0)", chain(9000, "+", |_| "1".to_owned())), 2),
        (format!("?x :p ?y FILTER({} = 'urn:t:a')", nest("REPLACE(", "STR(?x)", ", 'z', 'y')", 10)), 1),
        (
            format!(
                "?x :p ?y FILTER({})",
                chain(500, "&&", |_| "!REGEX(STR(?x), 'b') && !(?x IN (1, 2))".to_owned())
            ),
            1,
        ),
    ] {
        let query = evaluator().parse_query(&format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}")).unwrap();
        assert_eq!(data.run(&query), [count.to_string()], "{pattern:.60}");
    }
    let triples = chain(30_000, ".", |n| format!(":n{n} :p [ :q {n} ]"));
    let update = evaluator().parse_update(&format!("INSERT DATA {{ GRAPH :g {{ {triples} }} }}")).unwrap();
    assert_eq!(update.on_snapshot(&data.snapshot).execute().unwrap().len(), 60_003);
}
