//! The functions and operators of SPARQL 1.1, section 17, at their edges. The expected values are model-labelled, from
//! that section and from XPath's Functions and Operators. Where SPARQL 1.2 differs, they follow that.

use sparpath::Warning;
use sparpath_tests::run::{Data, evaluator, rows};

/// The rows on the snapshot, with `xsd:` left out of datatypes, and the warnings.
fn answer(data: &Data, query: &str) -> (Vec<String>, Vec<Warning>) {
    let bound = evaluator()
        .parse_query(query)
        .unwrap_or_else(|error| panic!("{query}: {error}"))
        .on_snapshot(&data.snapshot);
    let (report, rows) = (bound.report(), rows(bound.execute().unwrap()));
    let short = |row: String| {
        let mut parts = row.split("<http://www.w3.org/2001/XMLSchema#");
        parts.next().unwrap().to_owned() + &parts.map(|part| part.replacen('>', "", 1)).collect::<String>()
    };
    (rows.into_iter().map(short).collect(), report.warnings())
}

/// Each line is `expression ⇒ value`, where `-` is an error.
fn check(table: &str) {
    let (data, mut faults) = (Data::new(""), Vec::new());
    for line in table.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (expression, expected) = line.split_once(" ⇒ ").unwrap();
        let expected = if matches!(expected, "true" | "false") {
            format!("\"{expected}\"^^boolean")
        } else {
            expected.to_owned()
        };
        let mut answers =
            vec![answer(&data, &format!("SELECT ({} AS ?v) {{}}", expression.replace(['«', '»'], ""))).0];
        // A term between « and » is also tried as a column of the data.
        if let Some((before, (term, after))) =
            expression.split_once('«').map(|(before, rest)| (before, rest.split_once('»').unwrap()))
        {
            let query = format!("SELECT ({before}?x{after} AS ?v) {{ :s :p ?x }}");
            answers.push(answer(&Data::new(&format!(":s :p {term} .")), &query).0);
        }
        faults.extend(
            answers
                .iter()
                .filter(|rows| **rows != [&*expected])
                .map(|rows| format!("{line}, not {}", rows.join(" | "))),
        );
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn functional_forms() {
    check(
        r#"
        IF(1 / 0, 1, 2) ⇒ -
        IF(«""», 1 / 0, 2) ⇒ 2
        IF(«"NaN"^^xsd:double», 1, 2) ⇒ 2
        IF(«"x"^^xsd:integer», 1, 2) ⇒ -
        IF(«"maybe"^^xsd:boolean», 1, 2) ⇒ -
        IF(«:a», 1, 2) ⇒ -
        IF(«100000000000000000000», 1, 2) ⇒ 1
        IF(true, «01», 2) ⇒ 01
        COALESCE(1 / 0, ?none, «1.50») ⇒ "1.50"^^decimal
        COALESCE() ⇒ -
        1 / 0 || «true» ⇒ true
        1 / 0 && «false» ⇒ false
        1 / 0 || «false» ⇒ -
        «2» IN (1 / 0, 2.0) ⇒ true
        «2» IN (1 / 0, 3) ⇒ -
        «2» NOT IN (1 / 0, 2) ⇒ false
        «2» NOT IN () ⇒ true
        sameTerm(«01», 1) ⇒ false
        sameTerm(«1.0», 1.0) ⇒ true
        «01» = 1 ⇒ true
        «"a"^^:t» = "b"^^:t ⇒ -
        «"NaN"^^xsd:double» = "NaN"^^xsd:double ⇒ false
        «"NaN"^^xsd:double» != "NaN"^^xsd:double ⇒ true
        «"NaN"^^xsd:double» < 1 ⇒ false
        «"NaN"^^xsd:double» >= "NaN"^^xsd:double ⇒ false
        «false» < true ⇒ true
        «99999999999999999999» > 99999999999999999998 ⇒ true
        «99999999999999999999» > 1 ⇒ true
        «0.1000000000000000000001» > 0.1 ⇒ true
    "#,
    );
}

#[test]
fn terms() {
    check(
        r#"
        STR(«1.50») ⇒ "1.50"
        STR(«+1») ⇒ "+1"
        STR(«1e0») ⇒ "1e0"
        STR(«"1"^^xsd:boolean») ⇒ "1"
        STR(«"2020-01-01T00:00:00.000+00:00"^^xsd:dateTime») ⇒ "2020-01-01T00:00:00.000+00:00"
        STR(«:a») ⇒ "urn:t:a"
        STR(BNODE()) ⇒ -
        STRLEN(STR(«007»)) ⇒ 3
        DATATYPE(«"1"^^xsd:int») ⇒ int
        DATATYPE(«"1"^^xsd:int» + 1) ⇒ integer
        DATATYPE(«"a"») ⇒ string
        DATATYPE(«"a"@en») ⇒ <http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>
        DATATYPE(«:a») ⇒ -
        LANG(«"a"@en-GB») ⇒ "en-gb"
        LANG(«1») ⇒ ""
        LANG(«:a») ⇒ -
        isNumeric(«"1200"^^xsd:byte») ⇒ false
        isNumeric(«"12"^^xsd:byte») ⇒ true
        isNumeric(«"12"») ⇒ false
        isNumeric(«99999999999999999999») ⇒ true
        isLiteral(«"x"^^xsd:integer») ⇒ true
        IRI(«"urn:t:a"») ⇒ a
        IRI(«"urn:t:a"@en») ⇒ -
        IRI(«"a b"») ⇒ -
        STRDT(«"01"», xsd:int) ⇒ "01"^^int
        STRDT(«"a"@en», xsd:string) ⇒ -
        STRLANG(«"a"», "EN") ⇒ "a"@en
        STRLANG(«"a"», "") ⇒ -
        STRLANG(«"a"@en», "fr") ⇒ -
        isBlank(BNODE(«"any label, even this one."»)) ⇒ true
        BNODE(«"a"») = BNODE("a") ⇒ true
        BNODE(«"a"») = BNODE("b") ⇒ false
        BNODE(«"a"@en») ⇒ -
        BNODE() = BNODE() ⇒ false
        UUID() = UUID() ⇒ false
        STRLEN(STRUUID()) ⇒ 36
    "#,
    );
}

#[test]
fn strings() {
    check(
        r#"
        STRLEN(«"é😀"») ⇒ 2
        STRLEN(«1») ⇒ -
        SUBSTR(«"12345"», 0, 3) ⇒ "12"
        SUBSTR(«"12345"», -3, 5) ⇒ "1"
        SUBSTR(«"12345"», 5, -3) ⇒ ""
        SUBSTR(«"12345"», 9) ⇒ ""
        SUBSTR(«"a😀c"@en», 2, 9223372036854775807) ⇒ "😀c"@en
        UCASE(«"straße"@de») ⇒ "STRASSE"@de
        LCASE(«"É"») ⇒ "é"
        STRSTARTS(«"ab"@en», "a") ⇒ true
        STRSTARTS(«"ab"», "a"@en) ⇒ -
        STRENDS(«"ab"@en», "b"@fr) ⇒ -
        CONTAINS(«""», "") ⇒ true
        CONTAINS(«:a», "a") ⇒ -
        STRBEFORE(«"abc"@en», "b") ⇒ "a"@en
        STRBEFORE(«"abc"@en», "z") ⇒ ""
        STRBEFORE(«"abc"@en», "") ⇒ ""@en
        STRAFTER(«"abc"@en», "") ⇒ "abc"@en
        STRAFTER(«"abc"@en», "c"@en) ⇒ ""@en
        ENCODE_FOR_URI(«"a b/é~%"@fr») ⇒ "a%20b%2F%C3%A9~%25"
        CONCAT() ⇒ ""
        CONCAT(«"a"@en», "b"@en) ⇒ "ab"@en
        CONCAT(«"a"@en», "b") ⇒ "ab"
        CONCAT(«"a"», 1) ⇒ -
        langMatches(«"en-GB"», "EN") ⇒ true
        langMatches(«"eng"», "en") ⇒ false
        langMatches(«""», "*") ⇒ false
        MD5(«"abc"») ⇒ "900150983cd24fb0d6963f7d28e17f72"
        SHA1(«""») ⇒ "da39a3ee5e6b4b0d3255bfef95601890afd80709"
        SHA256(«"a"@en») ⇒ -
        STRLEN(CONCAT(SHA256("a"), SHA384("a"), SHA512("a"))) ⇒ 288
    "#,
    );
}

#[test]
fn regular_expressions() {
    check(
        r#"
        REGEX(«"Ab"@en», "^a", "i") ⇒ true
        REGEX(«"a\nb"», "a.b") ⇒ false
        REGEX(«"a\nb"», "a.b", "s") ⇒ true
        REGEX(«"a\nb"», "^b", "m") ⇒ true
        REGEX(«"a#b"», "a # b", "x") ⇒ true
        REGEX(«"a b"», "a[ ]b", "x") ⇒ true
        REGEX(«"a.b"», "A.B", "qi") ⇒ true
        REGEX(«"axb"», "a.b", "q") ⇒ false
        REGEX(«"abab"», "^(ab)\\1$") ⇒ true
        REGEX(«"e"», "[a-z-[aeiou]]") ⇒ false
        REGEX(«"x1"», "^\\i\\c$") ⇒ true
        REGEX(«"é"», "\\p{IsBasicLatin}") ⇒ false
        REGEX(«"a"», "(") ⇒ -
        REGEX(«"a"», "a", "z") ⇒ -
        REGEX(«:a», "a") ⇒ -
        REPLACE(«"abc"@en», "(b)", "$1x") ⇒ "abxc"@en
        REPLACE(«"abc"», "(b)", "$10") ⇒ "ab0c"
        REPLACE(«"abc"», "b", "[$0$2]") ⇒ "a[b]c"
        REPLACE(«"abc"», "b", "\\$") ⇒ "a$c"
        REPLACE(«"abc"», "b", "\\\\") ⇒ "a\\c"
        REPLACE(«"a.c"», ".", "$1\\", "q") ⇒ "a$1\\c"
        REPLACE(«"abc"», "b", "$") ⇒ -
        REPLACE(«"abc"», "b", "\\n") ⇒ -
        REPLACE(«"abc"», "x*", "y") ⇒ -
    "#,
    );
}

#[test]
fn numbers() {
    check(
        r#"
        «1» / 3 * 0.5 ⇒ "0.166666666666666667"^^decimal
        «0» / 0.5 ⇒ "0"^^decimal
        «0.0» * 0.5 ⇒ "0"^^decimal
        «1000000000000.5» / 0.25 ⇒ "4000000000002"^^decimal
        «0.1234567890123456789012» + 1 ⇒ "1.123456789012345678"^^decimal
        «1» / 0 ⇒ -
        «1.0» / 0 ⇒ -
        «1e0» / 0 ⇒ "INF"^^double
        «4» / 2 ⇒ "2"^^decimal
        «10» - 3 - 2 ⇒ 5
        «12» / 3 / 2 ⇒ "2"^^decimal
        «9223372036854775807» + 1 ⇒ -
        «"1"» + 1 ⇒ -
        -(«"1"^^xsd:int») ⇒ -1
        ABS(«-1.50») ⇒ "1.5"^^decimal
        ABS(«"-1"^^xsd:float») ⇒ "1"^^float
        ROUND(«2.5») ⇒ "3"^^decimal
        ROUND(«-2.5») ⇒ "-2"^^decimal
        ROUND(«-2.51») ⇒ "-3"^^decimal
        ROUND(«2.4999») ⇒ "2"^^decimal
        ROUND(«-2.5e0») ⇒ "-2"^^double
        ROUND(«"-2.5"^^xsd:float») ⇒ "-2"^^float
        ROUND(«0.49999999999999994e0») ⇒ "0"^^double
        ROUND(«-0.4e0») ⇒ "-0"^^double
        CEIL(«-10.5») ⇒ "-10"^^decimal
        CEIL(«1.000000000000000001») ⇒ "2"^^decimal
        FLOOR(«-10.5») ⇒ "-11"^^decimal
        FLOOR(«-10.0») ⇒ "-10"^^decimal
        FLOOR(«"NaN"^^xsd:double») ⇒ "NaN"^^double
        RAND() >= 0 && RAND() < 1 ⇒ true
    "#,
    );
}

#[test]
fn dates() {
    check(
        r#"
        YEAR(«"-0044-03-15T12:00:00"^^xsd:dateTime») ⇒ -44
        YEAR(«"1999-12-31T24:00:00"^^xsd:dateTime») ⇒ 2000
        MONTH(«"1999-12-31T23:00:00-05:00"^^xsd:dateTime») ⇒ 12
        DAY(«"2020-02-29"^^xsd:date») ⇒ 29
        DAY(«"2021-02-29T00:00:00"^^xsd:dateTime») ⇒ -
        HOURS(«"2011-01-10T14:45:13.815-05:00"^^xsd:dateTime») ⇒ 14
        MINUTES(«"1960-01-10T14:45:13+05:30"^^xsd:dateTime») ⇒ 45
        SECONDS(«"2011-01-10T14:45:13.815-05:00"^^xsd:dateTime») ⇒ "13.815"^^decimal
        TIMEZONE(«"2011-01-10T14:45:13-05:30"^^xsd:dateTime») ⇒ "-PT5H30M"^^dayTimeDuration
        TIMEZONE(«"2011-01-10T14:45:13"^^xsd:dateTime») ⇒ -
        TZ(«"2011-01-10T14:45:13Z"^^xsd:dateTime») ⇒ "Z"
        TZ(«"2011-01-10T14:45:13"^^xsd:dateTime») ⇒ ""
        YEAR(«"2011"») ⇒ -
        NOW() = NOW() ⇒ true
    "#,
    );
}

#[test]
fn casts() {
    check(
        r#"
        xsd:integer(«" 01 "») ⇒ 1
        xsd:integer(«"1.0"») ⇒ -
        xsd:integer(«-1.9») ⇒ -1
        xsd:integer(«1e20») ⇒ 100000000000000000000
        xsd:integer(«"INF"^^xsd:double») ⇒ -
        xsd:integer(«true») ⇒ 1
        xsd:int(«"7"») ⇒ "7"^^int
        xsd:byte(«300») ⇒ -
        xsd:decimal(«1e-1») ⇒ "0.1"^^decimal
        xsd:decimal(«"1e1"») ⇒ -
        xsd:double(«"1e1"») ⇒ "10"^^double
        xsd:double(«"infinity"») ⇒ -
        xsd:boolean(«"0"») ⇒ false
        xsd:boolean(«"yes"») ⇒ -
        xsd:boolean(«"NaN"^^xsd:double») ⇒ false
        xsd:string(«1.50») ⇒ "1.5"
        xsd:string(«1e7») ⇒ "1.0E7"
        xsd:string(«:a») ⇒ "urn:t:a"
        xsd:dateTime(«" 2020-01-01T00:00:00Z "») ⇒ "2020-01-01T00:00:00Z"^^dateTime
        xsd:dateTime(«1») ⇒ -
    "#,
    );
}

#[test]
fn a_literal_keeps_its_spelling_through_aggregates_tests_and_updates() {
    let data = Data::new(r#":a :v 1.50 . :b :v "02"^^xsd:int . :a :next :b ."#);
    for (query, expected) in [
        ("SELECT (MIN(?v) AS ?l) (MAX(?v) AS ?m) { ?s :v ?v }", r#""1.50"^^decimal "02"^^int"#),
        ("SELECT (SAMPLE(?v) AS ?m) (GROUP_CONCAT(STR(?v)) AS ?c) { :a :v ?v }", r#""1.50"^^decimal "1.50""#),
        ("SELECT ?y { :a :next[:v[FILTER(STR($this) = '02' && DATATYPE($this) = xsd:int)]] ?y }", "b"),
    ] {
        assert_eq!(answer(&data, query).0, [expected], "{query}");
    }
    let update = evaluator()
        .parse_update("DELETE { ?s :v ?m } WHERE { { SELECT (MAX(?v) AS ?m) { [] :v ?v } } ?s :v ?m }");
    let snapshot = update.unwrap().on_snapshot(&data.snapshot).execute().unwrap();
    assert_eq!(answer(&Data { snapshot, ..data }, "SELECT ?v { [] :v ?v }").0, [r#""1.50"^^decimal"#]);
}

#[test]
fn a_named_blank_node_is_new_in_each_row_and_a_concatenation_has_no_language() {
    let data = Data::new(r#":a :v "x"@en . :b :v "x"@en ."#);
    assert_eq!(
        answer(&data, "SELECT (COUNT(DISTINCT ?b) AS ?n) { ?s :v ?v BIND(BNODE('x') AS ?b) }").0,
        ["2"]
    );
    assert_eq!(
        answer(&data, "SELECT (GROUP_CONCAT(?v) AS ?c) { ?s :v ?v }"),
        (vec![r#""x x""#.to_owned()], vec![])
    );
}

#[test]
fn a_right_answer_that_surprises_comes_with_a_warning() {
    let data = Data::new(":a :v 'x' .");
    for (query, rows, words) in [
        ("SELECT (GROUP_CONCAT(?s) AS ?c) { ?s :v ?v }", &["-"][..], "GROUP_CONCAT(STR("),
        ("SELECT ?s { ?s :v ?v FILTER REGEX(?v, '(') }", &[], "regular expression"),
        (
            "SELECT ?s { ?s :v ?v . [] <http://www.bigdata.com/queryHints#optimizer> 'None' }",
            &[],
            "Blazegraph",
        ),
        ("SELECT (COUNT(*) AS ?n) { ?s :v ?v } HAVING(?n > 0)", &[], "HAVING"),
    ] {
        let (found, warnings) = answer(&data, query);
        assert_eq!(found, rows, "{query}");
        assert!(warnings.iter().any(|warning| warning.to_string().contains(words)), "{query}: {warnings:?}");
    }
}
