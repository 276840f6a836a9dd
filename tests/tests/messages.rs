//! Errors point into the user's own text and say what to do. Warnings are values.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::any;
use proptest::sample::Index;
use sparpath::{PathEvaluator, SyntaxError, Warning};
use sparpath_tests::random::{for_all, one_of};
use sparpath_tests::run::{Data, evaluator, rows};

fn refusal(query: &str) -> SyntaxError {
    evaluator().parse_query(query).and_then(|query| query.check()).expect_err(query)
}

#[test]
fn each_error_has_its_place_and_its_fix() {
    for (query, place, text) in [
        ("ASK { ?x :knows[a :Person]+ ?y }", "[a :Person]", "write [a = :Person]"),
        ("ASK { ?x (:knows[a :Person])+ ?y }", "[a :Person]", "write [a = :Person]"),
        ("ASK { ?x :knows[:age 30] ?y }", "[:age 30]", "write [:age = 30]"),
        ("ASK { ?x :knows[!:p] ?y }", "!", "[NOT :p] for no :p edge, or [./!:p]"),
        ("ASK { ?x :knows[:a AND (!:p)] ?y }", "!", "[NOT :p]"),
        ("ASK { ?x :age ?min ; :knows[?min < :age] ?y }", "?min", "[:age > ?min]"),
        ("ASK { ?x :knows[30 <= :age] ?y }", "30", "[:age >= 30]"),
        ("ASK { ?x :p{3,2} ?y }", "{3,2}", "write {2,3}"),
        ("ASK { ?x :p{9223372036854775808} ?y }", "9223372036854775808", "from 0 to 9223372036854775807"),
        ("ASK { ?x :p/. ?y }", ".", "write (.)"),
        ("ASK { ?x :p[:age > ?min] ?y }", "?min", "one of three ways"),
        ("ASK { ?x LET(?v, :p[:d > ?v]) ?y }", "?v", "does not fix ?v"),
        ("ASK { ?x :p{2} ?y {| :q 1 |} }", "{|", "no annotation"),
        ("ASK { SERVICE :s { ?x :p{2} ?y } }", ":p{2}", "plain SPARQL"),
        ("ASK { ?x ex:p{2} ?y }", "ex:p", "PREFIX ex:"),
        ("ASK { ?x :p }", "}", "expected an object"),
        ("ASK { ?x :p ?y ?z :q ?w }", "?z", "expected `.`"),
        ("ASK { ?x :p “a” }", "“", "straight quotes"),
        ("ASK { ?x :p{2} ?y FILTER(?y > ) }", ")", "expected an expression"),
        ("ASK { ?x :p[FILTER($this + )] ?y }", ")", "expected an expression"),
        ("ASK { ?x :p{2} ?y BIND(1 AS ?y) }", "BIND(1 AS ?y)", "already in use"),
        ("SELECT * { ?x :p[:q]{2} ?y } LIMT 3", "LIMT", "LIMIT"),
        ("SELECT { ?x :p ?y }", "{", "a variable"),
        ("ASK { MATCH { ?p = ?x :p ?y } }", "{", "expected ANY, ALL, SHORTEST or BEST"),
        ("ASK { MATCH ANY { ?x :p+ ?y } }", "?x", "write ?p = "),
        ("ASK { MATCH BEST { ?p = ?x :p ?y } }", "MATCH BEST", "needs an objective"),
        ("ASK { MATCH ANY { ?p = ?p :p ?y } }", "?p = ?p :p ?y", "a name that nothing else"),
        ("ASK { MATCH ANY { ?p = ?x :p ?y FILTER(true) } }", "FILTER", "stands after the MATCH"),
        ("ASK { MATCH ANY { ?p = ?x :p ?y HAVING(LENGTH(?q) < 3) } }", "?q", "a route of this MATCH"),
        ("ASK { MATCH ANY { ?p = ?x :p ?y HAVING(LENGTH(?p) < ?y) } }", "?y", "nothing gives ?y a value"),
        ("ASK { MATCH ANY { ?p = ?x :p ?y . ?q = ?y :p[. != ?x] ?z } }", "?x", "one of three ways"),
        ("ASK { MATCH ANY { ?p = ?x :p ?y BIND(LENGTH(?p) AS ?x) } }", "?x", "already in use"),
        (
            "ASK { MATCH ANY { ?p = ?x :p ?y SYNC ?p AS (?u) { STEP { FILTER(?u <) } } } }",
            ")",
            "an expression",
        ),
        ("ASK { MATCH ANY { ?p = ?x :p ?y } UNNEST ?p AS (?i, ?j) }", ",", "with no commas"),
        ("ASK { MATCH ANY { ?p = ?x :p ?y } UNNEST ?p AS (?i ?x) }", "?x", "already in use"),
        ("ASK { SERVICE :s { MATCH ANY { ?p = ?x :p ?y } } }", "MATCH ANY { ?p = ?x :p ?y }", "plain SPARQL"),
        ("DEFINE { ?x :p ?y } WHERE { FILTER(?y > ) } DEFINE {} WHERE {} ASK {}", ")", "an expression"),
        ("DEFINE { ?x :p ?y } WHERE { ?x :q{2} ?y } ASK { FILTER(?y > ) }", ")", "an expression"),
        ("ASK { ?x :p _:m MATCH ANY { ?p = _:m :p ?y } }", "_:m", "write a variable"),
        ("SELEC * {}", "SELEC", "expected SELECT"),
        ("SELECT ?y { ?x :p{2} ?y } GROUP BY ?x", "?y", "add ?y to GROUP BY"),
        ("SELECT ?x ?z (COUNT(?y) AS ?n) { ?x :p ?y, ?z }", "?x", "write GROUP BY ?x ?z after"),
        ("SELECT (STR(?x) AS ?s) { ?x :p ?y } ORDER BY COUNT(?y)", "?x", "there is no GROUP BY"),
        ("SELECT ?a { { SELECT ?x (MAX(?y) AS ?a) { ?x :p{| :q |} ?y } } }", "?x", "write GROUP BY ?x after"),
        ("SELECT ?k ?x { ?x :p ?y } GROUP BY (STR(?x) AS ?k)", "?x", "add ?x to GROUP BY"),
        ("SELECT ?x (COUNT(*) AS ?n) { ?x :p ?y FILTER(?y >) } GROUP BY ?x", ")", "an expression"),
        ("SELECT * { ?x :p ?y } GROUP BY ?x", "*", "list the keys"),
        ("ASK { ?x :p[CONTAINS(:name, 'a')] ?y }", "CONTAINS", "write [:name[FILTER(CONTAINS($this, 'a'))]]"),
        ("ASK { ?x :p[:q AND isIRI(.) OR :r]+ ?y }", "isIRI", "write [FILTER(isIRI($this))]"),
        ("ASK { ?x :p[!REGEX(STR($this), 'a')] ?y }", "!", "write [FILTER(!REGEX(STR($this), 'a'))]"),
        ("ASK { ?x :p{| (ABS(:km) > 3) |} ?y }", "ABS", "[:km[FILTER(ABS($this) > 3)]]"),
        ("ASK { ?x :p[:name = LCASE('A')] ?y }", "LCASE", "inside a FILTER"),
        ("SELECT ?a ?b, ?c { ?a ?b ?c }", ",", "no commas"),
        ("SELECT ?a, (STR(?b) AS ?c) { ?a :p ?b }", ",", "no commas"),
        ("SELECT ?a COUNT(?b) { ?a :p ?b } GROUP BY ?a", "COUNT", "(COUNT(…) AS ?name)"),
        ("SELECT * { ?a :p ?b } LIMIT 2 ORDER BY ?b", "ORDER", "LIMIT and OFFSET come last"),
        ("SELECT * { ?a :p ?b } ORDER BY ?b DESC", "DESC", "write DESC(?b)"),
        ("SELECT * { ?a :p ?b };", ";", "remove it"),
        ("ASK { ?a :p[:q == 1] ?b }", "==", "write ="),
        ("ASK { ?a :p ?b FILTER(?b == 1) }", "==", "write ="),
        ("ASK { ?a :p[:q <> 'x'] ?b }", "<>", "write !="),
        ("ASK { ?a :p*1..2 ?b }", "1..2", "write {1,2}"),
        ("ASK { ?a :p{10..25} ?b }", "10..25", "write {10,25}"),
        ("ASK { ?a :p[:country = UK] ?b }", "UK", "write :UK for a name"),
        ("ASK { ?a route ?b }", "route", "write :route for a name"),
        ("ASK { ?a :p[:city CONTAINS 'New'] ?b }", "CONTAINS", "[:city[FILTER(CONTAINS($this"),
        ("MATCH (a)-[:route]->(b) RETURN b", "MATCH (", "Cypher"),
        ("ASK { MATCH BEST { ?p = ?x :p ?y } MINIMIZE(LENGTH(?p)) }", "MINIMIZE", "before the closing }"),
        ("SELECT (SUM(?p, :km) AS ?d) { MATCH ANY { ?p = ?x :p ?y } }", "SUM", "write BIND(SUM("),
        ("ASK { MATCH ANY { ?p = ?x :p ?y } UNNEST(?p AS ?leg) }", "(", "(?position ?from"),
        ("ASK { MATCH ANY { ?p = ?x :p ?y } UNNEST ?p AS ?leg }", "?leg", "(?position ?from"),
    ] {
        let error = refusal(query);
        assert_eq!(&query[error.span()], place, "{query}: {error}");
        assert!(error.to_string().contains(text), "{query}: {error}");
    }
}

#[test]
fn a_damaged_query_never_panics_or_shows_internals() {
    let whole = "SELECT ?é (COUNT(*) AS ?n) { ?é LET(?v := :a, ^:b{| :c >= ?v |}{2,}[NOT FILTER($this < \"ü\"@en) OR !:p]) [ :q (1 2) ] \
                 OPTIONAL { ?é :p* <<( :a :b 1.5e3 )>> } VALUES ?z { UNDEF } } GROUP BY ?é";
    let whole: Vec<_> = whole.replace("OR !", "OR ./!").chars().collect();
    evaluator().parse_query(&String::from_iter(&whole)).map(drop).unwrap();
    // Each edit replaces up to five characters by one or none.
    let edit = (any::<Index>(), 0..6_usize, option::of(one_of(&*whole)));
    for_all(5000, vec(edit, 1..4), |edits| {
        let mut text = whole.clone();
        for (place, length, replacement) in edits {
            let place = place.index(text.len());
            text.splice(place..(place + length).min(text.len()), replacement);
        }
        let text = String::from_iter(text);
        if let Err(error) = evaluator().parse_query(&text) {
            assert!(text.get(error.span()).is_some(), "{text}: {error}");
            assert!(
                !error.to_string().contains("sparpath:") && !error.to_string().contains("..="),
                "{text}: {error}"
            );
        }
    });
}

fn warnings(data: &Data, query: &str) -> Vec<String> {
    warnings_with(evaluator(), data, query)
}

fn warnings_with(evaluator: PathEvaluator, data: &Data, query: &str) -> Vec<String> {
    let query = evaluator.parse_query(query).unwrap();
    let [on_snapshot, on_store] = [query.clone().on_snapshot(&data.snapshot), query.on_store(&data.store)]
        .map(|query| {
            let report = query.report();
            rows(query.execute().unwrap());
            report.warnings()
        });
    assert_eq!(on_snapshot, on_store);
    let describe = |warning| match warning {
        Warning::UnknownPredicate { predicate, nearest, .. } => {
            format!("{predicate} for {}", nearest.map_or("none".to_owned(), |iri| iri.to_string()))
        }
        Warning::PredicateAsConstant { constant, .. } => format!("constant {constant}"),
        Warning::PredicateInFilter { predicate, .. } => format!("filter {predicate}"),
        Warning::ComparedAsString { typed, .. } => {
            format!("meant {}", typed.datatype().as_str().rsplit('#').next().unwrap())
        }
        Warning::UnboundColumn { variable, .. } => format!("unbound {variable}"),
        Warning::UnknownNode { node, nearest, .. } => {
            format!("{node} near {}", nearest.map_or("none".to_owned(), |term| term.to_string()))
        }
        other => panic!("{other}"),
    };
    on_snapshot.into_iter().map(describe).collect()
}

#[test]
fn warnings_name_the_likely_slip() {
    let data = Data::new(":a :knows :b ; :bornIn :x ; :livesIn :x .");
    assert_eq!(
        warnings(&data, "SELECT * { ?x :knwos+[:bornin] ?y }"),
        ["<urn:t:knwos> for <urn:t:knows>", "<urn:t:bornin> for <urn:t:bornIn>"]
    );
    assert_eq!(
        warnings(&data, "ASK { ?x <urn:other:knows>* :x . ?x :knows ?y }"),
        ["<urn:other:knows> for <urn:t:knows>"]
    );
    assert_eq!(warnings(&data, "SELECT * { ?x :knows/:knwos ?y }"), ["<urn:t:knwos> for <urn:t:knows>"]);
    assert_eq!(warnings(&data, "SELECT * { ?x [:bornIn = :livesIn] ?x }"), ["constant <urn:t:livesIn>"]);
    assert!(warnings(&data, "SELECT * { ?x (:knows|:knwos)+ ?y }").is_empty());
    assert!(warnings(&data, "SELECT * { ?x VIA(. = :knows)[. = :b] ?y }").is_empty());
}

#[test]
fn an_end_that_the_data_lacks_gets_the_nearest_term() {
    let data = Data::new(":annabel :knows :bob . :bob :name 'Robert'@en ; :city <urn:place:Oslo> .");
    for (pattern, expected) in [
        (":anabel :knows+ ?y", "<urn:t:anabel> near <urn:t:annabel>"),
        (":anabell :knows* ?y", "<urn:t:anabell> near <urn:t:annabel>"),
        ("?x :knows/:city :oslo", "<urn:t:oslo> near <urn:place:Oslo>"),
        ("?x :knows{1,2}/:name 'Robert'", "\"Robert\" near \"Robert\"@en"),
        ("MATCH SHORTEST { ?p = :annabel :knows+ :Robert }", "<urn:t:Robert> near <urn:t:bob>"),
        ("?x :knows+ :zzzzzz", "<urn:t:zzzzzz> near none"),
    ] {
        assert_eq!(warnings(&data, &format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}")), [expected]);
    }
    for query in [
        "SELECT * { :bob :knows+ ?y }",
        "SELECT * { :knows :knows* ?y }",
        "DEFINE { :new :knows :bob } WHERE {} SELECT * { :new :knows+ ?y }",
    ] {
        assert_eq!(warnings(&data, query), [""; 0], "{query}");
    }
}

#[test]
fn typos_outside_paths_get_warnings_only_on_request() {
    let data = Data::new(":annabel :knows :bob ; :age 30 . :bob :name 'Robert' ; :country 'DE' .");
    for (query, expected) in [
        ("SELECT * { :annabel :knwos ?y }", &["<urn:t:knwos> for <urn:t:knows>"][..]),
        ("SELECT * { ?x :colour ?y }", &["<urn:t:colour> for none"]),
        ("SELECT * { :anabel ?p ?y }", &["<urn:t:anabel> near <urn:t:annabel>"]),
        ("ASK { ?x :name 'robert'@en }", &["\"robert\"@en near \"Robert\""]),
        ("SELECT * { ?x :knows[:country != 'Germany'] ?y }", &["\"Germany\" near none"]),
        ("SELECT * { ?x :knows[:country IN ('DE', 'de')] ?y }", &["\"de\" near \"DE\""]),
        ("SELECT DISTINCT ?x ?nmae { ?x :name ?name } LIMIT 1", &["unbound ?nmae"]),
        ("SELECT * { ?x [:age > '3']/:knows ?y }", &["meant integer"]),
        ("SELECT * { ?x :knows[:name < '2020-01-31'] ?y }", &["meant date"]),
        ("SELECT * { ?x :knows[:name > '3'] ?y }", &[]),
        ("SELECT * { ?x :knows[FILTER(CONTAINS(:name, 'R'))] ?y }", &["filter <urn:t:name>"]),
        ("SELECT * { ?x :knows[FILTER(NOT EXISTS { $this :name ?n })] ?y }", &[]),
        ("SELECT * { ?x VIA(FILTER($this = :knows))/:knows ?y }", &[]),
        ("SELECT * { ?x :name ?n OPTIONAL { ?x :colour :red } }", &[]),
        ("SELECT * { ?x [:age = 30.0 AND :age < 99]/:knows[:name > 'A'] ?y }", &[]),
        ("SELECT ?p ?n (1 AS ?one) { MATCH ANY { ?p = ?x :knows ?y BIND(LENGTH(?p) AS ?n) } }", &[]),
        ("DEFINE { ?y :near ?x } WHERE { ?x :knows ?y } SELECT * { ?x :near ?x }", &[]),
    ] {
        assert_eq!(warnings_with(evaluator().with_typo_warnings(), &data, query), expected, "{query}");
        assert_eq!(warnings(&data, query), [""; 0], "{query}");
    }
}

#[test]
fn one_slip_is_found_among_more_nodes_than_are_compared() {
    let chain: String =
        (0..30_000).map(|number| format!(":node{number}x :next :node{}x . ", number + 1)).collect();
    let data = Data::new(&chain);
    for number in [17, 15_000, 29_999] {
        let expected = format!("<urn:t:nde{number}x> near <urn:t:node{number}x>");
        assert_eq!(warnings(&data, &format!("ASK {{ :nde{number}x :next+ ?y }}")), [expected]);
    }
}
