//! The operations of an update, with each `WHERE` as a query of its own.

use oxrdf::{GraphName, NamedNode, Quad, Term, Triple, Variable};
use spareval::{QueryDatasetSpecification, QuerySolution};
use spargebra::algebra::{GraphPattern, GraphTarget};
use spargebra::term::{self, GraphNamePattern, NamedNodePattern, QuadPattern, TermPattern, TriplePattern};
use spargebra::{GraphUpdateOperation, Query};

use super::{IriVisitor, algebra};
use crate::syntax::{Parsed, ParsedUpdate, StackSafeQuery, Transfer, UpdatePart};

#[derive(Clone)]
pub(crate) enum Operation {
    Data {
        delete: Vec<Quad>,
        insert: Vec<Quad>,
    },
    Modify(Box<Modification>),
    Transfer(Transfer),
    Load {
        source: NamedNode,
        destination: GraphName,
        silent: bool,
    },
    Create {
        graph: NamedNode,
        silent: bool,
    },
    /// `CLEAR`, or `DROP`, which also takes the names away.
    Clear {
        graphs: Graphs,
        drops: bool,
        silent: bool,
    },
}

#[derive(Clone)]
pub(crate) enum Graphs {
    One(GraphName),
    Named,
    All,
}

#[derive(Clone)]
pub(crate) struct Modification {
    pub delete: Template,
    pub insert: Template,
    /// A `SELECT` of the variables of the templates.
    pub rows: Parsed,
    pub dataset: QueryDatasetSpecification,
}

#[derive(Clone)]
pub(crate) struct Template(Vec<(TriplePattern, GraphNamePattern)>);

/// `iris` is shown each IRI that spargebra has parsed.
pub(crate) fn operations(part: UpdatePart, iris: Option<IriVisitor>) -> Vec<Operation> {
    let ParsedUpdate { update, extensions, placeholders, stack } = match part {
        UpdatePart::Operations(parsed) => parsed,
        UpdatePart::Transfer(transfer) => return vec![Operation::Transfer(transfer)],
    };
    let operation = |operation| match operation {
        GraphUpdateOperation::InsertData { data } => {
            let quad = |quad: term::Quad| {
                Quad::new(quad.subject, quad.predicate, quad.object, graph_name(quad.graph_name))
            };
            Operation::Data { delete: Vec::new(), insert: data.into_iter().map(quad).collect() }
        }
        GraphUpdateOperation::DeleteData { data } => {
            let quad = |quad: term::GroundQuad| {
                Quad::new(quad.subject, quad.predicate, quad.object, graph_name(quad.graph_name))
            };
            Operation::Data { delete: data.into_iter().map(quad).collect(), insert: Vec::new() }
        }
        GraphUpdateOperation::DeleteInsert { delete, insert, mut using, mut pattern } => {
            if let Some(iris) = iris {
                iris.dataset(&mut using);
                iris.pattern(&mut pattern);
            }
            let delete = delete.into_iter().map(|quad| QuadPattern {
                subject: quad.subject.into(),
                predicate: quad.predicate,
                object: quad.object.into(),
                graph_name: quad.graph_name,
            });
            let (delete, insert) = (Template::new(delete), Template::new(insert));
            let variables = algebra::sorted(
                delete.variables().chain(insert.variables()).cloned().collect::<super::Variables>(),
            );
            let rows = GraphPattern::Project { inner: pattern, variables };
            // Only a new blank node tells two equal rows apart.
            let pattern =
                if insert.has_blank_node() { rows } else { GraphPattern::Distinct { inner: rows.into() } };
            let query = Query::Select { dataset: None, pattern, base_iri: update.base_iri.clone() };
            let rows = Parsed {
                query: StackSafeQuery::new(query, stack),
                extensions: extensions.clone(),
                placeholders: placeholders.clone(),
                stack,
                definitions: Vec::new(),
            };
            Operation::Modify(Box::new(Modification {
                delete,
                insert,
                rows,
                dataset: using.map(Into::into).unwrap_or_default(),
            }))
        }
        GraphUpdateOperation::Load { silent, source, destination } => {
            Operation::Load { source, destination: graph_name(destination), silent }
        }
        GraphUpdateOperation::Create { silent, graph } => Operation::Create { graph, silent },
        GraphUpdateOperation::Clear { silent, graph } => {
            Operation::Clear { graphs: graphs(graph), drops: false, silent }
        }
        GraphUpdateOperation::Drop { silent, graph } => {
            Operation::Clear { graphs: graphs(graph), drops: true, silent }
        }
    };
    let mut operations: Vec<_> = update.operations.into_iter().map(operation).collect();
    iris.into_iter().for_each(|iris| operations.iter_mut().for_each(|operation| operation.visit(iris)));
    operations
}

impl Operation {
    /// Visits its IRIs, but for those of a `WHERE`.
    fn visit(&mut self, iris: IriVisitor) {
        let graph = |name: &mut GraphName| {
            if let GraphName::NamedNode(iri) = name {
                iris.0(iri)
            }
        };
        match self {
            Self::Data { delete, insert } => delete.iter_mut().chain(insert).for_each(|quad| {
                iris.parts(&mut quad.subject, &mut quad.predicate, &mut quad.object);
                graph(&mut quad.graph_name);
            }),
            Self::Modify(modification) => {
                for (triple, graph) in modification.delete.0.iter_mut().chain(&mut modification.insert.0) {
                    iris.triple(triple);
                    if let GraphNamePattern::NamedNode(iri) = graph {
                        iris.0(iri);
                    }
                }
            }
            Self::Load { source, destination, .. } => {
                iris.0(source);
                graph(destination);
            }
            Self::Create { graph, .. } => iris.0(graph),
            Self::Clear { graphs: Graphs::One(name), .. } => graph(name),
            Self::Clear { .. } | Self::Transfer(_) => (),
        }
    }
}

fn graph_name(name: term::GraphName) -> GraphName {
    match name {
        term::GraphName::NamedNode(iri) => iri.into(),
        term::GraphName::DefaultGraph => GraphName::DefaultGraph,
    }
}

fn graphs(target: GraphTarget) -> Graphs {
    match target {
        GraphTarget::NamedNode(iri) => Graphs::One(iri.into()),
        GraphTarget::DefaultGraph => Graphs::One(GraphName::DefaultGraph),
        GraphTarget::NamedGraphs => Graphs::Named,
        GraphTarget::AllGraphs => Graphs::All,
    }
}

impl Template {
    fn new(quads: impl IntoIterator<Item = QuadPattern>) -> Self {
        Self(
            quads
                .into_iter()
                .map(|quad| {
                    (
                        TriplePattern {
                            subject: quad.subject,
                            predicate: quad.predicate,
                            object: quad.object,
                        },
                        quad.graph_name,
                    )
                })
                .collect(),
        )
    }

    fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0.iter().flat_map(|(triple, graph)| {
            algebra::variables_of(triple).chain(if let GraphNamePattern::Variable(name) = graph {
                Some(name)
            } else {
                None
            })
        })
    }

    fn has_blank_node(&self) -> bool {
        self.0
            .iter()
            .flat_map(|(triple, _)| algebra::terms_of(triple))
            .any(|term| matches!(term, TermPattern::BlankNode(_)))
    }

    /// The quads for one row, less those that have an unbound variable or a term out of its place.
    /// `fresh` gives the node for a blank node of the template.
    pub fn fill(
        &self,
        row: &QuerySolution,
        fresh: &mut dyn FnMut(&term::BlankNode) -> term::BlankNode,
        quads: &mut Vec<Quad>,
    ) {
        quads.extend(self.0.iter().filter_map(|(triple, graph)| {
            let graph = match graph {
                GraphNamePattern::NamedNode(iri) => iri.clone().into(),
                GraphNamePattern::DefaultGraph => GraphName::DefaultGraph,
                GraphNamePattern::Variable(name) => {
                    GraphName::from(oxrdf::NamedOrBlankNode::try_from(row.get(name)?.clone()).ok()?)
                }
            };
            Some(filled(triple, row, fresh)?.in_graph(graph))
        }));
    }
}

fn filled(
    triple: &TriplePattern,
    row: &QuerySolution,
    fresh: &mut dyn FnMut(&term::BlankNode) -> term::BlankNode,
) -> Option<Triple> {
    let mut term = |term: &TermPattern| -> Option<Term> {
        Some(match term {
            TermPattern::NamedNode(iri) => iri.clone().into(),
            TermPattern::Literal(literal) => literal.clone().into(),
            TermPattern::BlankNode(blank) => fresh(blank).into(),
            TermPattern::Variable(name) => row.get(name)?.clone(),
            TermPattern::Triple(inner) => filled(inner, row, fresh)?.into(),
        })
    };
    let predicate = match &triple.predicate {
        NamedNodePattern::NamedNode(iri) => iri.clone().into(),
        NamedNodePattern::Variable(name) => row.get(name)?.clone(),
    };
    Triple::from_terms(term(&triple.subject)?, predicate, term(&triple.object)?).ok()
}
