//! Where quads go as they are parsed: into a batch for a snapshot, or into a plain list.

use oxrdf::{BlankNode, GraphName, NamedNode, NamedOrBlankNode, Quad, QuadRef, Term};

use crate::storage::QuadBatch;

/// Collects the quads of one part of a document. Parts can be filled on different threads.
pub(crate) trait QuadSink: Send + Sized {
    /// An empty part. It puts `blank_prefix` before each blank node's label, which keeps the blank nodes of
    /// documents apart.
    fn new(blank_prefix: &str) -> Self;

    fn push(&mut self, quad: Quad);

    fn push_borrowed(&mut self, quad: QuadRef<'_>) {
        self.push(quad.into_owned());
    }

    /// Declares a named graph, which may stay empty.
    fn declare(&mut self, graph: &NamedNode);

    /// Whether it is time to hand this part on and start another.
    fn is_full(&self) -> bool;

    fn has_quads(&self) -> bool;
}

impl QuadSink for QuadBatch {
    fn new(blank_prefix: &str) -> Self {
        Self::new(blank_prefix)
    }

    #[inline]
    fn push(&mut self, quad: Quad) {
        Self::push(self, quad.as_ref());
    }

    #[inline]
    fn push_borrowed(&mut self, quad: QuadRef<'_>) {
        Self::push(self, quad);
    }

    fn declare(&mut self, graph: &NamedNode) {
        self.push_named_graph(graph.into());
    }

    fn is_full(&self) -> bool {
        Self::is_full(self)
    }

    fn has_quads(&self) -> bool {
        Self::has_quads(self)
    }
}

/// A part as oxigraph's quads, with the named graphs that it declares.
#[derive(Default)]
pub(crate) struct QuadList {
    blank_prefix: String,
    pub quads: Vec<Quad>,
    pub graphs: Vec<NamedNode>,
}

/// Replaces each blank node of a quad, those in triple terms too.
pub(crate) fn rename_blank_nodes(quad: &mut Quad, mut rename: impl FnMut(&BlankNode) -> BlankNode) {
    if let GraphName::BlankNode(blank) = &mut quad.graph_name {
        *blank = rename(blank);
    }
    let (mut subject, mut object) = (&mut quad.subject, &mut quad.object);
    loop {
        if let NamedOrBlankNode::BlankNode(blank) = subject {
            *blank = rename(blank);
        }
        match object {
            Term::Triple(triple) => (subject, object) = (&mut triple.subject, &mut triple.object),
            Term::BlankNode(blank) => return *blank = rename(blank),
            _ => return,
        }
    }
}

impl QuadSink for QuadList {
    fn new(blank_prefix: &str) -> Self {
        Self { blank_prefix: blank_prefix.to_owned(), ..Self::default() }
    }

    fn push(&mut self, mut quad: Quad) {
        rename_blank_nodes(&mut quad, |blank| {
            BlankNode::new_unchecked([&self.blank_prefix, blank.as_str()].concat())
        });
        self.quads.push(quad);
    }

    fn declare(&mut self, graph: &NamedNode) {
        self.graphs.push(graph.clone());
    }

    fn is_full(&self) -> bool {
        self.quads.len() >= 1 << 13
    }

    fn has_quads(&self) -> bool {
        !self.quads.is_empty()
    }
}
