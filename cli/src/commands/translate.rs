//! `sparpath translate`: prints a query as plain SPARQL or as Datalog.

use anyhow::{Result, bail};
use sparpath::datalog_fact;

use crate::input::args::{Target, TranslateArguments};
use crate::input::data;
use crate::output;
use crate::output::diagnostic::UsageError;

pub fn run(arguments: TranslateArguments) -> Result<()> {
    if arguments.facts && (arguments.to != Target::Datalog || arguments.data.is_empty()) {
        bail!(UsageError("--facts needs --to datalog, and --data".to_owned()));
    }
    let (text, snapshot) = (arguments.text.read(&arguments.data)?, data::snapshot(&arguments.data)?);
    let evaluator = data::evaluator(
        &arguments.data.prefixes_with(data::prefixes_of(&snapshot)),
        arguments.text.base().as_ref(),
        arguments.data.lenient,
    )?;
    let query = evaluator.parse_query(&text.content).and_then(|query| query.check().map(|()| query));
    let query = query.map_err(|error| text.locate(error))?;
    output::to(None, None, |out| {
        match arguments.to {
            Target::Sparql => writeln!(out, "{}", query.to_sparql()?)?,
            Target::Datalog => write!(out, "{}", query.to_datalog()?)?,
        }
        for quad in arguments.facts.then(|| snapshot.quads()).into_iter().flatten() {
            let quad = quad?;
            if quad.graph_name.is_default_graph() {
                writeln!(out, "{}", datalog_fact(&quad.into()))?;
            }
        }
        Ok(())
    })
}
