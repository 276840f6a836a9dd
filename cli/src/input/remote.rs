//! The HTTP client for `SERVICE` and `LOAD`, which the library leaves to its caller.

use std::error::Error;
use std::io::{self, Read};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use oxigraph::io::RdfFormat;
use oxigraph::model::NamedNode;
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsParser};
use oxigraph::sparql::{DefaultServiceHandler, QueryResults, QuerySolutionIter};
use oxiri::Iri;
use spargebra::Query;
use spargebra::algebra::GraphPattern;
use sparpath::RdfInput;
use ureq::http::{Response, header};
use ureq::tls::TlsConfig;
use ureq::{Agent, Body};

const RESULTS: &str = "application/sparql-results+json, application/sparql-results+xml;q=0.9";
const RDF: &str = "application/n-triples, text/turtle, application/rdf+xml;q=0.9, application/n-quads;q=0.8, application/trig;q=0.8, application/ld+json;q=0.7, */*;q=0.1";

/// What the server does not allow.
#[derive(Debug, thiserror::Error)]
pub enum Forbidden {
    #[error("this server allows no {what}; start it with {flag}")]
    Without { what: &'static str, flag: &'static str },
    #[error("the server loads no files; use `sparpath update` for that")]
    Files,
}

fn agent() -> &'static Agent {
    static AGENT: OnceLock<Agent> = OnceLock::new();
    AGENT.get_or_init(|| {
        #[allow(
            deprecated,
            reason = "the other provider, which adds post-quantum ciphers, takes minutes to build"
        )]
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .http_status_as_error(false)
            .timeout_connect(Some(Duration::from_secs(30)));
        config.user_agent(concat!("sparpath/", env!("CARGO_PKG_VERSION"))).build().into()
    })
}

/// The media type and the body of a response that is a success.
fn received(response: Result<Response<Body>, ureq::Error>) -> io::Result<(String, impl Read + use<>)> {
    let response = response.map_err(|cause| io::Error::other(cause.to_string()))?;
    let (status, media_type) =
        (response.status(), response.body().mime_type().unwrap_or_default().to_owned());
    let mut body = response.into_body().into_reader();
    if status.is_success() {
        return Ok((media_type, body));
    }
    let mut start = Vec::new();
    let _ = body.by_ref().take(300).read_to_end(&mut start);
    Err(io::Error::other(format!("it answers {status}: {}", String::from_utf8_lossy(&start).trim())))
}

/// Sends each `SERVICE` to the endpoint that it names, if that is allowed.
pub struct Services {
    pub is_allowed: bool,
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
        let query = Query::Select { dataset: None, pattern: pattern.clone(), base_iri: base_iri.cloned() };
        let ask = || {
            let request = agent().post(name.as_str()).header(header::ACCEPT, RESULTS);
            let (media_type, body) = received(request.send_form([("query", query.to_string())]))?;
            let unknown = || {
                io::Error::other(format!(
                    "it answers with {media_type:?}, which is no format of query results"
                ))
            };
            let format = QueryResultsFormat::from_media_type(&media_type).ok_or_else(unknown)?;
            match QueryResultsParser::from_format(format).for_reader(body)?.into() {
                QueryResults::Solutions(rows) => Ok(rows),
                _ => Err(io::Error::other("it answers with no rows")),
            }
        };
        ask().map_err(|cause| io::Error::other(format!("SERVICE {name}: {cause}")))
    }
}

/// The loader for documents on the web.
pub fn fetch(iri: &NamedNode) -> Result<RdfInput<'static>, Box<dyn Error + Send + Sync>> {
    let response = agent().get(iri.as_str()).header(header::ACCEPT, RDF).call();
    let (media_type, body) = received(response).map_err(|cause| format!("LOAD {iri}: {cause}"))?;
    let input = RdfInput::reader(iri.to_string(), body).with_base_iri(iri.as_str());
    // Servers often send a wrong media type, so the content decides. Only N3 cannot be told from its content.
    Ok(RdfFormat::from_media_type(&media_type)
        .filter(|format| *format == RdfFormat::N3)
        .into_iter()
        .fold(input, RdfInput::with_format))
}

/// The loader for documents on the web and for `file:` IRIs.
pub fn fetch_or_open(iri: &NamedNode) -> Result<RdfInput<'static>, Box<dyn Error + Send + Sync>> {
    let Some(path) = iri.as_str().strip_prefix("file://") else { return fetch(iri) };
    let path =
        percent_encoding::percent_decode_str(if cfg!(windows) { path.trim_start_matches('/') } else { path });
    Ok(RdfInput::file(&*path.decode_utf8()?))
}
