//! Prefixes, labels, `info`, the shell on a pipe, and what the page asks. `tests/shell.py` and `page.py` do the rest.

use serde_json::{Value, json};

use crate::server::Server;
use crate::{Folder, PEOPLE, endless_count, query, run, run_in, run_with};

const ANIMALS: &str = "fixtures/animals.nt";
const ZOO: &str = "=http://example.org/zoo/";

fn on_animals(arguments: &[&str]) -> String {
    let (code, out, errors) = run(&[&["query", "-d", ANIMALS, "--prefix", ZOO], arguments].concat());
    assert_eq!((code, &*errors), (0, ""));
    out
}

#[test]
fn common_prefixes_need_no_declaration_and_give_way() {
    for flags in [&[][..], &["--stock"], &["--on", "store"]] {
        assert_eq!(on_animals(&[flags, &["ASK { :k1 rdfs:label 'dog'^^xsd:string }"]].concat()), "true\n");
    }
    let folder = Folder::new();
    let data = folder.with("own.ttl", "PREFIX rdfs: <urn:data:> rdfs:a rdfs:p 1 .");
    let meaning = |flags: &[&str], prologue: &str| {
        run(&[&["query", "-d", &data, &format!("{prologue} SELECT (rdfs:x AS ?x) {{}}")], flags].concat()).1
    };
    assert_eq!(meaning(&[], ""), "?x\n<urn:data:x>\n");
    assert_eq!(
        meaning(&["--prefix", "rdfs=urn:first:", "--prefix", "rdfs:=<urn:flag:>"], ""),
        "?x\n<urn:flag:x>\n"
    );
    assert_eq!(meaning(&["--prefix", "rdfs=urn:flag:"], "PREFIX rdfs: <urn:query:>"), "?x\n<urn:query:x>\n");
    for bad in ["rdfs", "a b=urn:x:", "1=urn:x:", "a:b=urn:x:", "a=relative"] {
        assert_eq!(query(&["--prefix", bad, "ASK {}"]).0, 2, "{bad}");
    }
    let turtle = run(&["query", "-d", ANIMALS, "CONSTRUCT WHERE { ?s ?p 'dog' }"]).1;
    assert!(!turtle.contains("@prefix"), "{turtle}");
    let errors = run(&["query", "-d", ANIMALS, "ASK { :k1 ?p ?o }"]).2;
    assert!(errors.contains("note: the data has predicates in <http://example.org/zoo/>"), "{errors}");
}

#[test]
fn a_prefix_is_saved_by_build_and_used_by_update_and_serve() {
    let folder = Folder::new();
    let saved = folder.path("zoo.sparpath");
    assert_eq!(run(&["build", "-d", ANIMALS, "--prefix", ZOO, "-o", &saved]).0, 0);
    assert_eq!(
        run(&[
            "update",
            "-d",
            &saved,
            "--in-place",
            "--prefix",
            "e=urn:e:",
            "INSERT DATA { :k1 owl:sameAs e:dog }"
        ])
        .0,
        0
    );
    let server = Server::start(&["-d", &saved, "--prefix", "f=urn:e:"]);
    assert_eq!(server.query("ASK { :k1 owl:sameAs f:dog }").body.trim(), "true");
}

#[test]
fn a_fixture_must_declare_its_prefixes() {
    let folder = Folder::new();
    folder.with("q.rq", "ASK { ?x rdfs:label ?y }");
    let manifest = "PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#>
        <> a mf:Manifest ; mf:entries (<#q>) . <#q> a mf:NegativeSyntaxTest ; mf:action <q.rq> .";
    assert_eq!(run(&["test", &folder.with("manifest.ttl", manifest)]).1, "1 passed, 0 failed, 0 skipped\n");
}

#[test]
fn labels_are_for_people_only() {
    let text = "SELECT ?y ?p { MATCH ANY { ?p = :k1 :kindOf ?y } }";
    let table = on_animals(&["--results-format", "table", "--labels", text]);
    assert!(table.contains("canine (:k3)  dog -:kindOf-> canine"), "{table}");
    assert!(!on_animals(&["--results-format", "table", text]).contains("dog"));
    assert!(on_animals(&["--results-format", "dot", text]).contains(r#"label="dog\n:k1""#));
    assert!(on_animals(&["--results-format", "mermaid", text]).contains("\"dog<br>:k1\""));
    for format in ["tsv", "csv", "json", "xml"] {
        let (_, out, errors) =
            run(&["query", "-d", ANIMALS, "--prefix", ZOO, "--results-format", format, text, "--labels"]);
        assert_eq!(out, on_animals(&["--results-format", format, text]));
        assert!(errors.contains("only a table or a drawing shows labels"), "{errors}");
    }
}

#[test]
fn the_best_label_wins() {
    let folder = Folder::new();
    let data = folder.with(
        "labels.trig",
        "PREFIX : <urn:> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX skos: <http://www.w3.org/2004/02/skos/core#>
         :a :rank 1 ; rdfs:label 'Hund'@de, 'dog'@en-GB, 'canis' ; skos:prefLabel 'a' ; :code 'D' .
         :b :rank 2 ; :name 'bee' ; rdfs:label :b, '' .  _:c :rank 3 ; skos:prefLabel 'c\\u001B' .
         :d :rank 4 .  :g { :d rdfs:label 'deer' }",
    );
    let cells = |locale: &str, flags: &[&str]| {
        let arguments =
            ["query", "-d", &data, "--results-format", "table", "SELECT ?x { ?x :rank ?n } ORDER BY ?n"];
        let out = run_in(&[("LANG", locale)], "", &[&arguments[..], flags].concat()).1;
        Vec::from_iter(out.lines().skip(2).take(4)).join(", ")
    };
    assert_eq!(cells("C", &["--labels"]), "dog (:a), bee (:b), c\\u001B (_:c), deer (:d)");
    assert!(cells("de_DE.UTF-8", &["--labels"]).starts_with("Hund"));
    for name in [":code", "<urn:code>", "urn:code"] {
        assert_eq!(cells("C", &["--labels", name]), "D (:a), :b, _:c, :d");
    }
    assert_eq!(query(&["ASK {}", "--labels", "nope:x"]).0, 2);
}

#[test]
fn only_a_table_puts_a_star_in_the_order_of_the_text() {
    let header =
        |format, text| query(&["--results-format", format, text]).1.lines().next().unwrap().to_owned();
    let text = "# ?a\nDEFINE {} WHERE { { SELECT ?a {} } } SELECT DISTINCT * { ?z :age ?m ; :name ?a }";
    assert_eq!(Vec::from_iter(header("table", text).split_whitespace()), ["?z", "?m", "?a"]);
    assert_eq!(header("csv", text), "a,m,z");
    let listed = header("table", "SELECT (?b * ?b AS ?a) ?b { { SELECT * { ?x :age ?b } } }");
    assert_eq!(Vec::from_iter(listed.split_whitespace()), ["?a", "?b"]);
}

#[test]
fn info_lists_the_largest_classes_or_all() {
    let data: String = (0..25).map(|number| format!("<urn:x> a <urn:class:{number}> .\n")).collect();
    let (some, all) = (run_with(&data, &["info", "-"]).1, run_with(&data, &["info", "--all", "-d", "-"]).1);
    assert!(some.contains("classes: 25\n") && some.contains("and 5 more"), "{some}");
    assert_eq!(all.matches("  1  <urn:class:").count(), 25);
    assert_eq!(run(&["info"]).0, 2);
}

#[test]
fn the_shell_runs_a_script_and_goes_on_after_an_error() {
    let script = "PREFIX e: <urn:e:> ;\n.format csv\nINSERT DATA { e:a e:p 1 ;\n e:q ';' } ; SELECT ?y { e:a e:q ?y } ;\n\
                  ASK { ?x :knows{3,2} ?y };\n.nope\nCONSTRUCT { e:a e:p 1 } {};\n.timing on\nEXPLAIN ASK { :ann :knows+ :dan }";
    let (code, out, errors) = run_with(script, &["shell", "-d", PEOPLE]);
    assert!(
        code == 1 && out.starts_with("y\r\n;\r\n") && out.ends_with("e:a e:p 1 .\ntrue\n"),
        "{code} {out}"
    );
    for part in ["write {2,3}", "no command .nope", "as it ran", "time: "] {
        assert!(errors.contains(part), "{part}: {errors}");
    }
    assert_eq!(run_with(".quit\nASK {};", &["shell"]), (0, String::new(), String::new()));
    assert_eq!(run_with("", &["shell", "-d", "-"]).0, 2);
}

#[test]
fn the_shell_writes_one_result_to_a_file() {
    let folder = Folder::new();
    let (data, file) = (folder.with("a.nt", "<urn:a> <urn:p> <urn:b> .\n"), folder.path("out.csv"));
    let script = format!(".once {data}\n.once {file}\nSELECT ?o {{ ?s ?p ?o }};\nASK {{}};\nexit\nASK {{}};");
    let (_, out, errors) = run_with(&script, &["shell", "-d", &data]);
    assert!(out == "true\n" && errors.contains("is an input"), "{out} {errors}");
    assert_eq!(std::fs::read_to_string(file).unwrap(), "o\r\nurn:b\r\n");
}

#[test]
fn results_that_are_not_what_was_meant_get_a_warning() {
    let folder = Folder::new();
    assert!(query(&["SELECT * { :ann :knwos ?y }"]).2.contains("the nearest that does is"));
    assert!(query(&["-r", &folder.path("a.svg"), "SELECT * {}"]).2.contains("so the file holds TSV"));
    assert!(run(&["query", "SELECT * { ?s ?p ?o }"]).2.contains("name a file with -d"));
    let (code, _, errors) = run(&["query", PEOPLE, "ASK {}"]);
    assert!(code == 2 && errors.contains("follows -d"), "{errors}");
    assert_eq!(run(&["query", "SELECT (1 AS ?x) {}"]).2, "");
}

#[test]
fn a_limit_stops_a_statement_and_not_the_shell() {
    let script = format!("{} ORDER BY ?n; ASK {{}};", endless_count().replace("COUNT(*)", "SUM(RAND())"));
    let (code, out, errors) = run_with(&script, &["shell", "-d", PEOPLE, "--timeout-s", "2"]);
    assert!((code, &*out) == (1, "true\n") && errors.contains("time limit"), "{out} {errors}");
}

#[test]
fn the_shell_saves_only_where_it_is_told_to() {
    let folder = Folder::new();
    let (data, saved) = (folder.with("a.nt", "<urn:a> <urn:p> <urn:b> .\n"), folder.path("a.sparpath"));
    run_with(
        &format!("INSERT DATA {{ <urn:b> <urn:p> 1 }};\n.save {data}\n.save {saved}"),
        &["shell", "-d", &data],
    );
    assert!(
        run(&["info", &data]).1.starts_with("quads: 1\n")
            && run(&["info", &saved]).1.starts_with("quads: 2\n")
    );
}

fn ask(server: &Server, request: Value) -> Value {
    let reply = server.send("POST /page/ask", &[], &request.to_string());
    serde_json::from_str(&reply.body).unwrap_or_else(|_| panic!("{reply:?}"))
}

#[test]
fn the_page_counts_in_the_units_of_javascript() {
    let server = Server::start(&["-d", PEOPLE, "--allow-update"]);
    let analysis = ask(&server, json!({ "analysis": { "text": "ASK { '😀' :p{3,2} ?y }" } }));
    assert_eq!(
        (&analysis["tokens"][1], &analysis["error"]["start"]),
        (&json!([6, 10, "literal"]), &json!(13))
    );
    let completions =
        |offset| ask(&server, json!({ "completions": { "text": "ASK { '😀' :kn }", "offset": offset } }));
    assert_eq!(completions(14), json!({ "start": 11, "candidates": [":knows"] }));
    server.update("INSERT DATA { :a :knits :b }");
    assert_eq!(completions(14)["candidates"], json!([":knows", ":knits"]));
    for offset in [8, 1000] {
        assert!(completions(offset)["candidates"].is_array());
    }
    assert_eq!(server.send("POST /page/ask", &[], "{}").status, 400);
    assert_eq!(server.send("GET /page/ask", &[], "").status, 405);
}

#[test]
fn each_example_of_the_page_has_an_answer() {
    for (flags, count) in
        [(&["-d", PEOPLE][..], 8), (&["-d", ANIMALS], 8), (&["-d", ANIMALS, "--prefix", "=urn:other:"], 8)]
    {
        let server = Server::start(flags);
        let examples = ask(&server, json!({ "examples": {} }));
        assert_eq!(examples.as_array().unwrap().len(), count, "{examples}");
        for example in examples.as_array().unwrap() {
            let answer = ask(&server, json!({ "results": { "text": example[1], "offset": 0 } }));
            assert!(answer["count"] != 0 && answer["warnings"] == json!([]), "{example}: {answer}");
        }
    }
    assert_eq!(ask(&Server::start(&[]), json!({ "examples": {} })).as_array().unwrap().len(), 2);
}
