//! Dispatches each HTTP request by its path and method, and builds its response.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode, Version};
use percent_encoding::{CONTROLS, utf8_percent_encode};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use super::access::{Access, Caller};
use super::graph_store;
use super::pages::{self, Capabilities};
use super::pool::Pool;
use super::protocol::{self, ProtocolRequest};
use super::wire::{Change, Failure, Graph, Question};
use crate::input::args::ServeArguments;
use crate::output::escape::escape_controls_in_lines;

type Response = hyper::Response<UnsyncBoxBody<Bytes, Failure>>;

const METHODS: &str = "GET, HEAD, POST, OPTIONS";
const STORE_METHODS: &str = "GET, HEAD, PUT, POST, DELETE, OPTIONS";
const PAGE_METHODS: &str = "GET, HEAD, OPTIONS";
/// Where the page sends its own requests. Those may change in any release.
const PAGE_API: &str = "/page/ask";
const WARNING: &str = "sparpath-warning";
const MAX_WARNINGS: usize = 5;
/// For so long, the rest of a refused body is read and thrown away.
const DRAIN: Duration = Duration::from_secs(5);

pub struct Server {
    access: Access,
    capabilities: Capabilities,
    max_body: u64,
    pool: Arc<Pool>,
}

fn set(response: &mut Response, name: impl header::IntoHeaderName, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        response.headers_mut().append(name, value);
    }
}

fn whole(status: u16, content_type: Option<&str>, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()).map_err(|never| match never {}).boxed_unsync());
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    content_type.iter().for_each(|content_type| set(&mut response, header::CONTENT_TYPE, content_type));
    response
}

fn refusal(Failure { status, message }: Failure) -> Response {
    let mut response =
        whole(status, Some("text/plain; charset=utf-8"), escape_controls_in_lines(&message) + "\n");
    if status == 401 {
        set(&mut response, header::WWW_AUTHENTICATE, "Bearer");
    }
    response
}

fn is_endpoint(path: &str) -> bool {
    matches!(path, "/query" | "/update" | "/sparql")
}

fn methods(path: &str) -> &'static str {
    match () {
        () if graph_store::serves(path) => STORE_METHODS,
        () if is_endpoint(path) => METHODS,
        () if path == PAGE_API => "POST, OPTIONS",
        () => PAGE_METHODS,
    }
}

fn accepted(request: &Parts) -> String {
    Vec::from_iter(request.headers.get_all(header::ACCEPT).iter().filter_map(|value| value.to_str().ok()))
        .join(",")
}

impl Server {
    pub fn new(arguments: &ServeArguments, access: Access, pool: Arc<Pool>) -> Self {
        let capabilities = Capabilities {
            updates: arguments.allow_update,
            services: arguments.allow_service,
            union_default_graph: arguments.union_default_graph,
        };
        Self { access, capabilities, max_body: arguments.max_body, pool }
    }

    pub async fn respond(self: Arc<Self>, request: Request<Incoming>) -> Result<Response, Infallible> {
        let (request, mut body) = request.into_parts();
        let mut response = match self.access.admit(&request) {
            Err(failure) => refusal(failure),
            Ok(caller) => {
                let mut response = self.route(&request, &mut body, &caller).await.unwrap_or_else(refusal);
                if response.status() == StatusCode::METHOD_NOT_ALLOWED
                    || request.method == Method::OPTIONS && response.status().is_success()
                {
                    set(&mut response, header::ALLOW, methods(request.uri.path()));
                }
                if let Some(origin) = caller.origin {
                    response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
                    set(&mut response, header::ACCESS_CONTROL_ALLOW_METHODS, methods(request.uri.path()));
                    set(
                        &mut response,
                        header::ACCESS_CONTROL_ALLOW_HEADERS,
                        "Accept, Content-Type, Authorization, *",
                    );
                    set(
                        &mut response,
                        header::ACCESS_CONTROL_EXPOSE_HEADERS,
                        &format!("{WARNING}, location"),
                    );
                }
                response
            }
        };
        if !body.is_end_stream() && !request.headers.contains_key(header::EXPECT) {
            // Many clients read no response until they have sent all of the body.
            tokio::spawn(timeout(DRAIN, async move { while let Some(Ok(_)) = body.frame().await {} }));
        }
        set(&mut response, header::VARY, "Accept, Origin");
        set(&mut response, header::X_CONTENT_TYPE_OPTIONS, "nosniff");
        set(&mut response, header::CONTENT_SECURITY_POLICY, pages::POLICY);
        Ok(response)
    }

    async fn route(
        &self,
        request: &Parts,
        body: &mut Incoming,
        caller: &Caller,
    ) -> Result<Response, Failure> {
        let path = request.uri.path();
        match (&request.method, pages::file(path, &self.pool.prefixes)) {
            (&Method::GET | &Method::HEAD | &Method::PUT | &Method::POST | &Method::DELETE, _)
                if graph_store::serves(path) =>
            {
                self.graph_store(request, body, caller).await
            }
            (&Method::POST, _) if path == PAGE_API => {
                let slot = self.pool.take_slot()?;
                let asked = serde_json::from_slice(&self.read(body).await?).map_err(protocol::bad)?;
                self.answer(request, slot, Question::Page(asked, format!("http://{}/query", caller.host)))
                    .await
            }
            (_, None) if !is_endpoint(path) && path != PAGE_API && !graph_store::serves(path) => {
                Err(Failure::new(
                    404,
                    "there is nothing here; the endpoints are /query, /update, /sparql and /store",
                ))
            }
            (&Method::OPTIONS, _) => Ok(whole(204, None, "")),
            (&Method::GET | &Method::HEAD, Some((content_type, content))) => {
                Ok(whole(200, Some(content_type), content))
            }
            (&Method::GET | &Method::HEAD | &Method::POST, None) if is_endpoint(path) => {
                self.endpoint(request, body, caller).await
            }
            (method, _) => Err(Failure::new(405, format_args!("{path} takes no {method}"))),
        }
    }

    async fn read(&self, body: &mut Incoming) -> Result<Vec<u8>, Failure> {
        let too_large = || {
            Failure::new(
                413,
                format_args!(
                    "a request holds at most {}; raise --max-body",
                    bytesize::ByteSize(self.max_body)
                ),
            )
        };
        if body.size_hint().lower() > self.max_body {
            return Err(too_large());
        }
        match timeout(
            self.pool.patience(),
            Limited::new(body, self.max_body.try_into().unwrap_or(usize::MAX)).collect(),
        )
        .await
        {
            Ok(Ok(collected)) => Ok(collected.to_bytes().into()),
            Ok(Err(cause)) if cause.is::<LengthLimitError>() => Err(too_large()),
            Ok(Err(cause)) => Err(Failure::new(400, cause)),
            Err(_) => Err(Failure::new(408, "the body did not arrive in time")),
        }
    }

    async fn endpoint(
        &self,
        request: &Parts,
        body: &mut Incoming,
        caller: &Caller,
    ) -> Result<Response, Failure> {
        // Taken first, so that it also bounds the bodies in memory.
        let slot = self.pool.take_slot()?;
        let iri = format!("http://{}{}", caller.host, request.uri.path());
        match protocol::read(request, self.read(body).await?, iri.clone())? {
            ProtocolRequest::Description => self
                .capabilities
                .describe(&iri, &accepted(request))
                .map(|(content_type, content)| whole(200, Some(&content_type), content)),
            ProtocolRequest::Update(update) => {
                self.access.admit_write(request, caller)?;
                Arc::clone(&self.pool)
                    .update(slot, Change::Update(update))
                    .await
                    .map(|_| whole(204, None, ""))
            }
            ProtocolRequest::Query(query) => self.answer(request, slot, Question::Query(query)).await,
        }
    }

    async fn graph_store(
        &self,
        request: &Parts,
        body: &mut Incoming,
        caller: &Caller,
    ) -> Result<Response, Failure> {
        let graph = match graph_store::graph(request, &caller.host)? {
            Some(graph) if request.method.is_safe() => {
                return self.answer(request, self.pool.take_slot()?, Question::Graph(graph)).await;
            }
            graph => graph,
        };
        self.access.admit_write(request, caller)?;
        let (slot, is_named) = (self.pool.take_slot()?, graph.is_some());
        let (change, _files) =
            graph_store::change(request, graph, self.read(body).await?, &caller.host).await?;
        let location = if let (Some(Graph::Named(iri)), false) = (&change.graph, is_named) {
            Some(iri.clone())
        } else {
            None
        };
        let is_new = Arc::clone(&self.pool).update(slot, Change::Graph(change)).await?;
        let mut response = whole(if is_new { 201 } else { 204 }, None, "");
        location.iter().for_each(|iri| set(&mut response, header::LOCATION, iri));
        Ok(response)
    }

    async fn answer(
        &self,
        request: &Parts,
        slot: OwnedSemaphorePermit,
        question: Question,
    ) -> Result<Response, Failure> {
        // HTTP/1.0 cannot tell a body that is cut off from one that has ended.
        let (head, body, interest) = Arc::clone(&self.pool)
            .query(slot, question, accepted(request), request.version != Version::HTTP_10)
            .await?;
        let body = body.map_frame(move |frame| {
            let _kept_as_long_as_the_body = &interest;
            frame
        });
        let mut response = Response::new(body.boxed_unsync());
        set(&mut response, header::CONTENT_TYPE, &head.media_type);
        head.length.iter().for_each(|length| set(&mut response, header::CONTENT_LENGTH, &length.to_string()));
        for warning in head.warnings.iter().filter(|warning| warning.len() < 1000).take(MAX_WARNINGS) {
            const ESCAPED: &percent_encoding::AsciiSet = &CONTROLS.add(b'%').add(b',');
            set(
                &mut response,
                HeaderName::from_static(WARNING),
                &utf8_percent_encode(warning, ESCAPED).to_string(),
            );
        }
        Ok(response)
    }
}
