//! Corners of the language, with their right values.

use sparpath::SyntaxErrorKind;
use sparpath_tests::run::{Data, evaluator};

fn people() -> Data {
    Data::new(
        ":a :knows :b, :c ; :age 30 . :b :knows :c ; :age 40 ; :likes :c . :c :knows :a ; :age 20 .
         :g { :a :knows :d . :d :knows :e ; :age 50 } :h { :d :knows :e . :e :knows :f }",
    )
}

#[test]
fn an_extension_leaves_the_readings_of_spargebra_alone() {
    let data = Data::new(":a :p 1, :b . :b :q 2 .");
    assert_eq!(data.ask("SELECT ?x { ?x :p+1 . ?x _ :b }"), ["a"]);
    assert_eq!(data.ask("SELECT ?y { ?x :p[:q ?y] ; _ :b FILTER(?y<3&&?y>1) }"), ["2"]);
    assert_eq!(data.ask("SELECT ?s { :a _ :b # :p{2} [ \n BIND('[:q]{2} _' AS ?s) }"), ["\"[:q]{2} _\""]);
    assert_eq!(data.ask("SELECT ?y { :a :p[FILTER(isIRI($this)||$this<0&&$this>-5)] ?y }"), ["b"]);
}

#[test]
fn the_tokens_next_to_an_extension_keep_their_meaning() {
    let signed = Data::new(":b :age +40 .");
    assert_eq!(signed.ask("SELECT ?x { ?x :age{1} +40 }"), ["b"]);
    assert_eq!(signed.ask("SELECT ?x { ?x _ +40 }"), ["b"]);
    assert_eq!(people().ask("SELECT ?x ?y { ?x :knows[:age<35&&:age>25] ?y }"), ["c a"]);
}

#[test]
fn only_the_paths_of_a_nested_group_see_a_parameter() {
    let data = people();
    assert!(data.ask("SELECT ?y { ?x :age ?a { ?x :knows[:age > ?a] ?y BIND(7 AS ?a) } }").is_empty());
    let query =
        "SELECT ?x ?y { ?x :age ?a { ?x :likes ?y FILTER(!BOUND(?a)) } UNION { ?x :knows[:age > ?a] ?y } }";
    assert_eq!(data.ask(query), ["a b", "b c", "c a"]);
}

#[test]
fn a_path_in_a_sub_select_or_a_minus_runs_graph_by_graph() {
    let data = people();
    assert_eq!(data.ask("SELECT ?g ?y { GRAPH ?g { SELECT ?y { :d :knows{2} ?y } } }"), ["h f"]);
    assert_eq!(
        data.ask("SELECT ?g ?n { GRAPH ?g { SELECT (COUNT(*) AS ?n) { :a :knows{1,2} ?y } } }"),
        ["g 2", "h 0"]
    );
    assert_eq!(
        data.ask("SELECT ?g ?y { GRAPH ?g { SELECT ?y { :d :knows+ ?y } ORDER BY DESC(?y) LIMIT 1 } }"),
        ["g e", "h f"]
    );
    assert_eq!(data.ask("SELECT ?g ?y { GRAPH ?g { :a :knows{1} ?y MINUS { ?s :knows ?o } } }"), ["g d"]);
    assert_eq!(data.ask("SELECT ?g ?y { GRAPH ?g { :d :knows{1} ?y MINUS { ?y :knows ?o } } }"), ["g e"]);
}

#[test]
fn all_four_query_forms() {
    let data = people();
    assert_eq!(data.ask("ASK { :a :knows{3} :a }"), ["true"]);
    assert_eq!(data.ask("CONSTRUCT { :a :older ?y } { :a :knows[:age > 30] ?y }"), ["a older b"]);
    assert_eq!(data.ask("DESCRIBE ?y { :b :likes{1} ?y }"), ["c age 20", "c knows a"]);
    assert!(evaluator().parse_query("CONSTRUCT WHERE { ?x :knows{2} ?y }").is_err());
}

#[test]
fn select_star_shows_result_variables_and_nothing_of_the_plan() {
    assert_eq!(people().ask("SELECT * { :b (?p)[:age = ?age] [] }"), ["20 knows", "20 likes"]);
    assert_eq!(
        people().ask("SELECT ?p (COUNT(*) AS ?n) { ?x ?p{1}/:age ?y } GROUP BY ?p"),
        ["knows 4", "likes 1"]
    );
}

#[test]
fn graphs() {
    let data = people();
    assert_eq!(data.ask("SELECT ?g ?y { GRAPH ?g { :d :knows{1,2} ?y } }"), ["g e", "h e", "h f"]);
    assert_eq!(data.ask("SELECT ?g ?y { GRAPH ?g { :nobody :knows{0,2} ?y } }"), ["g nobody", "h nobody"]);
    assert!(data.ask("SELECT ?y { GRAPH :none { :a :knows{0,2} ?y } }").is_empty());
    assert_eq!(data.ask("SELECT ?g FROM NAMED :h FROM NAMED :h { GRAPH ?g { :d _ ?y } }"), ["h"]);
    assert_eq!(data.ask("SELECT ?g ?y { :a :age ?min GRAPH ?g { :a :knows[:age > ?min] ?y } }"), ["g d"]);
    assert_eq!(
        data.ask("SELECT ?g ?x { GRAPH ?g { ?x [FILTER(EXISTS { $this :knows{2} ?z })] ?x } }"),
        ["g a", "h d"]
    );
}

#[test]
fn a_parameter_reaches_nested_groups_and_nothing_else_does() {
    let data = people();
    assert_eq!(
        data.ask("SELECT ?x ?y { ?x :age ?a { ?x :knows[:age > ?a] ?y } UNION { ?x :likes ?y } }"),
        ["a b", "b c", "c a"]
    );
    // ?n is not in scope of the inner filter, although the group is evaluated for each row.
    assert_eq!(
        data.ask("SELECT ?y ?n { :c :age ?a ; :knows ?n { :a :knows[:age > ?a] ?y FILTER(!BOUND(?n)) } }"),
        ["b a"]
    );
    assert_eq!(
        data.ask("SELECT ?y { :c :age ?a { :a :knows[:age > ?a] ?y MINUS { ?u :likes ?v } } }"),
        ["b"]
    );
    assert_eq!(data.ask("SELECT ?x ?y { ?x :knows [ :knows[. != ?x] ?y ] }"), ["a c", "b a", "c b"]);
}

#[test]
fn a_sub_select_keeps_its_own_variables_when_rows_are_sent_in() {
    let inner = "{ SELECT ?y { ?y :age ?z OPTIONAL { ?y :likes ?n } FILTER(!BOUND(?n)) } }";
    assert_eq!(
        people()
            .ask(&format!("SELECT ?y {{ :c :age ?a ; :knows ?n {{ :a :knows[:age >= ?a] ?y {inner} }} }}")),
        ["c"]
    );
}

#[test]
fn a_later_pattern_does_not_give_an_unbound_parameter_its_value() {
    let query = "SELECT ?y ?a { OPTIONAL { :nobody :age ?a } :a :knows[NOT :age = ?a] ?y . :b :age ?a }";
    assert_eq!(people().ask(query), ["b 40", "c 40"]);
}

#[test]
fn filter_tests_see_variables_and_hold_paths() {
    let data = people();
    assert_eq!(
        data.ask(
            "SELECT ?y { :a LET(?v := :age, :knows[FILTER(EXISTS { $this :age ?w FILTER(?w > ?v) })]) ?y }"
        ),
        ["b"]
    );
    assert_eq!(
        data.ask(
            "SELECT ?y { :a LET(?v := :age, :knows[FILTER(EXISTS { $this :knows[:age = ?v] [] })]) ?y }"
        ),
        ["c"]
    );
    assert_eq!(data.ask("SELECT ?k ?y { VALUES ?k { 1 UNDEF } :b :likes[FILTER(BOUND(?k))] ?y }"), ["1 c"]);
}

#[test]
fn triple_terms_as_ends() {
    let data = Data::new(":a :says <<( :b :age 40 )>>, <<( :c :age 20 )>> .");
    assert_eq!(data.ask("SELECT ?who ?n { :a :says{1} <<( ?who :age ?n )>> }"), ["b 40", "c 20"]);
    assert_eq!(data.ask("SELECT ?x { <<( ?who :age 20 )>> ^:says{1} ?x FILTER(?x = :a) }"), ["a"]);
    assert_eq!(data.ask("SELECT ?x { ?x :says+ <<( :b :age 40 )>> }"), ["a"]);
}

#[test]
fn long_and_deep_paths() {
    let data = people();
    let alternatives: String = (0..1000).map(|n| format!(":p{n}|")).collect();
    assert_eq!(data.ask(&format!("SELECT ?y {{ :b ({alternatives}:likes)+ ?y }}")), ["c"]);
    assert_eq!(data.ask(&format!("SELECT ?y {{ :b {alternatives}:likes ?y }}")), ["c"]);
    assert_eq!(
        data.ask(&format!("SELECT ?y {{ :a {}:likes{} ?y }}", ":knows[".repeat(900), "]".repeat(900))),
        ["b", "c"]
    );
    assert_eq!(
        data.ask(&format!("ASK {{ :a {}:knows{} :a }}", "(".repeat(900), "[true])+".repeat(900))),
        ["true"]
    );
    let rows: String = (0..100_000).map(|n| format!("(:n{n})")).collect();
    let query = format!("SELECT ?y {{ VALUES (?x) {{ {rows} (:b) }} ?x :likes{{1}} ?y }}");
    assert_eq!(data.run(&evaluator().parse_query(&query).unwrap()), ["c"]);
}

#[test]
fn what_would_overflow_the_stack_is_refused() {
    let many = |text: &str| text.repeat(100_000);
    for query in [
        format!("ASK {{ ?x {}:p{} ?y }}", many("("), many(")")),
        format!("ASK {{ ?x {}:p{} ?y }}", many(":p["), many("]")),
        format!("ASK {{ ?x [{}:p] ?y }}", many("NOT ")),
        format!("ASK {{ ?x {}:p ?y }}", many(":p/")),
        format!("ASK {{ {}{{}} }}", many("{} UNION ")),
        format!("ASK {{ FILTER({}true) }}", many("?x || ")),
        format!("ASK {{ FILTER({}true) }}", many("!")),
        format!("ASK {{ FILTER(1<{}1{}>1) }}", many("("), many(")")),
        format!("ASK {{ ?x {}:p{} ?y }}", "SAME(".repeat(70), ")".repeat(70)),
    ] {
        assert_eq!(
            evaluator().parse_query(&query).err().map(|error| error.kind()),
            Some(SyntaxErrorKind::TooLarge),
            "{}",
            &query[..30]
        );
    }
}
