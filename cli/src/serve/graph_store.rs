//! Reads a request of the SPARQL 1.1 Graph Store Protocol.

use std::io::Write;

use http_body_util::{BodyExt, Full};
use hyper::Method;
use hyper::body::Bytes;
use hyper::header::CONTENT_TYPE;
use hyper::http::request::Parts;
use mediatype::{MediaType, ReadParams, names};
use oxigraph::io::RdfFormat;
use oxigraph::model::{BlankNode, NamedNode};
use tempfile::{NamedTempFile, TempPath};

use super::protocol::{bad, parameters};
use super::wire::{Document, Failure, Graph, GraphAction, GraphChange};

const PATH: &str = "/store";
/// Clients send these when they are not told a type.
const UNTYPED: [&str; 2] = ["application/octet-stream", "application/x-www-form-urlencoded"];

pub fn serves(path: &str) -> bool {
    path.strip_prefix(PATH).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// The graph that a request names. Only a `POST` may name none.
pub fn graph(request: &Parts, host: &str) -> Result<Option<Graph>, Failure> {
    let named = |iri: String| match NamedNode::new(&iri) {
        Ok(_) => Ok(Graph::Named(iri)),
        Err(cause) => Err(bad(format_args!("the graph <{iri}> is no absolute IRI: {cause}"))),
    };
    let (path, mut graphs) = (request.uri.path(), Vec::new());
    if path != PATH {
        graphs.push(named(format!("http://{host}{path}"))?);
    }
    for (name, value) in parameters(request.uri.query().unwrap_or_default().as_bytes())? {
        match &*name {
            "graph" => graphs.push(named(value)?),
            "default" => graphs.push(Graph::Default),
            _ => (),
        }
    }
    match graphs.len() {
        0 if request.method == Method::POST => Ok(None),
        1 => Ok(graphs.pop()),
        _ => Err(bad("name one graph: /store?default, or /store?graph=IRI")),
    }
}

/// What a `PUT`, a `POST` or a `DELETE` asks for, and the files that hold its documents for the worker.
pub async fn change(
    request: &Parts,
    graph: Option<Graph>,
    body: Vec<u8>,
    host: &str,
) -> Result<(GraphChange, Vec<TempPath>), Failure> {
    let (action, parts) = match request.method {
        Method::DELETE => (GraphAction::Drop, Vec::new()),
        Method::PUT => (GraphAction::Replace, parts(request, body).await?),
        _ => (GraphAction::Add, parts(request, body).await?),
    };
    let saved = parts.iter().map(|(content_type, bytes)| save(content_type.as_deref(), bytes));
    let (documents, files): (Vec<_>, _) = saved.collect::<Result<_, _>>()?;
    let base = format!("http://{host}{PATH}");
    let is_dataset =
        documents.iter().any(|document| document.format().is_some_and(RdfFormat::supports_datasets));
    let new = || Graph::Named(format!("{base}/{}", BlankNode::default().as_str()));
    let graph = graph.or_else(|| (!is_dataset).then(new));
    Ok((GraphChange { action, graph, documents, base }, files))
}

/// The body, or each part of a form, with its content type.
async fn parts(request: &Parts, body: Vec<u8>) -> Result<Vec<(Option<String>, Bytes)>, Failure> {
    let content_type =
        request.headers.get(CONTENT_TYPE).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let Some(boundary) = content_type.as_ref().and_then(|text| multer::parse_boundary(text).ok()) else {
        return Ok(vec![(content_type, body.into())]);
    };
    let (mut form, mut parts) =
        (multer::Multipart::new(Full::<Bytes>::from(body).into_data_stream(), boundary), Vec::new());
    while let Some(part) = form.next_field().await.map_err(bad)? {
        parts.push((part.content_type().map(ToString::to_string), part.bytes().await.map_err(bad)?));
    }
    if parts.is_empty() { Err(bad("the form has no parts")) } else { Ok(parts) }
}

fn save(content_type: Option<&str>, bytes: &[u8]) -> Result<(Document, TempPath), Failure> {
    let unsupported = || {
        Failure::new(
            415,
            "send an RDF format, such as text/turtle, application/n-triples or application/rdf+xml",
        )
    };
    let given = content_type.map(MediaType::parse).transpose().map_err(|_| unsupported())?;
    let charset =
        given.as_ref().and_then(|given| Some(given.get_param(names::CHARSET)?.unquoted_str().into_owned()));
    let media_type = given
        .map(|given| given.essence().to_string().to_lowercase())
        .filter(|name| !UNTYPED.contains(&&**name));
    if media_type.as_ref().is_some_and(|name| RdfFormat::from_media_type(name).is_none()) {
        return Err(unsupported());
    }
    let file =
        NamedTempFile::with_prefix("sparpath-").and_then(|mut file| file.write_all(bytes).map(|()| file));
    let file = file.map_err(|cause| Failure::new(500, cause))?.into_temp_path();
    Ok((Document { path: file.to_path_buf(), media_type, charset }, file))
}
