//! The general loop of a join: it opens a cursor for each row, and joins the row with all that the cursor finds.

use std::rc::Rc;
use std::sync::Arc;

use super::batch::Batch;
use super::column::{Column, Entry, RowIndex};
use super::pipeline::{Boxed, Operator, Settled};
use super::session::Session;
use crate::plan::Var;
use crate::plan::logical::Argument;
use crate::plan::physical::Physical;
use crate::route::Repeats;
use crate::storage::{Id, NO_TERM};

/// Appends about as many rows as are wanted to a batch, and returns whether more may follow.
pub(super) type RowCursor<'a> = Box<dyn FnMut(&mut Batch, usize) -> bool + 'a>;

/// An [`Argument`] whose constant has been looked up in the dictionary.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Term(Id),
    Column(Var),
}

impl Place {
    pub fn new(argument: &Argument, session: &Session<'_>) -> Self {
        match argument {
            Argument::Constant(term) => Self::Term(session.intern(term)),
            Argument::Variable(variable) => Self::Column(*variable),
        }
    }

    /// The graph of an operator. The default graph is [`NO_TERM`].
    pub fn graph_of(step: &Physical, session: &Session<'_>) -> Self {
        step.graph.as_ref().map_or(Self::Term(NO_TERM), |graph| Self::new(graph, session))
    }

    #[inline]
    pub fn at(self, rows: &Batch, row: usize, session: &Session<'_>) -> Id {
        match self {
            Self::Term(term) => term,
            Self::Column(variable) => rows.id(variable, row, session),
        }
    }

    /// Its term in each row.
    pub fn in_each(self, rows: &Batch, session: &Session<'_>) -> Vec<Id> {
        match self {
            Self::Term(term) => vec![term; rows.len],
            Self::Column(variable) => rows.ids(variable, session).into_owned(),
        }
    }
}

/// A cursor over an iterator. `push` appends an item as a row.
pub(super) fn cursor<'a, T>(
    mut items: impl Iterator<Item = T> + 'a,
    mut push: impl FnMut(&mut Batch, T) + 'a,
) -> RowCursor<'a> {
    Box::new(move |found, wanted| items.by_ref().take(wanted).map(|item| push(found, item)).count() == wanted)
}

impl Batch {
    /// Appends a row, with a term for each column in their order.
    #[inline]
    pub(super) fn push_terms(&mut self, terms: impl IntoIterator<Item = Id>) {
        for ((_, column), term) in self.columns.iter_mut().zip(terms) {
            match column {
                Column::Terms(terms) => terms.push(term),
                other => other.push(Entry::Term(term)),
            }
        }
        self.len += 1;
    }

    /// Appends a row for each term, to a batch with one column of terms.
    pub(super) fn extend_terms(&mut self, terms: &[Id]) {
        if let [(_, Column::Terms(column))] = &mut self.columns[..] {
            column.extend_from_slice(terms);
        }
        self.len += terms.len();
    }
}

pub(super) struct FlatMap<'a, F> {
    session: Rc<Session<'a>>,
    step: Arc<Physical>,
    /// The columns that a cursor fills.
    variables: Vec<Var>,
    open: F,
    /// Whether the first find is all that a row needs.
    takes_first: bool,
    input: Batch,
    row: usize,
    cursor: Option<RowCursor<'a>>,
}

impl<'a, F: FnMut(&Batch, usize) -> RowCursor<'a> + 'a> FlatMap<'a, F> {
    /// The finds may disagree with their row, and are then dropped.
    pub fn checking(
        session: Rc<Session<'a>>,
        step: &Arc<Physical>,
        variables: Vec<Var>,
        open: F,
    ) -> Boxed<'a> {
        Self::boxed(session, step, variables, open, false)
    }

    /// Every find agrees with its row.
    pub fn exact(session: Rc<Session<'a>>, step: &Arc<Physical>, variables: Vec<Var>, open: F) -> Boxed<'a> {
        let takes_first = step.repeats == Repeats::Ignored
            && !variables.iter().any(|variable| step.keep.contains(*variable));
        Self::boxed(session, step, variables, open, takes_first)
    }

    fn boxed(
        session: Rc<Session<'a>>,
        step: &Arc<Physical>,
        variables: Vec<Var>,
        open: F,
        takes_first: bool,
    ) -> Boxed<'a> {
        Box::new(Self {
            session,
            step: Arc::clone(step),
            variables,
            open,
            takes_first,
            input: Batch::default(),
            row: 0,
            cursor: None,
        })
    }
}

impl<'a, F: FnMut(&Batch, usize) -> RowCursor<'a>> Operator for FlatMap<'a, F> {
    fn feed(&mut self, rows: Batch) {
        (self.input, self.row, self.cursor) = (rows, 0, None);
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        while self.row < self.input.len && !self.session.halted() {
            let columns = self.variables.iter().map(|variable| (*variable, Column::default())).collect();
            let (mut found, mut picks) = (Batch { columns, ..Batch::default() }, Vec::new());
            while found.len < wanted && self.row < self.input.len && !self.session.halted() {
                let cursor = self.cursor.get_or_insert_with(|| (self.open)(&self.input, self.row));
                let (before, room) = (found.len, if self.takes_first { 1 } else { wanted - found.len });
                let goes_on = cursor(&mut found, room) && !(self.takes_first && found.len > before);
                picks.resize(found.len, self.row as RowIndex);
                if !goes_on {
                    (self.row, self.cursor) = (self.row + 1, None);
                }
            }
            if found.len > 0
                && let Some(rows) =
                    self.input.join(picks, found, &self.step.keep, &self.session).0.non_empty()
            {
                return Some(rows);
            }
        }
        None
    }

    fn skip(&mut self, settled: &Settled<'_>) {
        while settled.covers(&self.input, self.row) {
            (self.row, self.cursor) = (self.row + 1, None);
        }
    }
}
