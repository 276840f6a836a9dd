//! Reads a request of the SPARQL 1.1 Protocol.

use hyper::Method;
use hyper::header::CONTENT_TYPE;
use hyper::http::request::Parts;
use mediatype::{MediaType, ReadParams, names};
use oxigraph::model::NamedNode;
use percent_encoding::percent_decode;

use super::wire::{Failure, Operation, RequestedDataset};

/// What a request asks for.
pub enum ProtocolRequest {
    Description,
    Query(Operation),
    Update(Operation),
}

pub fn bad(cause: impl std::fmt::Display) -> Failure {
    Failure::new(400, cause)
}

fn text(bytes: Vec<u8>) -> Result<String, Failure> {
    String::from_utf8(bytes).map_err(|_| bad("the request is not UTF-8"))
}

pub fn parameters(form: &[u8]) -> Result<Vec<(String, String)>, Failure> {
    // The parser would put U+FFFD for a bad byte.
    text(percent_decode(form).collect())?;
    Ok(form_urlencoded::parse(form).into_owned().collect())
}

/// The path is `/query`, `/update` or `/sparql`. `base` is the IRI of the endpoint.
pub fn read(request: &Parts, body: Vec<u8>, base: String) -> Result<ProtocolRequest, Failure> {
    let (path, is_post) = (request.uri.path(), request.method == Method::POST);
    let mut all = parameters(request.uri.query().unwrap_or_default().as_bytes())?;
    if is_post {
        let content_type =
            request.headers.get(CONTENT_TYPE).and_then(|value| MediaType::parse(value.to_str().ok()?).ok());
        let is_utf8 = |media_type: &MediaType<'_>| {
            media_type.get_param(names::CHARSET).is_none_or(|charset| {
                ["utf-8", "utf8", "us-ascii"].contains(&&*charset.unquoted_str().to_lowercase())
            })
        };
        let is_utf8 = content_type.as_ref().is_some_and(is_utf8);
        match content_type.map(|media_type| media_type.essence().to_string().to_lowercase()).as_deref() {
            // A form is ASCII, whatever charset a client adds.
            Some("application/x-www-form-urlencoded") => all.extend(parameters(&body)?),
            Some("application/sparql-query") if is_utf8 => all.push(("query".to_owned(), text(body)?)),
            Some("application/sparql-update") if is_utf8 => all.push(("update".to_owned(), text(body)?)),
            _ => {
                return Err(Failure::new(
                    415,
                    "send application/sparql-query, application/sparql-update or application/x-www-form-urlencoded, in UTF-8",
                ));
            }
        }
    }
    let mut take =
        |name: &str| all.extract_if(.., |(key, _)| key == name).map(|(_, value)| value).collect::<Vec<_>>();
    let (mut queries, mut updates) = (take("query"), take("update"));
    let mut operation = |text: String, names: [&str; 2], union: &str| {
        let is_union = take(union).iter().any(|value| !matches!(&**value, "false" | "0"));
        let graphs =
            names.map(|name| take(name).into_iter().filter(|iri| !iri.is_empty()).collect::<Vec<_>>());
        graphs.iter().flatten().try_for_each(|iri| {
            NamedNode::new(iri)
                .map(drop)
                .map_err(|cause| bad(format_args!("the graph <{iri}> is no absolute IRI: {cause}")))
        })?;
        let [default, named] = graphs;
        let dataset = match (default.is_empty() && named.is_empty(), is_union) {
            (true, _) => is_union.then_some(RequestedDataset::Union),
            (false, false) => Some(RequestedDataset::Graphs { default, named }),
            (false, true) => return Err(bad(format_args!("a request with {union} names no graphs"))),
        };
        Ok(Operation { text: text.trim_start_matches('\u{feff}').to_owned(), base: base.clone(), dataset })
    };
    match (queries.pop(), updates.pop()) {
        _ if !queries.is_empty() || !updates.is_empty() => {
            Err(bad("a request holds one query or one update"))
        }
        (Some(_), Some(_)) => Err(bad("a request holds one query or one update")),
        (None, None) if is_post => Err(bad("the request holds no `query` and no `update`")),
        (None, None) => Ok(ProtocolRequest::Description),
        (Some(_), None) if path == "/update" => Err(bad("send a query to /query or /sparql")),
        (Some(query), None) => {
            operation(query, ["default-graph-uri", "named-graph-uri"], "union-default-graph")
                .map(ProtocolRequest::Query)
        }
        (None, Some(_)) if path == "/query" => Err(bad("send an update to /update or /sparql")),
        (None, Some(_)) if !is_post => Err(Failure::new(405, "an update is sent with POST")),
        (None, Some(update)) => {
            operation(update, ["using-graph-uri", "using-named-graph-uri"], "using-union-graph")
                .map(ProtocolRequest::Update)
        }
    }
}
