//! The data and the settings of a shell, and how it runs one statement.

use std::cell::OnceCell;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Result, bail};
use oxigraph::model::NamedNode;
use oxigraph::sparql::CancellationToken;
use sparpath::{PathEvaluator, QueryBatches, Snapshot};

use super::watch::Watch;
use crate::explore::labels::{LabelFinder, predicate_named};
use crate::explore::vocabulary;
use crate::input::args::{DataArguments, ShellArguments};
use crate::input::data::{self, Data, Prefixes};
use crate::input::remote::{self, Services};
use crate::input::text::{Text, split_prologue};
use crate::output::diagnostic::{print_to_stderr, warn_of};
use crate::output::escape::Escapes;
use crate::output::style::{Style, terminal_width};
use crate::output::{self, Format, Output, file};

const UPDATES: [&str; 10] =
    ["INSERT", "DELETE", "WITH", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY"];
const ROWS_ON_A_TERMINAL: usize = 40;

pub struct Session {
    pub snapshot: Snapshot,
    /// The first of a name wins.
    pub prefixes: Prefixes,
    pub settings: Settings,
    /// All but the prefixes.
    evaluator: PathEvaluator,
    /// The files that were loaded.
    pub inputs: DataArguments,
    names: OnceCell<Rc<[NamedNode]>>,
}

#[derive(Clone)]
pub struct Settings {
    pub format: Option<Format>,
    /// If tables show labels, the predicate that was chosen for them.
    pub labels: Option<Option<NamedNode>>,
    pub most_rows: Option<usize>,
    /// The file for the results of the next query.
    pub once: Option<PathBuf>,
    pub explains: bool,
    pub shows_time: bool,
    union_default_graph: bool,
}

impl Session {
    pub fn new(arguments: &ShellArguments) -> Result<Self> {
        let snapshot = data::snapshot(&arguments.data)?;
        let evaluator = data::evaluator(&Prefixes::new(), None, arguments.data.lenient)?.with_typo_warnings();
        let evaluator = Services { is_allowed: true }.add_to(evaluator.with_loader(remote::fetch_or_open));
        let evaluator = arguments.data.threads.into_iter().fold(evaluator, PathEvaluator::with_threads);
        let mut session = Self {
            prefixes: arguments.data.prefixes_with(data::prefixes_of(&snapshot)),
            snapshot,
            settings: Settings {
                format: arguments.results_format,
                labels: None,
                most_rows: (io::stdin().is_terminal() && io::stdout().is_terminal())
                    .then_some(ROWS_ON_A_TERMINAL),
                once: None,
                explains: false,
                shows_time: false,
                union_default_graph: arguments.union_default_graph,
            },
            evaluator: arguments
                .limits
                .work_budget
                .into_iter()
                .fold(evaluator, PathEvaluator::with_work_budget),
            inputs: arguments.data.clone(),
            names: OnceCell::new(),
        };
        arguments.labels.iter().try_for_each(|predicate| session.show_labels(predicate.as_deref()))?;
        Ok(session)
    }

    pub fn show_labels(&mut self, predicate: Option<&str>) -> Result<()> {
        let names = self.evaluator()?.parse_query("ASK {}")?;
        self.settings.labels = Some(predicate.map(|text| predicate_named(text, &names)).transpose()?);
        Ok(())
    }

    pub fn evaluator(&self) -> Result<PathEvaluator> {
        Ok(self
            .prefixes
            .iter()
            .rev()
            .try_fold(self.evaluator.clone(), |all, (name, iri)| all.with_prefix(name, iri))?)
    }

    /// What completion offers.
    pub fn names(&self) -> Result<Rc<[NamedNode]>> {
        if let Some(names) = self.names.get() {
            return Ok(Rc::clone(names));
        }
        let names = vocabulary::names(&Data::Snapshot(self.snapshot.clone()))?;
        Ok(Rc::clone(self.names.get_or_init(|| names.into())))
    }

    /// Keeps the prefixes that a statement declares. Gives the word that follows them, if any.
    fn declare<'t>(&mut self, text: &'t str) -> Result<Option<&'t str>> {
        let (prologue, first_word) = split_prologue(text);
        match self.evaluator()?.parse_query(&format!("{prologue}\nASK {{}}")) {
            Ok(query) => {
                self.prefixes =
                    query.prefixes().map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect()
            }
            // The query's own parse gives the error.
            Err(_) => return Ok(Some("")),
        }
        Ok(first_word)
    }

    pub fn run(&mut self, statement: &str, watch: &Watch) -> Result<()> {
        let mut settings = self.settings.clone();
        let statement = match statement.split_once(char::is_whitespace) {
            Some((first, rest)) if first.eq_ignore_ascii_case("EXPLAIN") => {
                settings.explains = true;
                rest
            }
            _ => statement,
        };
        let Some(form) = self.declare(statement)? else { return Ok(()) };
        let is_update = UPDATES.iter().any(|update| form.eq_ignore_ascii_case(update));
        if is_update && settings.explains && !self.settings.explains {
            bail!("EXPLAIN runs its statement, so it takes only a query");
        }
        let text = Text {
            content: statement.to_owned(),
            origin: if is_update { "update" } else { "query" }.to_owned(),
        };
        let (job, started) = (
            Job { text, snapshot: self.snapshot.clone(), evaluator: self.evaluator()?, settings },
            Instant::now(),
        );
        if is_update {
            self.snapshot = watch.run(|cancellation| job.update(cancellation))?;
            self.names.take();
        } else {
            watch.run(|cancellation| job.query(cancellation))?;
            self.settings.once = None;
        }
        if self.settings.shows_time {
            print_to_stderr(format_args!("time: {:.2} ms\n", started.elapsed().as_secs_f64() * 1e3));
        }
        Ok(())
    }
}

/// One statement, with all that its thread needs.
struct Job {
    text: Text,
    snapshot: Snapshot,
    evaluator: PathEvaluator,
    settings: Settings,
}

/// Standard output, until a statement is stopped. It holds no lock, since a thread that is left behind would keep that.
struct Cancellable(CancellationToken);

impl Write for Cancellable {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.is_cancelled() { Err(io::Error::other("stopped")) } else { io::stdout().write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

fn print(
    results: QueryBatches<'_>,
    format: Option<Format>,
    style: Style<'_>,
    cancellation: CancellationToken,
) -> Result<u64> {
    let is_graph = matches!(results, QueryBatches::Graph(_));
    // A format for the other kind of results is still good for the next query.
    let format =
        Output { format: format.filter(|format| format.suits(is_graph)), file: None }.format(is_graph);
    let escapes = format.escapes(is_graph).or(io::stdout().is_terminal().then_some(Escapes::Backslash));
    file::buffered(&mut Cancellable(cancellation), |out| {
        output::escaping(escapes, out, |out| output::serialize(results, format, style, out))
    })
}

impl Job {
    fn update(self, cancellation: CancellationToken) -> Result<Snapshot> {
        let parsed = self.evaluator.with_cancellation_token(cancellation).parse_update(&self.text.content);
        let mut update = parsed.map_err(|error| self.text.locate(error))?;
        for using in update
            .using_datasets_mut()
            .filter(|using| self.settings.union_default_graph && using.is_default_dataset())
        {
            using.set_default_graph_as_union();
        }
        let bound = update.on_snapshot(&self.snapshot);
        let (report, after) = (bound.report(), bound.execute()?);
        warn_of(&report);
        if io::stdin().is_terminal() {
            print_to_stderr(format_args!("{} quads, in memory only; .save FILE keeps them\n", after.len()));
        }
        Ok(after)
    }

    fn query(self, cancellation: CancellationToken) -> Result<()> {
        let Self { text, snapshot, evaluator, settings } = self;
        let data = Data::Snapshot(snapshot);
        let parsed =
            evaluator.clone().with_cancellation_token(cancellation.clone()).parse_query(&text.content);
        let parsed = parsed.and_then(|query| query.check().map(|()| query));
        let mut query = parsed.map_err(|error| vocabulary::locate(&text, error, &data, &evaluator))?;
        if settings.union_default_graph && query.dataset().is_default_dataset() {
            query.dataset_mut().set_default_graph_as_union();
        }
        let labels = match settings.labels.clone() {
            Some(predicate) => LabelFinder::new(&data, predicate)?,
            None => LabelFinder::standard(&data),
        };
        let style = Style {
            labels: Some(&labels),
            show_labels: settings.labels.is_some(),
            width: terminal_width(),
            most_rows: settings.most_rows,
            ..Style::plain(&query, &text.content)
        };
        let bound = data.bind(query.clone());
        let report = bound.report();
        let results = if settings.explains {
            let (results, plan) = bound.explain();
            print_to_stderr(plan);
            results?.into()
        } else {
            bound.execute_batches()?
        };
        let written = match settings.once {
            Some(file) => {
                Output { format: None, file: Some(file) }.write(results, Style { most_rows: None, ..style })
            }
            None => print(results, settings.format, style, cancellation),
        };
        if settings.explains {
            print_to_stderr(report.trace());
        }
        warn_of(&report);
        written.map(drop)
    }
}
