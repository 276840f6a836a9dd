//! Finds what oxigraph's strict JSON-LD parser would drop in silence, by a first pass with the lenient parser,
//! which keeps it.

use std::collections::BTreeSet;

use oxigraph::io::RdfParser;
use oxrdf::{BlankNodeRef, Literal, NamedNodeRef, Quad, TermRef};

/// The keys that no context defines. A term that is not valid is an error.
pub(super) fn undefined_keys(parser: RdfParser, document: &[u8]) -> Result<Vec<String>, String> {
    let mut keys = BTreeSet::new();
    for quad in parser.lenient().for_slice(document).map_while(Result::ok) {
        if !quad.predicate.as_str().contains(':') {
            keys.insert(quad.predicate.into_string());
        } else if let Some(cause) = invalid_term(&quad) {
            return Err(cause);
        }
    }
    Ok(keys.into_iter().collect())
}

fn invalid_term(quad: &Quad) -> Option<String> {
    let iri = |iri: NamedNodeRef<'_>| {
        NamedNodeRef::new(iri.as_str()).err().map(|cause| format!("the IRI {iri} is not valid: {cause}"))
    };
    let graph = crate::storage::name_of(&quad.graph_name);
    let terms = [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()];
    terms.into_iter().chain(graph.iter().map(|name| name.as_ref().into())).find_map(|term| match term {
        TermRef::NamedNode(named) => iri(named),
        TermRef::BlankNode(blank) => {
            BlankNodeRef::new(blank.as_str()).err().map(|_| format!("the label {blank} is not valid"))
        }
        TermRef::Literal(literal) => match literal.language() {
            Some(tag) => Literal::new_language_tagged_literal("", tag)
                .err()
                .map(|_| format!("the language tag {tag} is not valid")),
            None => iri(literal.datatype()),
        },
        TermRef::Triple(_) => None,
    })
}
