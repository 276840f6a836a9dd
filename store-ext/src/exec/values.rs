//! `VALUES`: joins each row with each row of a table. Where that would be many pairs, the plan has a hash join around it.

use std::rc::Rc;
use std::sync::Arc;

use super::flat_map::{FlatMap, cursor};
use super::pipeline::Boxed;
use super::session::Session;
use crate::plan::logical::InlineData;
use crate::plan::physical::Physical;
use crate::storage::{Id, NO_TERM};

pub(super) fn new<'a>(session: Rc<Session<'a>>, step: &Arc<Physical>, table: &InlineData) -> Boxed<'a> {
    let cells =
        table.rows.iter().flatten().map(|term| term.as_ref().map_or(NO_TERM, |term| session.intern(term)));
    let (cells, width, len): (Rc<[Id]>, _, _) = (cells.collect(), table.variables.len(), table.rows.len());
    FlatMap::checking(session, step, table.variables.clone(), move |_, _| {
        let cells = Rc::clone(&cells);
        cursor(0..len, move |found, row| found.push_terms(cells[row * width..][..width].iter().copied()))
    })
}
