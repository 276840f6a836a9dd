//! What the server answers without a worker: its page, and its description.

use oxigraph::io::{RdfFormat, RdfParser, RdfSerializer};

use super::accept;
use super::wire::Failure;
use crate::input::data::Prefixes;
use crate::output::Format;

/// The page's Content-Security-Policy: it loads only its own files, and runs no inline script.
pub const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// The content type and the content of one of the page's files.
pub fn file(path: &str, prefixes: &Prefixes) -> Option<(&'static str, String)> {
    const SCRIPT: &str = "text/javascript; charset=utf-8";
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("page/index.html").to_owned()),
        "/page/style.css" => ("text/css; charset=utf-8", include_str!("page/style.css").to_owned()),
        "/page/main.js" => (SCRIPT, include_str!("page/main.js").to_owned()),
        "/page/common.js" => (SCRIPT, include_str!("page/common.js").to_owned()),
        "/page/editor.js" => (SCRIPT, include_str!("page/editor.js").to_owned()),
        "/page/results.js" => (SCRIPT, include_str!("page/results.js").to_owned()),
        "/page/layout.js" => (SCRIPT, include_str!("page/layout.js").to_owned()),
        "/page/drawing.js" => (SCRIPT, include_str!("page/drawing.js").to_owned()),
        "/page/prefixes.json" => ("application/json", serde_json::to_string(prefixes).ok()?),
        _ => return None,
    })
}

/// What the service description says that the server can do.
pub struct Capabilities {
    pub updates: bool,
    pub services: bool,
    pub union_default_graph: bool,
}

impl Capabilities {
    /// The service description of an endpoint.
    pub fn describe(&self, endpoint: &str, accept: &str) -> Result<(String, Vec<u8>), Failure> {
        let offered = [
            (!endpoint.ends_with("/update"), "sd:supportedLanguage sd:SPARQL10Query, sd:SPARQL11Query ;"),
            (self.updates && !endpoint.ends_with("/query"), "sd:supportedLanguage sd:SPARQL11Update ;"),
            (self.services, "sd:feature sd:BasicFederatedQuery ;"),
            (self.union_default_graph, "sd:feature sd:UnionDefaultGraph ;"),
        ];
        let turtle = format!(
            "PREFIX sd: <{SD}> PREFIX f: <http://www.w3.org/ns/formats/>
             [] a sd:Service ; sd:endpoint <{endpoint}> ; {}
                sd:feature sd:EmptyGraphs ;
                sd:defaultEntailmentRegime <http://www.w3.org/ns/entailment/Simple> ;
                sd:resultFormat f:SPARQL_Results_JSON, f:SPARQL_Results_XML, f:SPARQL_Results_CSV, f:SPARQL_Results_TSV,
                    f:Turtle, f:N-Triples, f:N-Quads, f:TriG, f:N3, f:RDF_XML, f:JSON-LD .",
            offered.iter().filter(|(is_offered, _)| *is_offered).map(|(_, statement)| *statement).collect::<String>()
        );
        let (media_type, format) = accept::choose(accept, true)?;
        let format = if let Format::Standard(_, Some(format)) = format { format } else { RdfFormat::Turtle };
        let convert = || -> anyhow::Result<_> {
            let mut writer = RdfSerializer::from_format(format).with_prefix("sd", SD)?.for_writer(Vec::new());
            RdfParser::from_format(RdfFormat::Turtle)
                .for_slice(&turtle)
                .try_for_each(|quad| anyhow::Ok(writer.serialize_quad(&quad?)?))?;
            Ok(writer.finish()?)
        };
        Ok((media_type, convert().map_err(|cause| Failure::new(400, cause))?))
    }
}

const SD: &str = "http://www.w3.org/ns/sparql-service-description#";
