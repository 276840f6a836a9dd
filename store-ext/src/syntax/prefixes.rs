//! The prefixes that people take for granted.

use std::collections::BTreeMap;

use super::cursor::Prologue;
use super::tokens::{TokenClass, tokens};

const WELL_KNOWN: [(&str, &str); 24] = [
    ("dbo", "http://dbpedia.org/ontology/"),
    ("dbp", "http://dbpedia.org/property/"),
    ("dbr", "http://dbpedia.org/resource/"),
    ("dc", "http://purl.org/dc/elements/1.1/"),
    ("dcat", "http://www.w3.org/ns/dcat#"),
    ("dct", "http://purl.org/dc/terms/"),
    ("dcterms", "http://purl.org/dc/terms/"),
    ("foaf", "http://xmlns.com/foaf/0.1/"),
    ("obo", "http://purl.obolibrary.org/obo/"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("p", "http://www.wikidata.org/prop/"),
    ("pq", "http://www.wikidata.org/prop/qualifier/"),
    ("prov", "http://www.w3.org/ns/prov#"),
    ("ps", "http://www.wikidata.org/prop/statement/"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("schema", "http://schema.org/"),
    ("sh", "http://www.w3.org/ns/shacl#"),
    ("skos", "http://www.w3.org/2004/02/skos/core#"),
    ("void", "http://rdfs.org/ns/void#"),
    ("wd", "http://www.wikidata.org/entity/"),
    ("wdt", "http://www.wikidata.org/prop/direct/"),
    ("wikibase", "http://wikiba.se/ontology#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

impl Prologue {
    /// Declares each common prefix that a text uses, if those are allowed. The others stay out of RDF that is written.
    pub fn declare_common_prefixes_of(&mut self, text: &str) {
        if !self.allows_common_prefixes {
            return;
        }
        for (_, span) in tokens(text).filter(|(class, _)| *class == TokenClass::PrefixedName) {
            let prefix = text[span].split(':').next();
            if let Some((name, iri)) = WELL_KNOWN.iter().find(|(name, _)| Some(*name) == prefix)
                && !self.prefixes.contains_key(*name)
            {
                self.prefixes.insert((*name).to_owned(), (*iri).to_owned());
            }
        }
    }

    /// The declared prefixes, and the common ones for other names and namespaces if those are allowed.
    pub fn usable_prefixes(&self) -> BTreeMap<String, String> {
        let is_new = |iri: &str| self.allows_common_prefixes && self.prefixes.values().all(|own| own != iri);
        let common = WELL_KNOWN.iter().filter(|(_, iri)| is_new(iri));
        common
            .map(|(name, iri)| ((*name).to_owned(), (*iri).to_owned()))
            .chain(self.prefixes.clone())
            .collect()
    }
}

/// What to do about a prefix that is not declared. It also covers the well-known ones that are missing after it.
pub(super) fn hint<'t>(prefix: &'t str, also_missing: impl Iterator<Item = &'t str>) -> String {
    if prefix == "hint" {
        return "this is a query hint for Blazegraph; remove its triple".to_owned();
    }
    let line = |prefix: &str| {
        WELL_KNOWN
            .iter()
            .find(|(name, _)| *name == prefix)
            .map(|(name, iri)| format!("PREFIX {name}: <{iri}>"))
    };
    let mut lines = vec![line(prefix).unwrap_or_else(|| format!("PREFIX {prefix}: <…>"))];
    for line in also_missing.filter_map(line) {
        lines.extend((!lines.contains(&line)).then_some(line));
    }
    format!("start the query with {}", lines.join(" "))
}
