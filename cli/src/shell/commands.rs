//! The commands of the shell, which start with a dot.

use std::io::{self, Write};

use anyhow::{Result, anyhow, bail};

use super::session::Session;
use super::watch::Watch;
use crate::explore::vocabulary;
use crate::output::Format;
use crate::output::escape::escape_controls_in_lines;

/// Each name, with its argument and what it does.
pub const COMMANDS: [(&str, &str, &str); 11] = [
    (".info", "", "list the namespaces, classes and predicates of the data"),
    (".prefixes", "", "list the prefixes that are declared"),
    (".labels", "on|off|IRI", "show nodes by their labels, or by this predicate"),
    (".format", "NAME", "table, csv, json, ttl, dot, mermaid, …, or default"),
    (".rows", "N|all", "show so many rows of a table, and count the rest"),
    (".timing", "on|off", "print how long each statement takes"),
    (".explain", "on|off", "print each query's plan; or write EXPLAIN before one"),
    (".once", "FILE", "write the next query's results to a file, such as a.csv"),
    (".save", "FILE", "save the data as a snapshot, which -d opens at once"),
    (".help", "", "print this"),
    (".quit", "", "leave, as Ctrl-D does"),
];

const HELP: &str = "A statement is a query, an update, or PREFIX lines, which last. It ends with ;
and may span lines:
  SELECT * { ?s ?p ?o } LIMIT 5;
Tab completes a word, Up and Ctrl-R find earlier statements, and Ctrl-C stops
one. An update changes no file.

";

/// With no argument, a switch goes the other way.
fn switch(argument: &str, was_on: bool) -> Result<bool> {
    match &*argument.to_lowercase() {
        "" => Ok(!was_on),
        "on" => Ok(true),
        "off" => Ok(false),
        _ => bail!("expected on or off, found `{argument}`"),
    }
}

fn print(text: &str) -> Result<()> {
    Ok(io::stdout().write_all(escape_controls_in_lines(text).as_bytes())?)
}

/// Says whether the shell goes on.
pub fn run(line: &str, session: &mut Session, watch: &Watch) -> Result<bool> {
    let line = line.trim_end_matches(';');
    let (name, argument) =
        line.split_once(char::is_whitespace).map_or((line, ""), |(name, rest)| (name, rest.trim()));
    let (settings, snapshot) = (&mut session.settings, session.snapshot.clone());
    match name {
        ".quit" | ".exit" => return Ok(false),
        ".help" => {
            let lines = COMMANDS
                .map(|(name, argument, text)| format!("{:<20}{text}\n", format!("{name} {argument}")));
            print(&(HELP.to_owned() + &lines.concat()))?
        }
        ".timing" | ".timer" => settings.shows_time = switch(argument, settings.shows_time)?,
        ".explain" => settings.explains = switch(argument, settings.explains)?,
        ".format" | ".mode" if argument == "default" => settings.format = None,
        ".format" | ".mode" => {
            settings.format = Some(Format::named(argument).map_err(|cause| anyhow!(cause))?)
        }
        ".rows" if argument == "all" => settings.most_rows = None,
        ".rows" => {
            settings.most_rows =
                Some(argument.parse().map_err(|_| anyhow!("expected a number of rows, or all"))?)
        }
        ".labels" => match switch(argument, settings.labels.is_some()) {
            Ok(false) => settings.labels = None,
            Ok(true) => session.show_labels(None)?,
            Err(_) => session.show_labels(Some(argument))?,
        },
        ".prefixes" => {
            let names = session.evaluator()?.parse_query("ASK {}")?;
            print(&String::from_iter(
                names.prefixes().map(|(name, iri)| format!("PREFIX {name}: <{iri}>\n")),
            ))?
        }
        ".info" => {
            let names = session.evaluator()?.parse_query("ASK {}")?;
            print(&watch.run(move |_| vocabulary::describe(&snapshot, &names, vocabulary::MOST_LISTED))?)?
        }
        // The name guards an RDF file against being replaced by a snapshot.
        ".save" if !argument.ends_with(".sparpath") => {
            bail!("expected a file whose name ends with .sparpath")
        }
        ".once" if argument.is_empty() => bail!("expected a file, such as results.csv"),
        ".once" => {
            session.inputs.refuse_to_overwrite(argument.as_ref())?;
            settings.once = Some(argument.into())
        }
        ".save" => snapshot.save(argument)?,
        _ => bail!("there is no command {name}; .help lists them"),
    }
    Ok(true)
}
