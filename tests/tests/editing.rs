//! What editors use: tokens, completion and common prefixes.

use oxigraph::model::NamedNode;
use proptest::collection::vec;
use sparpath::{PathEvaluator, TokenClass, tokens};
use sparpath_tests::random::{for_all, one_of};

const RDFS: &str = "http://www.w3.org/2000/01/rdf-schema#";

fn evaluator() -> PathEvaluator {
    PathEvaluator::new().with_common_prefixes().with_prefix("", "urn:t:").unwrap()
}

/// The word before the `§`, and its completions.
fn completions(marked: &str) -> String {
    let names = ["urn:t:knows", "urn:t:Kind", &format!("{RDFS}label"), "http://other.org/lives"];
    let (offset, text) = (marked.find('§').unwrap(), marked.replace('§', ""));
    let (word, found) = evaluator().complete(&text, offset, &names.map(NamedNode::new_unchecked));
    format!("{} → {}", &text[word], found.join(" "))
}

#[test]
fn each_kind_of_word_is_completed() {
    for (marked, expected) in [
        ("sele§", "sele → SELECT"),
        ("ASK { MATCH SHO§", "SHO → SHORTEST"),
        ("SELECT ?n§ { ?x :p ?name, ?name, $number }", "?n → ?name ?number"),
        ("SELECT ?§ { ?x :p 'é', ?é }", "? → ?x ?é"),
        ("ASK { ?x (^:k§", ":k → :knows :Kind"),
        ("ASK { ?x rdfs:§", "rdfs: → rdfs:label"),
        ("ASK { ?x rd§", "rd → rdf: rdfs:"),
        ("ASK { ?x lab§", "lab → rdfs:label"),
        ("ASK { ?x liv§", "liv → <http://other.org/lives>"),
        ("PREFIX o: <http://other.org/> ASK { ?x o:§", "o: → o:lives"),
        ("ASK { ?x <http://ot§", "<http://ot → <http://other.org/lives>"),
        ("ASK { ?x :knows/§", " → :knows :Kind rdfs:label <http://other.org/lives>"),
        ("ASK { ?x :p 'sele§", " → "),
        ("ASK { ?x :p '''a\nsele§", " → "),
        ("# sele§", " → "),
    ] {
        assert_eq!(completions(marked), expected, "{marked}");
    }
}

#[test]
fn any_text_has_tokens_and_completions() {
    let pieces =
        ["\"", "'''", "<", ">", "#", "\n", " ", "?", "é", ":", "\\", "&&", "1", ".", "@", "_", "%", "a"];
    for_all(2000, vec(one_of(&pieces[..]), 0..12), |pieces| {
        let text = pieces.concat();
        let kept: String = tokens(&text).map(|(_, span)| &text[span]).collect();
        assert_eq!(kept.replace([' ', '\n'], ""), text.replace([' ', '\n'], ""));
        for offset in 0..text.len() + 2 {
            let (word, found) = evaluator().complete(&text, offset, &[]);
            assert!(word.end == offset && (found.is_empty() || text.get(word).is_some()));
        }
    });
    assert_eq!(Vec::from_iter(tokens("?a<?b&&?c>0").map(|(class, _)| class))[2], TokenClass::Variable);
}

#[test]
fn common_prefixes_give_way_to_any_declaration() {
    let label = |evaluator: PathEvaluator, text| {
        evaluator.parse_query(text).unwrap().parse_term("rdfs:label").unwrap().to_string()
    };
    assert_eq!(label(evaluator(), "ASK {}"), format!("<{RDFS}label>"));
    assert_eq!(label(evaluator(), "PREFIX rdfs: <urn:own:> ASK { ?x rdfs:p ?y }"), "<urn:own:label>");
    assert_eq!(
        label(evaluator().with_prefix("rdfs", "urn:own:").unwrap(), "ASK { ?x rdfs:p ?y }"),
        "<urn:own:label>"
    );
    assert!(evaluator().parse_update("INSERT DATA { :a a owl:Class }").is_ok());
    assert!(evaluator().parse_path("skos:broader+[FILTER($this = xsd:string(1))]").is_ok());
    assert!(PathEvaluator::new().parse_query("ASK { ?x rdfs:label ?y }").is_err());
}
