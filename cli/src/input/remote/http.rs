//! One HTTP request, with its redirects and its retries.

use std::io::{self, Read};
use std::time::{Duration, SystemTime};

use oxiri::Iri;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ureq::http::{Request, Response, StatusCode, Uri, header};
use ureq::{Body, BodyReader};

use super::proxy;

const MAX_REDIRECTS: usize = 10;
const MAX_RETRIES: usize = 5;
/// A server that asks for a longer wait than this gets no retry.
const MAX_WAIT: Duration = Duration::from_secs(120);

/// A response that is a success, and is not marked as partial.
pub struct Reply {
    /// The last IRI that was asked for.
    pub iri: String,
    pub media_type: String,
    pub charset: Option<String>,
    /// It fails if the response ends before its declared end.
    pub body: BodyReader<'static>,
}

/// Sends a GET, or a POST of a form with this `query`.
pub fn send(iri: &str, accept: &str, query: Option<&str>) -> io::Result<Reply> {
    let mut form = query
        .map(|query| form_urlencoded::Serializer::new(String::new()).append_pair("query", query).finish());
    let (mut iri, mut redirects, mut retries) = (Iri::parse_unchecked(iri.to_owned()), 0, 0);
    loop {
        let response = send_once(&iri, accept, form.as_deref())?;
        match (response.status().as_u16(), text_of(&response, "location"), retry_after(&response)) {
            (301..=303 | 307 | 308, ..) if redirects == MAX_REDIRECTS => {
                return Err(io::Error::other(format!("it redirects more than {MAX_REDIRECTS} times")));
            }
            (status @ (301..=303 | 307 | 308), Some(location), _) => {
                let invalid = |cause| io::Error::other(format!("it redirects to {location:?}: {cause}"));
                iri = iri.resolve(&location.replace(' ', "%20")).map_err(invalid)?;
                // Browsers also drop the body after 301 and 302, but an endpoint that has moved still needs the query.
                form.take_if(|_| status == 303);
                redirects += 1;
            }
            (429 | 503, _, Some(wait)) if retries < MAX_RETRIES && wait <= MAX_WAIT => {
                std::thread::sleep(wait);
                retries += 1;
            }
            _ => return accepted(iri.into_inner(), response),
        }
    }
}

fn send_once(iri: &Iri<String>, accept: &str, form: Option<&str>) -> io::Result<Response<Body>> {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
    if !["http", "https"].iter().any(|scheme| iri.scheme().eq_ignore_ascii_case(scheme)) {
        return Err(io::Error::other(format!("only http: and https: are requested, and not <{iri}>")));
    }
    let address = utf8_percent_encode(iri.split('#').next().unwrap_or_default(), ESCAPED).to_string();
    let uri: Uri = address.parse().map_err(io::Error::other)?;
    let (agent, request) =
        (proxy::agent_for(&uri)?, Request::builder().uri(uri).header(header::ACCEPT, accept));
    let response = match form {
        Some(form) => {
            let request =
                request.method("POST").header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
            agent.run(request.body(form).map_err(io::Error::other)?)
        }
        None => agent.run(request.body(()).map_err(io::Error::other)?),
    };
    response.map_err(|cause| {
        let remedy = if cause.to_string().contains("UnknownIssuer") {
            "; name its authority's file in SSL_CERT_FILE"
        } else {
            ""
        };
        io::Error::other(format!("{cause}{remedy}"))
    })
}

fn text_of(response: &Response<Body>, header: &str) -> Option<String> {
    response.headers().get(header).map(|value| String::from_utf8_lossy(value.as_bytes()).trim().to_owned())
}

/// The wait that `Retry-After` asks for, in seconds or as a date.
fn retry_after(response: &Response<Body>) -> Option<Duration> {
    let value = text_of(response, "retry-after")?;
    let until = |date: SystemTime| date.duration_since(SystemTime::now()).unwrap_or_default();
    value.parse().map(Duration::from_secs).or_else(|_| httpdate::parse_http_date(&value).map(until)).ok()
}

/// Why the body of a success is not the whole answer. Virtuoso says so only in headers.
fn partial_because(response: &Response<Body>) -> Option<String> {
    if let Some(rows) = text_of(response, "x-sparql-maxrows") {
        return Some(format!("it gives at most {rows} rows"));
    }
    match text_of(response, "x-sql-state") {
        Some(state) if state != "00000" => Some(text_of(response, "x-sql-message").unwrap_or(state)),
        _ => (response.status() == StatusCode::PARTIAL_CONTENT).then(|| response.status().to_string()),
    }
}

fn accepted(iri: String, response: Response<Body>) -> io::Result<Reply> {
    let status = response.status();
    if !status.is_success() {
        let mut start = Vec::new();
        let _ = response.into_body().into_reader().take(300).read_to_end(&mut start);
        return Err(io::Error::other(format!(
            "it answers {status}: {}",
            String::from_utf8_lossy(&start).trim()
        )));
    }
    if let Some(cause) = partial_because(&response) {
        return Err(io::Error::other(format!(
            "it marks its answer as partial ({cause}); ask it for less at a time"
        )));
    }
    let body = response.into_body();
    let media_type = body.mime_type().unwrap_or_default().trim().to_ascii_lowercase();
    let charset = body.charset().map(|charset| charset.trim_matches('"').to_owned());
    Ok(Reply { iri, media_type, charset, body: body.into_reader() })
}
