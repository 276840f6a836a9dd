//! The route of a request: direct, or through the proxy that the environment names, as curl reads that.
//!
//! An `https:` request goes through a tunnel, which ureq makes. It would make one for `http:` too, and most proxies
//! refuse that. So [`ForwardProxy`] sends those requests to the proxy itself, with their whole IRI as the target.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use ureq::config::{Config, ConfigBuilder};
use ureq::http::Uri;
use ureq::http::uri::Scheme;
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use ureq::typestate::AgentScope;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, DefaultConnector, NextTimeout, Transport,
};
use ureq::{Agent, Error, Proxy};

/// The first of these variables that has a value.
fn variable(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.trim().is_empty()))
}

/// The agent for an `http:` or `https:` address. It is kept, with its connections, for the next request.
pub fn agent_for(uri: &Uri) -> io::Result<Agent> {
    static AGENTS: Mutex<BTreeMap<Option<bool>, Agent>> = Mutex::new(BTreeMap::new());
    let is_secure = uri.scheme() == Some(&Scheme::HTTPS);
    let proxy = proxy_for(uri, is_secure)?;
    let (route, mut agents) =
        (proxy.as_ref().map(|_| is_secure), AGENTS.lock().unwrap_or_else(PoisonError::into_inner));
    if let Some(agent) = agents.get(&route) {
        return Ok(agent.clone());
    }
    let agent = match proxy {
        None => config()?.build().into(),
        Some((address, _)) if is_secure => {
            config()?.proxy(Some(Proxy::new(&address).map_err(io::Error::other)?)).build().into()
        }
        Some((_, proxy)) => {
            // Only the first request of a connection is rewritten.
            let config = config()?.max_idle_connections(0).max_idle_connections_per_host(0).build();
            Agent::with_parts(config, ForwardProxy(proxy.clone()), ForwardProxy(proxy))
        }
    };
    Ok(agents.entry(route).or_insert(agent).clone())
}

/// The proxy's address as it was given, and as it was read.
fn proxy_for(uri: &Uri, is_secure: bool) -> io::Result<Option<(String, Intercept)>> {
    // `HTTP_PROXY` is not read, since a web server sets it for its programs from a header of the request.
    let own = if is_secure { variable(&["https_proxy", "HTTPS_PROXY"]) } else { variable(&["http_proxy"]) };
    let exceptions = variable(&["no_proxy", "NO_PROXY"]).unwrap_or_default();
    let Some(address) = own.or_else(|| variable(&["all_proxy", "ALL_PROXY"])) else { return Ok(None) };
    let through = |address: &str, exceptions: &str| {
        Matcher::builder().all(address).no(exceptions).build().intercept(uri)
    };
    if exceptions.trim() == "*" || through("proxy", &exceptions).is_none() {
        return Ok(None);
    }
    match through(&address, "") {
        Some(proxy) if matches!(proxy.uri().scheme_str(), Some("http" | "https")) => {
            Ok(Some((address, proxy)))
        }
        _ => Err(io::Error::other(
            "the environment names a proxy that is not http: or https:; list this host in no_proxy",
        )),
    }
}

fn config() -> io::Result<ConfigBuilder<AgentScope>> {
    #[allow(
        deprecated,
        reason = "the other provider, which adds post-quantum ciphers, takes minutes to build"
    )]
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
    Ok(Agent::config_builder()
        .tls_config(tls.root_certs(authorities()?).build())
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .timeout_connect(Some(Duration::from_secs(30)))
        .user_agent(concat!("sparpath/", env!("CARGO_PKG_VERSION"))))
}

/// The authorities in `SSL_CERT_FILE`, or else Mozilla's.
fn authorities() -> io::Result<RootCerts> {
    let Some(file) = variable(&["SSL_CERT_FILE"]) else { return Ok(RootCerts::WebPki) };
    let unusable =
        |cause: &dyn std::fmt::Display| io::Error::other(format!("SSL_CERT_FILE, {file}: {cause}"));
    let (text, mut certificates) = (std::fs::read(&file).map_err(|cause| unusable(&cause))?, Vec::new());
    for item in ureq::tls::parse_pem(&text) {
        if let PemItem::Certificate(certificate) = item.map_err(|cause| unusable(&cause))? {
            certificates.push(certificate);
        }
    }
    if certificates.is_empty() {
        return Err(unusable(&"it holds no certificate in PEM"));
    }
    Ok(RootCerts::new_with_certs(&certificates))
}

/// Connects to a proxy in the place of each host.
#[derive(Debug)]
struct ForwardProxy(Intercept);

impl Resolver for ForwardProxy {
    fn resolve(&self, _: &Uri, config: &Config, timeout: NextTimeout) -> Result<ResolvedSocketAddrs, Error> {
        DefaultResolver::default().resolve(self.0.uri(), config, timeout)
    }
}

impl Connector for ForwardProxy {
    type Out = AbsoluteForm;

    fn connect(&self, details: &ConnectionDetails<'_>, _: Option<()>) -> Result<Option<AbsoluteForm>, Error> {
        let to_proxy = ConnectionDetails {
            uri: self.0.uri(),
            addrs: details.addrs.clone(),
            current_time: Arc::clone(&details.current_time),
            run_connector: Arc::clone(&details.run_connector),
            register_shutdown: Arc::clone(&details.register_shutdown),
            ..*details
        };
        let host = details.uri.authority().and_then(|authority| authority.as_str().rsplit('@').next());
        let credentials = self.0.basic_auth().and_then(|value| value.to_str().ok());
        let header = credentials.map(|value| format!("Proxy-Authorization: {value}\r\n")).unwrap_or_default();
        let additions = Some((format!("http://{}", host.unwrap_or_default()), header));
        Ok(DefaultConnector::default()
            .connect(&to_proxy, None)?
            .map(|transport| AbsoluteForm { transport, additions }))
    }
}

/// A connection that turns its request's target into the absolute form of RFC 9112, section 3.2.2.
#[derive(Debug)]
struct AbsoluteForm {
    transport: Box<dyn Transport>,
    /// What goes before the target, and after the request's first line. `None` once that was sent.
    additions: Option<(String, String)>,
}

impl Transport for AbsoluteForm {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.transport.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let Some((origin, header)) = self.additions.take() else {
            return self.transport.transmit_output(amount, timeout);
        };
        let (output, mut head) = (self.buffers().output(), Vec::new());
        let mut rest = &output[..amount];
        for (end, addition) in [(b' ', origin), (b'\n', header)] {
            let (part, after) =
                rest.split_at(rest.iter().position(|byte| *byte == end).map_or(0, |at| at + 1));
            head.extend(part.iter().chain(addition.as_bytes()));
            rest = after;
        }
        head.extend(rest);
        for part in head.chunks(output.len()) {
            self.buffers().output()[..part.len()].copy_from_slice(part);
            self.transport.transmit_output(part.len(), timeout)?;
        }
        Ok(())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.transport.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        false
    }
}
