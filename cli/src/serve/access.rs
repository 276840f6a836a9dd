//! Who may read and who may write: the checks for CORS, against DNS rebinding, and of the bearer token.
//!
//! Any page can make a browser send requests here. Such a request carries the page's `Origin`, unless the page has
//! pointed its own host name at this machine, and then it carries that name as its `Host`. Both are checked.

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use hyper::header::{AUTHORIZATION, HOST, HeaderValue, ORIGIN};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use subtle::ConstantTimeEq;

use super::wire::Failure;
use crate::input::args::ServeArguments;
use crate::input::remote::Forbidden;

/// The host names and the origins that are allowed, and what a write needs.
pub struct Access {
    hosts: Vec<String>,
    origins: Vec<String>,
    allows_updates: bool,
    token: Option<String>,
}

/// Where an admitted request comes from.
pub struct Caller {
    /// The host that it asked for, with its port.
    pub host: String,
    /// The origin of the page that sent it, if that is not this server.
    pub origin: Option<HeaderValue>,
    may_update: bool,
}

fn host_name(authority: &str) -> Option<String> {
    Some(
        authority
            .parse::<Authority>()
            .ok()?
            .host()
            .trim_matches(['[', ']'])
            .trim_end_matches('.')
            .to_ascii_lowercase(),
    )
}

fn read_token(file: &Path) -> Result<String> {
    let text = std::fs::read_to_string(file)
        .with_context(|| format!("cannot read the token in {}", file.display()))?;
    let token = text.trim_start_matches('\u{feff}').trim();
    ensure!(
        !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
        "{} must hold one token, in ASCII and with no spaces",
        file.display()
    );
    Ok(token.to_owned())
}

impl Access {
    pub fn new(arguments: &ServeArguments) -> Result<Self> {
        let hosts = arguments.allow_host.iter().chain([&arguments.bind]).filter_map(|name| host_name(name));
        let origins = arguments.cors.iter().map(|origin| origin.trim_end_matches('/').to_ascii_lowercase());
        Ok(Self {
            hosts: hosts.chain(["localhost".to_owned()]).collect(),
            origins: origins.collect(),
            allows_updates: arguments.allow_update,
            token: arguments.update_token_file.as_deref().map(read_token).transpose()?,
        })
    }

    /// Fails unless an admitted request may change the data.
    pub fn admit_write(&self, request: &Parts, caller: &Caller) -> Result<(), Failure> {
        let without = |what, flag| Err(Failure::new(403, Forbidden::Without { what, flag }));
        let credentials =
            request.headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let given = credentials
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map_or("", |(_, token)| token.trim());
        match &self.token {
            _ if !self.allows_updates => without("update", "--allow-update"),
            _ if !caller.may_update => without("update from this origin", "--cors ORIGIN"),
            Some(token) if !bool::from(token.as_bytes().ct_eq(given.as_bytes())) => {
                Err(Failure::new(401, "a write needs this server's token, as `Authorization: Bearer TOKEN`"))
            }
            _ => Ok(()),
        }
    }

    pub fn admit(&self, request: &Parts) -> Result<Caller, Failure> {
        let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
        // No browser leaves the host out.
        let host = request.headers.get(HOST).map_or_else(|| "localhost".to_owned(), text);
        if host.contains('@')
            || !host_name(&host)
                .is_some_and(|name| name.parse::<IpAddr>().is_ok() || self.hosts.contains(&name))
        {
            return Err(Failure::new(
                403,
                "this server does not answer under that host name; start it with --allow-host NAME",
            ));
        }
        let is_foreign = |origin: &&HeaderValue| {
            text(origin).split_once("://").is_none_or(|(_, authority)| authority != host)
        };
        let origin = request.headers.get(ORIGIN).filter(is_foreign).cloned();
        let is_named =
            origin.as_ref().is_none_or(|origin| origin != "*" && self.origins.contains(&text(origin)));
        // An image or a script is asked for with no origin.
        let is_embedded = origin.is_none()
            && request
                .headers
                .get("sec-fetch-site")
                .is_some_and(|site| site == "cross-site" || site == "same-site")
            && request.headers.get("sec-fetch-dest").is_some_and(|destination| destination != "document");
        if (!is_named || is_embedded) && !self.origins.iter().any(|origin| origin == "*") {
            return Err(Failure::new(
                403,
                "this server does not answer pages from other origins; start it with --cors",
            ));
        }
        Ok(Caller { host, origin, may_update: is_named && !is_embedded })
    }
}
