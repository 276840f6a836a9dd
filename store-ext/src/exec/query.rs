//! [`Execution`]: a whole plan that is running, and the text of its results.

use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use oxiri::Iri;
use oxrdf::Term;
use rustc_hash::FxHashMap;

use super::batch::Batch;
use super::column::{Column, Entry};
use super::construct;
use super::join_table::JoinTable;
use super::pipeline::{Boxed, Pipeline};
use super::session::Session;
use crate::plan::logical::{Form, LogicalPlan};
use crate::plan::physical::{Physical, Plan};
use crate::plan::{self, PlanOptions, Var};
use crate::storage::{Id, TermList, TermWriter};

/// What the operators of one plan share on one thread.
#[derive(Clone)]
pub(crate) struct Run<'a> {
    pub(super) session: Rc<Session<'a>>,
    pub(super) shared: Arc<SharedState>,
    /// Whether they work on a slice of an exchange. Their rows must then not depend on the slices before.
    pub(super) is_in_morsel: bool,
}

/// What they share between threads.
pub(super) struct SharedState {
    /// The hash tables that are built once, by the number of their join.
    pub tables: Mutex<FxHashMap<usize, Arc<JoinTable>>>,
    pub base: Option<Iri<String>>,
    /// The stack that is enough for the query.
    pub stack: usize,
    work: Option<Arc<Work>>,
}

/// For each operator of a plan, the rows that it gave and the edges that it read.
pub(crate) struct Work(Vec<[AtomicU64; 2]>);

impl Work {
    pub fn new(plan: &Plan) -> Arc<Self> {
        Arc::new(Self((0..plan.operators).map(|_| Default::default()).collect()))
    }

    pub fn of(&self, operator: usize) -> [u64; 2] {
        self.0[operator].each_ref().map(|count| count.load(Ordering::Relaxed))
    }
}

impl<'a> Run<'a> {
    /// With `work`, each operator's work is counted there.
    pub fn new(
        session: Rc<Session<'a>>,
        base: Option<Iri<String>>,
        stack: usize,
        work: Option<Arc<Work>>,
    ) -> Self {
        Self {
            session,
            shared: Arc::new(SharedState { tables: Mutex::default(), base, stack, work }),
            is_in_morsel: false,
        }
    }

    #[inline]
    pub(super) fn counted(&self, step: &Physical, operate: impl FnOnce() -> Option<Batch>) -> Option<Batch> {
        let before = self.shared.work.as_ref().map(|work| (&work.0[step.number], self.session.edges_read()));
        let batch = operate();
        if let Some(([rows, edges], before)) = before {
            rows.fetch_add(batch.as_ref().map_or(0, |batch| batch.len as u64), Ordering::Relaxed);
            edges.fetch_add(self.session.edges_read().saturating_sub(before), Ordering::Relaxed);
        }
        batch
    }
}

impl Session<'_> {
    /// Plans a query for this data.
    pub fn plan(&self, query: LogicalPlan) -> Plan {
        let mut options = PlanOptions::new(self.settings());
        options.reads_lists = !self.engine.environment.reads_less;
        plan::plan(query, self, options)
    }
}

pub(crate) struct Execution<'a> {
    session: Rc<Session<'a>>,
    root: Boxed<'a>,
    given: Vec<Var>,
    columns: Vec<Var>,
}

impl<'a> Execution<'a> {
    /// `stack` is enough for the query. With `work`, each operator's work is counted there.
    pub fn new(session: Rc<Session<'a>>, plan: Plan, stack: usize, work: Option<Arc<Work>>) -> Self {
        let Plan { form, columns, root, given, base, .. } = plan;
        let rows = Pipeline::new(&Run::new(Rc::clone(&session), base, stack, work), &root);
        let root: Boxed<'a> = match form {
            Form::Select(_) | Form::Ask => Box::new(rows),
            Form::Construct(template) => construct::new(Rc::clone(&session), rows, template, columns.clone()),
            Form::Describe(nodes) => construct::describe(Rc::clone(&session), rows, nodes, columns.clone()),
        };
        Self { session, root, given, columns }
    }

    /// Starts the plan, or starts it again, with these values for its given variables.
    pub fn start(&mut self, values: impl IntoIterator<Item = Id>) {
        self.root.feed(Batch::of_row(self.given.iter().copied().zip(values)));
    }

    /// The same for a plan that takes many rows, with a column for each given variable.
    pub(super) fn start_from(&mut self, columns: Vec<Vec<Id>>, len: usize) {
        let columns = self.given.iter().copied().zip(columns.into_iter().map(Column::Terms)).collect();
        self.root.feed(Batch { columns, len, weights: None });
    }

    /// The next rows, about as many as are `wanted`. A graph may have rows that are no triples, which the reader skips.
    pub fn next(&mut self, wanted: usize) -> Option<Batch> {
        self.root.next(wanted)
    }

    /// The values of some rows, column after column.
    pub(super) fn columns<'b>(&'b self, rows: &'b Batch) -> impl Iterator<Item = Option<&'b Column>> {
        self.columns.iter().map(|variable| rows.column(*variable))
    }

    /// The text of some rows, column after column.
    pub fn text(&self, rows: &Batch) -> TermList {
        let (backend, mut list) =
            (self.session.backend(), TermWriter::with_capacity(rows.len * self.columns.len()));
        for column in self.columns(rows) {
            match column {
                None => (0..rows.len).for_each(|_| list.push(None)),
                Some(Column::Terms(terms)) => backend.write_terms(terms, &mut list),
                Some(Column::Integers(integers)) => {
                    integers.iter().for_each(|integer| list.push_integer(*integer))
                }
                Some(Column::Entries(entries)) => entries.iter().for_each(|entry| match entry {
                    Entry::Term(term) => backend.write_terms(&[*term], &mut list),
                    Entry::Value(value) => list.push(Some(Term::as_ref(&value.clone().into_term()))),
                }),
            }
        }
        list.finish().unwrap_or_else(|| {
            self.session
                .control()
                .fail_to_read(std::io::Error::other("the snapshot has a term that is not UTF-8"));
            TermList::default()
        })
    }
}
