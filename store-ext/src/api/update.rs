//! The public types that run an update: [`PreparedPathUpdate`] and [`BoundPathUpdate`].
//!
//! `update/` applies the operations. It calls back into this file to run each `WHERE` as an ordinary query.

use std::error::Error;
use std::sync::Arc;

use oxigraph::sparql::UpdateEvaluationError;
use oxigraph::store::{Store, Transaction};
use oxrdf::NamedNode;
use spareval::{CancellationToken, QueryDatasetSpecification, QueryResults, QuerySolution};

use super::evaluator::{PathEvaluator, PreparedPathQuery};
use super::{Report, SnapshotFile};
use crate::load::RdfInput;
use crate::plan::{self, IriVisitor, Operation, Substitutions};
use crate::storage::{self, Snapshot};
use crate::syntax::{self, Parsed, SyntaxError};
use crate::update::{self, CurrentData, UpdateHost, UpdateResult, UpdateTarget, unexpected};

/// Finds the document that a `LOAD` names.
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
    run: Box<dyn FnOnce(Report) -> UpdateResult<T> + 'a>,
    report: Report,
}

impl PathEvaluator {
    /// Parses an update. Extended paths and `MATCH` may stand in its `WHERE`.
    pub fn parse_update(
        mut self,
        update: &(impl AsRef<str> + ?Sized),
    ) -> Result<PreparedPathUpdate, SyntaxError> {
        self.prologue.declare_common_prefixes_of(update.as_ref());
        let (parts, stack) = syntax::parse_update(update.as_ref(), &self.prologue)?;
        let iris = self.prologue.is_lenient.then_some(IriVisitor(syntax::decode_iri));
        let operations: Vec<_> = stacker::maybe_grow(stack, stack, || {
            parts.into_iter().flat_map(|part| plan::operations(part, iris)).collect()
        });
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
    /// The graphs that each `WHERE` reads, to change them. `ADD`, `COPY` and `MOVE` have none: they read the graph that
    /// they name.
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
    /// The two share the data that has not changed. An index that the update touches is built again, and once the
    /// changes have grown they are merged, which copies all the data in memory.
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
            let mut target = storage::Transaction::new(snapshot);
            self.run(&mut target, report)?;
            let (after, _) = target.finish().map_err(unexpected)?;
            if after.is_due_for_merge() { after.merged() } else { after.with_indexes_of(snapshot) }
                .map_err(unexpected)
        })
    }

    /// Binds it to a file. All of it takes effect or none, and it is on the disk when executing returns.
    pub fn on_file(self, file: &SnapshotFile) -> BoundPathUpdate<'_, ()> {
        BoundPathUpdate::new(move |report| {
            let cancellation = self.evaluator.cancellation.clone();
            let is_cancelled = || cancellation.as_ref().is_some_and(CancellationToken::is_cancelled);
            file.update(is_cancelled, &report, |target| self.run(target, report.clone()))
        })
    }

    fn run(self, target: &mut impl UpdateTarget, report: Report) -> UpdateResult<()> {
        let Self { evaluator, operations, stack } = self;
        let host = EvaluatorHost { evaluator, report };
        stacker::maybe_grow(stack, stack, || {
            operations.into_iter().try_for_each(|operation| update::apply(operation, target, &host))
        })
    }
}

impl<'a, T> BoundPathUpdate<'a, T> {
    fn new(run: impl FnOnce(Report) -> UpdateResult<T> + 'a) -> Self {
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

/// Serves an update with an evaluator's options, and gathers the warnings of its queries in one report.
struct EvaluatorHost {
    evaluator: PathEvaluator,
    report: Report,
}

impl UpdateHost for EvaluatorHost {
    fn select(
        &self,
        parsed: Parsed,
        dataset: QueryDatasetSpecification,
        data: CurrentData<'_>,
        mut on_row: impl FnMut(&QuerySolution),
    ) -> UpdateResult<()> {
        let (evaluator, substitutions) = (self.evaluator.clone(), Substitutions::new());
        let query = PreparedPathQuery {
            usable_prefixes: Default::default(),
            evaluator,
            parsed,
            dataset,
            substitutions,
        };
        let bound = match data {
            CurrentData::Snapshot(snapshot) => query.on_snapshot(snapshot),
            CurrentData::Transaction(transaction) => query.on_transaction(transaction),
        };
        let report = bound.report();
        if let QueryResults::Solutions(rows) = bound.execute()? {
            for row in rows {
                on_row(&row?);
            }
        }
        self.report.absorb(&report);
        Ok(())
    }

    fn open(&self, source: &NamedNode) -> UpdateResult<RdfInput<'static>> {
        let unset = || format!("LOAD {source} needs a loader, and this evaluator has none").into();
        let input = self.evaluator.loader.as_ref().ok_or_else(unset).and_then(|loader| loader(source));
        input.map_err(UpdateEvaluationError::Service)
    }

    fn is_cancelled(&self) -> bool {
        self.evaluator.cancellation.as_ref().is_some_and(CancellationToken::is_cancelled)
    }
}
