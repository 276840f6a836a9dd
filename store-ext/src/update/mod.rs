//! SPARQL Update with extensions in its `WHERE`, on a store, a transaction or a snapshot.

mod draft;
mod target;

use std::error::Error;
use std::sync::Arc;

use draft::Draft;
use oxigraph::sparql::UpdateEvaluationError;
use oxigraph::store::{Store, Transaction};
use oxrdf::{BlankNode, GraphName, NamedNode, Quad};
use rustc_hash::FxHashMap;
use spareval::{CancellationToken, QueryDatasetSpecification, QueryEvaluationError, QueryResults};
use target::Target;

use crate::load::{Listed, rename_blank_nodes};
use crate::plan::{self, Graphs, Modification, Operation, Substitutions};
use crate::{PathEvaluator, PreparedPathQuery, RdfInput, Report, Snapshot, SyntaxError, syntax};

type Outcome<T> = Result<T, UpdateEvaluationError>;

pub(crate) type Loader =
    dyn Fn(&NamedNode) -> Result<RdfInput<'static>, Box<dyn Error + Send + Sync>> + Send + Sync;

/// A parsed update, not yet bound to any data. It reads like oxigraph's `PreparedSparqlUpdate`.
///
/// ```
/// use oxigraph::store::Store;
/// use sparpath::PathEvaluator;
///
/// let store = Store::new()?;
/// PathEvaluator::new()
///     .parse_update(
///         "PREFIX : <urn:>
///          INSERT DATA { :a :next :b . :b :next :c . :c :next :d } ;
///          INSERT { ?x :far ?y } WHERE { ?x :next{2,} ?y }",
///     )?
///     .on_store(&store)
///     .execute()?;
/// assert_eq!(store.len()?, 6);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct PreparedPathUpdate {
    evaluator: PathEvaluator,
    operations: Vec<Operation>,
    stack: usize,
}

/// An update with its data, ready to run. `T` is what it gives: a new [`Snapshot`], or nothing.
#[must_use]
pub struct BoundPathUpdate<'a, T> {
    run: Box<dyn FnOnce(Report) -> Outcome<T> + 'a>,
    report: Report,
}

impl PathEvaluator {
    /// Parses an update. Extended paths and `MATCH` may stand in its `WHERE`.
    pub fn parse_update(
        mut self,
        update: &(impl AsRef<str> + ?Sized),
    ) -> Result<PreparedPathUpdate, SyntaxError> {
        let parts = syntax::parse_update(update.as_ref(), &self.prologue)?;
        let stack = parts.first().map_or(0, |part| part.stack);
        let operations: Vec<_> =
            stacker::maybe_grow(stack, stack, || parts.into_iter().flat_map(plan::operations).collect());
        for operation in &operations {
            if let Operation::Modify(modification) = operation {
                modification.rows.check_variables(|_| false)?;
            }
        }
        self.prologue = self.prologue.with_those_of(update.as_ref());
        Ok(PreparedPathUpdate { evaluator: self, operations, stack })
    }

    /// Finds the document that a `LOAD` names. Without this, `LOAD` fails: the library opens nothing by itself.
    pub fn with_loader(
        mut self,
        loader: impl Fn(&NamedNode) -> Result<RdfInput<'static>, Box<dyn Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        self.loader = Some(Arc::new(loader));
        self
    }
}

impl PreparedPathUpdate {
    /// The graphs that each `WHERE` reads, to change them.
    pub fn using_datasets_mut(&mut self) -> impl Iterator<Item = &mut QueryDatasetSpecification> {
        self.operations.iter_mut().filter_map(|operation| match operation {
            Operation::Modify(modification) => Some(&mut modification.dataset),
            _ => None,
        })
    }

    /// Binds it to a store. It runs in one transaction, so all of it takes effect or none.
    pub fn on_store(self, store: &Store) -> BoundPathUpdate<'_, ()> {
        BoundPathUpdate::new(move |report| {
            let mut transaction = store.start_transaction()?;
            self.run(&mut transaction, report)?;
            Ok(transaction.commit()?)
        })
    }

    /// Binds it to a transaction. After an error that may hold a part of the update, so do not commit it.
    pub fn on_transaction<'a>(self, transaction: &'a mut Transaction<'_>) -> BoundPathUpdate<'a, ()> {
        BoundPathUpdate::new(move |report| self.run(transaction, report))
    }

    /// Binds it to a snapshot, which stays as it is. Executing gives a new one, with the same prefixes and indexes.
    ///
    /// That copies all the data, and does so again for each `WHERE` that follows a change.
    ///
    /// ```
    /// use sparpath::{PathEvaluator, RdfInput, Snapshot};
    ///
    /// let before = Snapshot::load(RdfInput::reader("example", "<urn:a> <urn:p> <urn:a> .".as_bytes()))?;
    /// let update = PathEvaluator::new().parse_update("DELETE { ?x <urn:p> ?y } WHERE { ?x <urn:p>{3} ?y }")?;
    /// let after = update.on_snapshot(&before).execute()?;
    /// assert_eq!((before.len(), after.len()), (1, 0));
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn on_snapshot(self, snapshot: &Snapshot) -> BoundPathUpdate<'_, Snapshot> {
        BoundPathUpdate::new(move |report| {
            let mut draft = Draft::new(snapshot)?;
            self.run(&mut draft, report)?;
            draft.finish(snapshot)
        })
    }

    fn run(self, target: &mut impl Target, report: Report) -> Outcome<()> {
        let Self { evaluator, operations, stack } = self;
        let runner = Runner { evaluator, report };
        stacker::maybe_grow(stack, stack, || {
            operations.into_iter().try_for_each(|operation| runner.apply(operation, target))
        })
    }
}

impl<'a, T> BoundPathUpdate<'a, T> {
    fn new(run: impl FnOnce(Report) -> Outcome<T> + 'a) -> Self {
        Self { run: Box::new(run), report: Report::default() }
    }

    /// A handle to the warnings and statistics, to read after the update has run.
    pub fn report(&self) -> Report {
        self.report.clone()
    }

    /// Runs the update.
    pub fn execute(self) -> Result<T, UpdateEvaluationError> {
        (self.run)(self.report)
    }
}

struct Runner {
    evaluator: PathEvaluator,
    report: Report,
}

impl Runner {
    fn apply(&self, operation: Operation, target: &mut impl Target) -> Outcome<()> {
        let (delete, insert) = match operation {
            Operation::Data { delete, mut insert } => {
                let mut fresh = FxHashMap::<_, BlankNode>::default();
                insert.iter_mut().for_each(|quad| {
                    rename_blank_nodes(quad, |blank| fresh.entry(blank.clone()).or_default().clone())
                });
                (delete, insert)
            }
            Operation::Modify(modification) => self.changes(*modification, target)?,
            Operation::Load { source, destination, silent } => match self.load(&source, &destination) {
                Err(_) if silent => Default::default(),
                loaded => {
                    let quads = loaded?;
                    if let GraphName::NamedNode(graph) = destination {
                        target.create(graph.into());
                    }
                    (Vec::new(), quads)
                }
            },
            Operation::Create { graph, silent } => {
                if !silent && target.has_graph(graph.as_ref())? {
                    return Err(UpdateEvaluationError::GraphAlreadyExists(graph));
                }
                target.create(graph.into());
                Default::default()
            }
            Operation::Clear { graphs: Graphs::One(GraphName::NamedNode(graph)), silent, .. }
                if !target.has_graph(graph.as_ref())? =>
            {
                return if silent { Ok(()) } else { Err(UpdateEvaluationError::GraphDoesNotExist(graph)) };
            }
            Operation::Clear { graphs, drops, .. } => {
                let names = match graphs {
                    Graphs::One(name) => vec![name],
                    Graphs::Named => target.graphs()?.into_iter().map(Into::into).collect(),
                    Graphs::All => target
                        .graphs()?
                        .into_iter()
                        .map(Into::into)
                        .chain([GraphName::DefaultGraph])
                        .collect(),
                };
                target.clear(names, drops)?;
                Default::default()
            }
        };
        delete.into_iter().for_each(|quad| target.remove(quad));
        insert.into_iter().for_each(|quad| target.insert(quad));
        if self.evaluator.cancellation.as_ref().is_some_and(CancellationToken::is_cancelled) {
            return Err(QueryEvaluationError::Cancelled.into());
        }
        Ok(())
    }

    /// What to delete, and then to insert.
    fn changes(
        &self,
        modification: Modification,
        target: &mut impl Target,
    ) -> Outcome<(Vec<Quad>, Vec<Quad>)> {
        let Modification { delete, insert, rows, dataset } = modification;
        let query = PreparedPathQuery {
            evaluator: self.evaluator.clone(),
            parsed: rows,
            dataset,
            substitutions: Substitutions::new(),
        };
        let (bound, mut deleted, mut inserted) = (target.bind(query)?, Vec::new(), Vec::new());
        let report = bound.report();
        if let QueryResults::Solutions(rows) = bound.execute()? {
            for row in rows {
                let (row, mut blanks) = (row?, FxHashMap::<_, BlankNode>::default());
                let mut fresh = |blank: &BlankNode| blanks.entry(blank.clone()).or_default().clone();
                delete.fill(&row, &mut fresh, &mut deleted);
                insert.fill(&row, &mut fresh, &mut inserted);
            }
        }
        self.report.absorb(&report);
        Ok((deleted, inserted))
    }

    fn load(&self, source: &NamedNode, destination: &GraphName) -> Outcome<Vec<Quad>> {
        let unset = || format!("LOAD {source} needs a loader, and this evaluator has none").into();
        let input = self.evaluator.loader.as_ref().ok_or_else(unset).and_then(|loader| loader(source));
        let mut input = input.map_err(UpdateEvaluationError::Service)?;
        if let GraphName::NamedNode(graph) = destination {
            input = input.into_graph(graph.clone());
        }
        let mut all = Vec::new();
        let listed = input.list(&mut |Listed { quads, .. }| {
            all.extend(quads);
            Ok(())
        });
        listed.map_err(|error| UpdateEvaluationError::Service(error.into()))?;
        Ok(all)
    }
}
