//! [`Snapshot::reachable`]: follows a path from one term, with no SPARQL around it and no plan.

use std::rc::Rc;
use std::sync::Arc;

use oxrdf::{Term, TermRef};
use spareval::QueryEvaluationError;

use crate::exec::Session;
use crate::path::Path;
use crate::reach::{End, Matcher, PathPattern, Row};
use crate::storage::{Backend, Control, Iter, NO_TERM, Snapshot, Stored};
use crate::syntax::lower_closed;

/// The terms that a path reaches, each once, found as they are asked for. See [`Snapshot::reachable`].
#[must_use]
pub struct Reachable<'a> {
    backend: Rc<dyn Backend<'a> + 'a>,
    rows: Option<Iter<'a, Row>>,
}

impl Snapshot {
    /// The terms that `path` reaches from `start` in the default graph.
    ///
    /// An item is an error if the path has a variable that no `LET` names, or if the snapshot's file is
    /// damaged.
    ///
    /// ```
    /// use oxigraph::model::NamedNodeRef;
    /// use sparpath::{Path, RdfInput, Snapshot};
    ///
    /// let data = "PREFIX : <urn:> :a :next :b . :b :next :c . :c :next :a .";
    /// let snapshot = Snapshot::load(RdfInput::reader("example", data.as_bytes()))?;
    /// let path: Path = "<urn:next>{1000000000001}".parse()?;
    /// let ends = snapshot.reachable(&path, NamedNodeRef::new("urn:a")?).collect::<Result<Vec<_>, _>>()?;
    /// assert_eq!(ends, [NamedNodeRef::new("urn:c")?.into()]);
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn reachable<'t>(&self, path: &Path, start: impl Into<TermRef<'t>>) -> Reachable<'_> {
        let backend: Rc<dyn Backend<'_>> = Rc::new(Stored::new(self, Arc::new(Control::default())));
        let rows: Iter<'_, Row> = match lower_closed(path) {
            Ok(path) => {
                let searcher = Rc::clone(&Session::without_query(Rc::clone(&backend)).default_graph);
                let ends = [End::Constant(start.into().into_owned()), End::Column(0)];
                let pattern = PathPattern { path, ends, registers: Vec::new() };
                // No work is done before the first term is asked for.
                let search = move || Matcher::new(searcher, pattern).rows(Row::from_elem(NO_TERM, 1));
                Box::new(std::iter::once_with(search).flatten())
            }
            Err(error) => {
                backend.control().fail(QueryEvaluationError::Unexpected(error.into()));
                Box::new(std::iter::empty())
            }
        };
        Reachable { backend, rows: Some(rows) }
    }
}

impl Iterator for Reachable<'_> {
    type Item = Result<Term, QueryEvaluationError>;

    fn next(&mut self) -> Option<Self::Item> {
        let term = self.rows.as_mut()?.next().map(|row| self.backend.decode(row[0]));
        let checked = self.backend.control().check().map(|()| term).transpose();
        if !matches!(checked, Some(Ok(_))) {
            self.rows = None;
        }
        checked
    }
}
