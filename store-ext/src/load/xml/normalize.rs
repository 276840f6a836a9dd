//! Rewrites RDF/XML, tag by tag, into forms with the same meaning that oxigraph's parser reads rightly.
//!
//! | in the document | for the parser |
//! |---|---|
//! | text with CDATA sections, comments or instructions in it | one text |
//! | a tab or a line end in an attribute | a space |
//! | `xml:lang=""` | a placeholder, which [`without_placeholders`] takes out of the triples |
//! | a relative `xml:base` | an absolute one |
//! | `about`, `ID`, `resource`, `parseType` or `type` with no prefix | with RDF's |
//! | `rdf:parseType` that is `Literal` or not known | text of the datatype `rdf:XMLLiteral` |
//! | a property element whose only property attribute is `rdf:type` | with an `rdf:nodeID` |
//! | an inherited `its:dir` | on each property element |

use std::io::{self, BufRead, Read};

use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, Literal, Quad, Term};
use quick_xml::NsReader;
use quick_xml::events::attributes::Attribute;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::{LocalName, PrefixDeclaration, ResolveResult};

use super::literal::{self, Entities, malformed, push_attribute, push_escaped, with_spaces};

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const ITS: &str = "http://www.w3.org/2005/11/its";
/// A tag for private use, which stands for no language.
const NO_LANGUAGE: &str = "x-sparpath-none";

/// The quad, without a language that stands for none.
pub(in crate::load) fn without_placeholders(mut quad: Quad) -> Quad {
    let mut object = &mut quad.object;
    while let Term::Triple(triple) = object {
        object = &mut triple.object;
    }
    if let Term::Literal(literal) = object
        && literal.language() == Some(NO_LANGUAGE)
    {
        *literal = Literal::new_simple_literal(literal.value());
    }
    quad
}

/// What an element passes on to the elements in it.
#[derive(Clone, Default)]
struct ElementScope {
    base: Option<std::rc::Rc<Iri<String>>>,
    /// The name and the value of the nearest `its:dir`.
    direction: Option<(Vec<u8>, String)>,
    holds_properties: bool,
}

/// What the attributes of one element say.
#[derive(Default)]
struct ElementAttributes {
    has_type: bool,
    has_object: bool,
    has_direction: bool,
    parse_type: Option<String>,
    /// The prefix of RDF's namespace, once an attribute has needed it.
    rdf_prefix: Option<Vec<u8>>,
}

/// The rewritten stream. It reads no further than the tag that it gives, so an error of the parser is at that tag.
pub(super) struct Normalizer<R> {
    reader: NsReader<R>,
    entities: Entities,
    /// The scope of the document, and of each open element.
    scopes: Vec<ElementScope>,
    event: Vec<u8>,
    out: Vec<u8>,
    /// How many bytes of `out` have been read.
    given: usize,
}

impl<R: BufRead> Normalizer<R> {
    pub fn new(
        source: R,
        entities: impl IntoIterator<Item = (String, String)>,
        base_iri: Option<&str>,
    ) -> Self {
        let mut reader = NsReader::from_reader(source);
        reader.config_mut().expand_empty_elements = true;
        let base = base_iri.and_then(|iri| Iri::parse(iri.to_owned()).ok()).map(Into::into);
        let scopes = vec![ElementScope { base, ..ElementScope::default() }];
        Self {
            reader,
            entities: Entities::new(entities),
            scopes,
            event: Vec::new(),
            out: Vec::new(),
            given: 0,
        }
    }

    /// Rewrites one event. Returns whether there was one.
    fn advance(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool> {
        buffer.clear();
        match self.reader.read_event_into(buffer).map_err(malformed)? {
            Event::Start(tag) => self.start(&tag)?,
            Event::End(tag) => {
                self.scopes.pop();
                self.out.extend([b"</", &*tag, b">"].into_iter().flatten());
            }
            Event::Text(raw) => self.out.extend_from_slice(&raw),
            Event::CData(text) => push_escaped(&mut self.out, &text, false),
            Event::DocType(text) => self.out.extend([b"<!DOCTYPE ", &*text, b">"].into_iter().flatten()),
            Event::Comment(_) | Event::PI(_) | Event::Decl(_) | Event::Empty(_) => (),
            Event::Eof => return Ok(false),
        }
        Ok(true)
    }

    /// The local part of a name, if the name is in this namespace.
    fn local_in<'n>(
        &self,
        wanted: &str,
        (namespace, local): (ResolveResult<'_>, LocalName<'n>),
    ) -> Option<&'n [u8]> {
        let ResolveResult::Bound(namespace) = namespace else { return None };
        self.entities.resolve(namespace.as_ref()).is_ok_and(|iri| iri == wanted).then(|| local.into_inner())
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> io::Result<()> {
        let mut scope = self.scopes.last().cloned().unwrap_or_default();
        let (is_property, mut seen) = (scope.holds_properties, ElementAttributes::default());
        self.out.extend([b"<", tag.name().as_ref()].into_iter().flatten());
        for attribute in tag.attributes() {
            self.attribute(&attribute.map_err(malformed)?, &mut scope, &mut seen)?;
        }
        if let (true, false, Some((name, value))) = (is_property, seen.has_direction, &scope.direction) {
            push_attribute(&mut self.out, name, value);
        }
        match seen.parse_type.take() {
            Some(kind) if !is_property || matches!(&*kind, "Resource" | "Collection" | "Triple") => {
                self.push_rdf_attribute(b"parseType", &kind, &mut seen);
                scope.holds_properties = !is_property || kind == "Resource";
            }
            Some(_) => {
                self.push_rdf_attribute(b"datatype", rdf::XML_LITERAL.as_str(), &mut seen);
                self.out.push(b'>');
                push_escaped(&mut self.out, &literal::read(&mut self.reader, &self.entities)?, false);
                self.out.extend([b"</", tag.name().as_ref(), b">"].into_iter().flatten());
                return Ok(());
            }
            None if is_property => {
                if seen.has_type && !seen.has_object {
                    self.push_rdf_attribute(
                        b"nodeID",
                        &format!("b{}", BlankNode::default().as_str()),
                        &mut seen,
                    );
                }
                scope.holds_properties = false;
            }
            None => {
                let is_root = self.scopes.len() == 1
                    && self.local_in(RDF, self.reader.resolve_element(tag.name())) == Some(b"RDF");
                scope.holds_properties = !is_root;
            }
        }
        self.out.push(b'>');
        self.scopes.push(scope);
        Ok(())
    }

    /// Writes an attribute, except for `rdf:parseType`, which is left in `seen`.
    fn attribute(
        &mut self,
        attribute: &Attribute<'_>,
        scope: &mut ElementScope,
        seen: &mut ElementAttributes,
    ) -> io::Result<()> {
        let (name, raw) = (attribute.key.as_ref(), &*attribute.value);
        let in_namespace = |wanted| self.local_in(wanted, self.reader.resolve_attribute(attribute.key));
        // RDF 1.1 XML Syntax, section 6.1.4, allows these for the sake of older documents.
        let is_bare = matches!(name, b"about" | b"ID" | b"resource" | b"parseType" | b"type");
        let of_rdf = if is_bare { Some(name) } else { in_namespace(RDF) };
        seen.has_type |= of_rdf == Some(b"type");
        seen.has_object |= matches!(of_rdf, Some(b"resource" | b"nodeID"));
        if name.ends_with(b":dir") && in_namespace(ITS) == Some(b"dir") {
            scope.direction = Some((name.to_vec(), self.entities.resolve(raw)?.into_owned()));
            seen.has_direction = true;
        }
        match (name, of_rdf) {
            (_, Some(b"parseType")) => seen.parse_type = Some(self.entities.resolve(raw)?.into_owned()),
            (b"xml:lang", _) if raw.is_empty() => push_attribute(&mut self.out, name, NO_LANGUAGE),
            (b"xml:base", _) => {
                let given = self.entities.resolve(raw)?;
                let base = match &scope.base {
                    Some(outer) => outer.resolve(&given),
                    None => Iri::parse(given.to_string()),
                };
                push_attribute(&mut self.out, name, base.as_deref().unwrap_or(&given));
                scope.base = base.ok().map(Into::into);
            }
            _ if is_bare => self.push_rdf_attribute(name, &self.entities.resolve(raw)?, seen),
            _ => {
                let quote = if raw.contains(&b'"') { b"'" } else { b"\"" };
                self.out
                    .extend([b" ", name, b"=", quote].into_iter().flatten().copied().chain(with_spaces(raw)));
                self.out.extend(quote);
            }
        }
        Ok(())
    }

    /// Writes an attribute of RDF's namespace, which it declares if no prefix stands for that.
    fn push_rdf_attribute(&mut self, local: &[u8], value: &str, seen: &mut ElementAttributes) {
        let prefix = seen.rdf_prefix.get_or_insert_with(|| {
            let declared = self.reader.prefixes().find_map(|(prefix, namespace)| match prefix {
                PrefixDeclaration::Named(name) if self.entities.resolve(namespace.as_ref()).ok()? == RDF => {
                    Some(name)
                }
                _ => None,
            });
            if declared.is_none() {
                push_attribute(&mut self.out, b"xmlns:rdf", RDF);
            }
            declared.unwrap_or(b"rdf").to_vec()
        });
        push_attribute(&mut self.out, &[prefix, &b":"[..], local].concat(), value);
    }
}

impl<R: BufRead> Read for Normalizer<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.given == self.out.len() {
            self.out.clear();
            self.given = 0;
            let mut event = std::mem::take(&mut self.event);
            if !self.advance(&mut event)? {
                return Ok(0);
            }
            self.event = event;
        }
        let length = (&self.out[self.given..]).read(buffer)?;
        self.given += length;
        Ok(length)
    }
}
