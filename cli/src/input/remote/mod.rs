//! `SERVICE` and `LOAD`, which the library leaves to its caller.
//!
//! [`http`] makes a request, on a route that [`proxy`] chooses. [`results`] reads the rows of a reply.

mod http;
mod proxy;
mod results;

use std::error::Error;
use std::io;
use std::num::NonZeroUsize;

use oxigraph::io::RdfFormat;
use oxigraph::model::NamedNode;
use oxigraph::sparql::{DefaultServiceHandler, QuerySolutionIter};
use oxiri::Iri;
use spargebra::Query;
use spargebra::algebra::GraphPattern;
use sparpath::{PathEvaluator, RdfInput};

const RESULTS: &str = "application/sparql-results+json, application/sparql-results+xml;q=0.9";
const RDF: &str = "application/n-triples, text/turtle, application/rdf+xml;q=0.9, application/n-quads;q=0.8, application/trig;q=0.8, application/ld+json;q=0.7, */*;q=0.1";
/// The most rows of `VALUES` in one request. Public endpoints refuse tables of some thousands.
const KEYS_PER_REQUEST: NonZeroUsize = NonZeroUsize::new(250).unwrap();

type Document = Result<RdfInput<'static>, Box<dyn Error + Send + Sync>>;

/// What the server does not allow.
#[derive(Debug, thiserror::Error)]
pub enum Forbidden {
    #[error("this server allows no {what}; start it with {flag}")]
    Without { what: &'static str, flag: &'static str },
    #[error("the server loads no files; use `sparpath update` for that")]
    Files,
}

/// Sends each `SERVICE` to the endpoint that it names, if that is allowed.
pub struct Services {
    pub is_allowed: bool,
}

impl Services {
    pub fn add_to(self, evaluator: PathEvaluator) -> PathEvaluator {
        evaluator.with_default_service_handler(self).with_service_batch_size(KEYS_PER_REQUEST)
    }
}

impl DefaultServiceHandler for Services {
    type Error = io::Error;

    fn handle(
        &self,
        name: &NamedNode,
        pattern: &GraphPattern,
        base_iri: Option<&Iri<String>>,
    ) -> io::Result<QuerySolutionIter<'static>> {
        if !self.is_allowed {
            return Err(io::Error::other(Forbidden::Without { what: "SERVICE", flag: "--allow-service" }));
        }
        // The path of a query's file is no business of the endpoint's.
        let base_iri = base_iri.filter(|base| base.scheme() != "file").cloned();
        let query = Query::Select { dataset: None, pattern: pattern.clone(), base_iri }.to_string();
        let mut variables = Vec::new();
        pattern.on_in_scope_variable(|variable| variables.push(variable.clone()));
        variables.sort();
        variables.dedup();
        let name = name.clone();
        let reply = http::send(name.as_str(), RESULTS, Some(&query));
        let rows = reply.and_then(|reply| results::read(&reply.media_type, reply.body, variables.clone()));
        let located = move |cause| io::Error::other(format!("SERVICE {name}: {cause}"));
        let rows = rows.map_err(&located)?;
        let rows = rows.map(move |row| {
            row.map_err(|cause| oxigraph::sparql::QueryEvaluationError::Service(located(cause).into()))
        });
        Ok(QuerySolutionIter::from_tuples(variables.into(), rows))
    }
}

/// The loader for documents on the web.
pub fn fetch(iri: &NamedNode) -> Document {
    let reply = http::send(iri.as_str(), RDF, None).map_err(|cause| format!("LOAD {iri}: {cause}"))?;
    let input = RdfInput::reader(iri.to_string(), reply.body).with_base_iri(reply.iri);
    // Servers often send a wrong media type, so the content decides. Only N3 cannot be told from its content. And all
    // formats but XML are UTF-8, whatever charset a server adds.
    Ok(match (RdfFormat::from_media_type(&reply.media_type), reply.charset) {
        (Some(RdfFormat::N3), _) => input.with_format(RdfFormat::N3),
        (Some(RdfFormat::RdfXml), Some(charset)) => input.with_encoding(charset),
        _ => input,
    })
}

/// What follows `file:`, if that is the IRI's scheme.
pub fn after_file_scheme(iri: &NamedNode) -> Option<&str> {
    iri.as_str()
        .split_once(':')
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("file"))
        .map(|(_, rest)| rest)
}

/// The loader for documents on the web and for `file:` IRIs, in the forms of RFC 8089.
pub fn fetch_or_open(iri: &NamedNode) -> Document {
    let Some(rest) = after_file_scheme(iri) else { return fetch(iri) };
    let path = match rest.strip_prefix("//").map(|rest| rest.split_at(rest.find('/').unwrap_or(rest.len()))) {
        Some((host, path)) if host.is_empty() || host.eq_ignore_ascii_case("localhost") => path,
        // `file://data/a.ttl` names a host, but is a common way to write a relative path.
        Some(_) => &rest[2..],
        None => rest,
    };
    let path = if cfg!(windows) { path.trim_start_matches('/') } else { path };
    Ok(RdfInput::file(&*percent_encoding::percent_decode_str(path).decode_utf8()?))
}
