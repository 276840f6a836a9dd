//! Applies the operations of a SPARQL Update to a store's transaction or to a snapshot.
//!
//! Each operation is turned into quads to delete and quads to insert, which go to an [`UpdateTarget`]. All rows of a
//! `WHERE` are read before anything changes. This folder runs no query itself: it asks an [`UpdateHost`] for the rows.

mod target;

use std::error::Error;

use oxigraph::sparql::UpdateEvaluationError;
use oxrdf::{BlankNode, GraphName, NamedNode, Quad};
use rustc_hash::FxHashMap;
use spareval::{QueryDatasetSpecification, QueryEvaluationError, QuerySolution};
pub(crate) use target::{CurrentData, UpdateTarget};

use crate::load::{QuadList, RdfInput, rename_blank_nodes};
use crate::plan::{Graphs, Modification, Operation};
use crate::storage::name_of;
use crate::syntax::{Parsed, Transfer};

pub(crate) type UpdateResult<T> = Result<T, UpdateEvaluationError>;

/// Wraps an error for which oxigraph's type has no variant.
pub(crate) fn unexpected(cause: impl Into<Box<dyn Error + Send + Sync>>) -> UpdateEvaluationError {
    UpdateEvaluationError::Unexpected(cause.into())
}

/// What an update needs from its caller.
pub(crate) trait UpdateHost {
    /// Runs a `SELECT` query on these graphs of the data, and hands over each row.
    fn select(
        &self,
        query: Parsed,
        dataset: QueryDatasetSpecification,
        data: CurrentData<'_>,
        on_row: impl FnMut(&QuerySolution),
    ) -> UpdateResult<()>;

    /// Finds the document that a `LOAD` names.
    fn open(&self, source: &NamedNode) -> UpdateResult<RdfInput<'static>>;

    /// Whether the update should stop. It is asked after each operation.
    fn is_cancelled(&self) -> bool;
}

/// Applies one operation.
pub(crate) fn apply(
    operation: Operation,
    target: &mut impl UpdateTarget,
    host: &impl UpdateHost,
) -> UpdateResult<()> {
    let (delete, insert) = match operation {
        Operation::Data { delete, mut insert } => {
            let mut fresh = FxHashMap::<_, BlankNode>::default();
            insert.iter_mut().for_each(|quad| {
                rename_blank_nodes(quad, |blank| fresh.entry(blank.clone()).or_default().clone())
            });
            (delete, insert)
        }
        Operation::Modify(modification) => changes(*modification, target, host)?,
        Operation::Transfer(transfer) => (Vec::new(), transferred(transfer, target)?),
        Operation::Load { source, destination, silent } => match load(&source, &destination, host) {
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
                Graphs::All => {
                    target.graphs()?.into_iter().map(Into::into).chain([GraphName::DefaultGraph]).collect()
                }
            };
            target.clear(names, drops)?;
            Default::default()
        }
    };
    delete.into_iter().for_each(|quad| target.remove(quad));
    insert.into_iter().for_each(|quad| target.insert(quad));
    if host.is_cancelled() {
        return Err(QueryEvaluationError::Cancelled.into());
    }
    Ok(())
}

/// The quads that a `DELETE … INSERT … WHERE` deletes, and those that it then inserts.
fn changes(
    Modification { delete, insert, rows, dataset }: Modification,
    target: &mut impl UpdateTarget,
    host: &impl UpdateHost,
) -> UpdateResult<(Vec<Quad>, Vec<Quad>)> {
    let (mut deleted, mut inserted) = (Vec::new(), Vec::new());
    host.select(rows, dataset, target.current()?, |row| {
        // A blank node of a template is a new node for each row.
        let mut blanks = FxHashMap::<_, BlankNode>::default();
        let mut fresh = |blank: &BlankNode| blanks.entry(blank.clone()).or_default().clone();
        delete.fill(row, &mut fresh, &mut deleted);
        insert.fill(row, &mut fresh, &mut inserted);
    })?;
    Ok((deleted, inserted))
}

/// Clears the graphs that an `ADD`, a `COPY` or a `MOVE` clears, and gives the quads that it then inserts.
fn transferred(transfer: Transfer, target: &mut impl UpdateTarget) -> UpdateResult<Vec<Quad>> {
    let Transfer { source, destination, clears_destination, drops_source, silent } = transfer;
    if source == destination {
        return Ok(Vec::new());
    } else if let GraphName::NamedNode(graph) = &source
        && !target.has_graph(graph.as_ref())?
    {
        let fails = clears_destination && !silent;
        return if fails {
            Err(UpdateEvaluationError::GraphDoesNotExist(graph.clone()))
        } else {
            Ok(Vec::new())
        };
    }
    let mut quads = target.quads_of(&source)?;
    quads.iter_mut().for_each(|quad| quad.graph_name = destination.clone());
    let cleared = [(clears_destination, &destination), (drops_source, &source)];
    target.clear(
        cleared.into_iter().filter(|(clears, _)| *clears).map(|(_, graph)| graph.clone()).collect(),
        true,
    )?;
    name_of(&destination).into_iter().for_each(|name| target.create(name));
    Ok(quads)
}

/// The quads that a `LOAD` inserts. The whole document is read first, so one that fails inserts nothing.
fn load(source: &NamedNode, destination: &GraphName, host: &impl UpdateHost) -> UpdateResult<Vec<Quad>> {
    let mut input = host.open(source)?;
    if let GraphName::NamedNode(graph) = destination {
        input = input.into_graph(graph.clone());
    }
    let mut all = Vec::new();
    let listed = input.list(&mut |QuadList { quads, .. }| {
        all.extend(quads);
        Ok(())
    });
    listed.map_err(|error| UpdateEvaluationError::Service(error.into()))?;
    Ok(all)
}
