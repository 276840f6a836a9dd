//! `sparpath translate`.

use std::io::{self, BufWriter, Write};

use anyhow::{Result, bail};
use oxigraph::sparql::QueryResults;
use sparpath::{PathEvaluator, datalog_fact};

use crate::args::{Target, TranslateArguments};
use crate::data;
use crate::diagnostic::{InQuery, Usage};

pub fn run(arguments: TranslateArguments) -> Result<()> {
    if arguments.facts && (arguments.to != Target::Datalog || arguments.data.is_empty()) {
        bail!(Usage("--facts needs --to datalog, and --data".to_owned()));
    }
    let (text, origin) = arguments.text.read(&arguments.data)?;
    let snapshot = data::snapshot(&arguments.data)?;
    let mut evaluator = data::with_prefixes_of(&snapshot)?;
    if let Some(base) = &arguments.text.query_base {
        evaluator = evaluator.with_base_iri(base.as_str())?;
    }
    let query = evaluator.parse_query(&text).and_then(|query| query.check().map(|()| query));
    let query = query.map_err(|error| anyhow::Error::msg(InQuery { error, text, origin }))?;
    let mut out = BufWriter::new(io::stdout().lock());
    match arguments.to {
        Target::Sparql => writeln!(out, "{}", query.to_sparql()?)?,
        Target::Datalog => write!(out, "{}", query.to_datalog()?)?,
    }
    let all = PathEvaluator::new().parse_query("CONSTRUCT WHERE { ?s ?p ?o }")?.on_snapshot(&snapshot);
    if let Some(QueryResults::Graph(mut triples)) = arguments.facts.then(|| all.execute()).transpose()? {
        triples.try_for_each(|triple| anyhow::Ok(writeln!(out, "{}", datalog_fact(&triple?))?))?;
    }
    Ok(out.flush()?)
}
