//! Lets a search use the indexes of a snapshot: paths whose pairs are stored.
//!
//! Each index is added to the graph as the edges of a made-up predicate. Before a path is compiled,
//! [`IndexRewriter`] replaces the indexed parts of it by hops along those predicates.

use std::cell::RefCell;

use oxrdf::{Literal, NamedNodeRef};

use super::{Searcher, strategy};
use crate::path::{Direction, IndexRewriter, Label, Path, PathExpr, Source, lower};

/// The indexes that one searcher can use.
pub(crate) struct Indexes {
    paths: Vec<Path>,
    rewriter: RefCell<IndexRewriter>,
}

impl Searcher<'_> {
    fn indexes(&self) -> &Indexes {
        self.indexes.get_or_init(|| {
            let graph = &self.graph;
            let stored = if strategy::uses_indexes(&self.settings) {
                graph.backend.indexes(&graph.scope)
            } else {
                Vec::new()
            };
            let usable = stored.into_iter().enumerate().filter_map(|(number, (text, tables))| {
                let path = Path::of_index(text)?;
                // The made-up predicate is a literal, so it cannot clash with one of the data.
                let name = Literal::new_typed_literal(
                    number.to_string(),
                    NamedNodeRef::new_unchecked("urn:sparpath:index"),
                );
                graph.add_tables(graph.backend.intern(name.as_ref().into()), tables);
                Some((
                    (
                        lower(&path, &[])?,
                        PathExpr::hop(Label::One(Source::Constant(name.into())), Direction::Forward),
                    ),
                    path,
                ))
            });
            let (rewriter, paths): (Vec<_>, _) = usable.unzip();
            Indexes { paths, rewriter: RefCell::new(IndexRewriter::new(rewriter.into_iter())) }
        })
    }

    /// The same path, with one hop in the place of each indexed part.
    pub(crate) fn with_indexes(&self, path: &PathExpr) -> PathExpr {
        self.indexes().rewriter.borrow_mut().rewrite(path)
    }

    /// The paths whose indexes a search of this one uses.
    pub fn indexes_for(&self, path: &PathExpr) -> Vec<Path> {
        let Indexes { paths, rewriter } = self.indexes();
        rewriter.borrow_mut().used_by(path).into_iter().map(|number| paths[number].clone()).collect()
    }
}
