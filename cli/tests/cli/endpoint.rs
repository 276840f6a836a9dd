//! A server on the loopback address that answers as a test tells it to, over HTTP or HTTPS.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use rustls::pki_types::PrivateKeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

#[derive(Clone, Debug)]
pub struct Request {
    /// The first line and the headers, as they were sent.
    pub head: String,
    pub target: String,
    /// The `query` of its form, if any.
    pub query: String,
}

pub struct Endpoint {
    pub iri: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

/// A whole response. `headers` has a line end after each.
pub fn response(status: u16, headers: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let length = body.as_ref().len();
    [
        format!("HTTP/1.1 {status} Status\r\nConnection: close\r\nContent-Length: {length}\r\n{headers}\r\n")
            .as_bytes(),
        body.as_ref(),
    ]
    .concat()
}

fn read_request(stream: impl Read) -> io::Result<Request> {
    let (mut stream, mut head) = (BufReader::new(stream), String::new());
    while stream.read_line(&mut head)? > 2 {}
    let length =
        head.to_lowercase().lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    stream.read_exact(&mut body)?;
    let query =
        form_urlencoded::parse(&body).find(|(name, _)| name == "query").map(|(_, query)| query.into_owned());
    Ok(Request {
        target: head.split(' ').nth(1).unwrap_or_default().to_owned(),
        query: query.unwrap_or_default(),
        head,
    })
}

impl Endpoint {
    pub fn start(respond: impl FnMut(&Request) -> Vec<u8> + Send + 'static) -> Self {
        Self::listen(None, respond)
    }

    /// Also gives its certificate, in PEM, which no authority has signed.
    pub fn start_secure(respond: impl FnMut(&Request) -> Vec<u8> + Send + 'static) -> (Self, String) {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let key = PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into());
        #[allow(deprecated, reason = "it is the provider that the binary is built with")]
        let config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(vec![made.cert.der().clone()], key).unwrap();
        (Self::listen(Some(Arc::new(config)), respond), made.cert.pem())
    }

    fn listen(
        tls: Option<Arc<ServerConfig>>,
        mut respond: impl FnMut(&Request) -> Vec<u8> + Send + 'static,
    ) -> Self {
        let (listener, requests) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Mutex::new(Vec::new())));
        let iri =
            format!("http{}://{}", if tls.is_some() { "s" } else { "" }, listener.local_addr().unwrap());
        let log = Arc::clone(&requests);
        let mut answer = move |request: Request| {
            log.lock().unwrap().push(request.clone());
            respond(&request)
        };
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let _ = match &tls {
                    None => read_request(&stream).and_then(|request| stream.write_all(&answer(request))),
                    Some(tls) => {
                        let mut stream =
                            StreamOwned::new(ServerConnection::new(Arc::clone(tls)).unwrap(), stream);
                        read_request(&mut stream).and_then(|request| stream.write_all(&answer(request)))
                    }
                };
            }
        });
        Self { iri, requests }
    }

    /// The requests since the last call.
    pub fn take_requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}
