//! Visits the IRIs of spargebra's algebra, to change them.

use oxrdf::{Literal, NamedNode, NamedOrBlankNode, Term};
use spargebra::Query;
use spargebra::algebra::{Expression, GraphPattern, PropertyPathExpression, QueryDataset};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{inside_mut, operands_mut, pattern_mut};
use crate::path::deep;

/// Shows a function each IRI of what it is given.
#[derive(Clone, Copy)]
pub(crate) struct IriVisitor(pub fn(&mut NamedNode));

impl IriVisitor {
    pub fn query(self, query: &mut Query) {
        if let Query::Construct { template, .. } = query {
            template.iter_mut().for_each(|triple| self.triple(triple));
        }
        let (Query::Select { dataset, .. }
        | Query::Construct { dataset, .. }
        | Query::Describe { dataset, .. }
        | Query::Ask { dataset, .. }) = query;
        self.dataset(dataset);
        self.pattern(pattern_mut(query));
    }

    pub(super) fn dataset(self, dataset: &mut Option<QueryDataset>) {
        let names = dataset
            .iter_mut()
            .flat_map(|dataset| dataset.default.iter_mut().chain(dataset.named.iter_mut().flatten()));
        names.for_each(self.0);
    }

    pub(super) fn pattern(self, pattern: &mut GraphPattern) {
        match pattern {
            GraphPattern::Bgp { patterns } => patterns.iter_mut().for_each(|triple| self.triple(triple)),
            GraphPattern::Path { subject, path, object } => {
                [subject, object].into_iter().for_each(|end| self.term_pattern(end));
                self.path(path);
            }
            GraphPattern::Values { bindings, .. } => {
                bindings.iter_mut().flatten().flatten().for_each(|term| self.ground(term))
            }
            GraphPattern::Graph { name, .. } => self.name(name),
            GraphPattern::Service { name, inner, .. } => {
                self.name(name);
                deep(|| self.pattern(inner));
            }
            _ => (),
        }
        let (patterns, expressions) = inside_mut(pattern);
        patterns.into_iter().for_each(|inner| deep(|| self.pattern(inner)));
        expressions.into_iter().for_each(|expression| self.expression(expression));
    }

    fn expression(self, expression: &mut Expression) {
        match expression {
            Expression::NamedNode(iri) => self.0(iri),
            Expression::Literal(literal) => self.literal(literal),
            Expression::Exists(pattern) => deep(|| self.pattern(pattern)),
            _ => operands_mut(expression).into_iter().for_each(|operand| deep(|| self.expression(operand))),
        }
    }

    fn path(self, path: &mut PropertyPathExpression) {
        use PropertyPathExpression::*;
        match path {
            NamedNode(iri) => self.0(iri),
            NegatedPropertySet(iris) => iris.iter_mut().for_each(self.0),
            Reverse(inner) | ZeroOrMore(inner) | OneOrMore(inner) | ZeroOrOne(inner) => {
                deep(|| self.path(inner))
            }
            Sequence(a, b) | Alternative(a, b) => {
                [a, b].into_iter().for_each(|part| deep(|| self.path(part)))
            }
        }
    }

    pub(super) fn triple(self, triple: &mut TriplePattern) {
        self.name(&mut triple.predicate);
        [&mut triple.subject, &mut triple.object].into_iter().for_each(|end| self.term_pattern(end));
    }

    fn name(self, name: &mut NamedNodePattern) {
        if let NamedNodePattern::NamedNode(iri) = name {
            self.0(iri);
        }
    }

    fn term_pattern(self, term: &mut TermPattern) {
        match term {
            TermPattern::NamedNode(iri) => self.0(iri),
            TermPattern::Literal(literal) => self.literal(literal),
            TermPattern::Triple(triple) => deep(|| self.triple(triple)),
            TermPattern::BlankNode(_) | TermPattern::Variable(_) => (),
        }
    }

    fn ground(self, term: &mut GroundTerm) {
        match term {
            GroundTerm::NamedNode(iri) => self.0(iri),
            GroundTerm::Literal(literal) => self.literal(literal),
            GroundTerm::Triple(triple) => {
                [&mut triple.subject, &mut triple.predicate].into_iter().for_each(self.0);
                deep(|| self.ground(&mut triple.object));
            }
        }
    }

    pub(super) fn parts(self, subject: &mut NamedOrBlankNode, predicate: &mut NamedNode, object: &mut Term) {
        if let NamedOrBlankNode::NamedNode(iri) = subject {
            self.0(iri);
        }
        self.0(predicate);
        match object {
            Term::NamedNode(iri) => self.0(iri),
            Term::Literal(literal) => self.literal(literal),
            Term::Triple(triple) => {
                deep(|| self.parts(&mut triple.subject, &mut triple.predicate, &mut triple.object))
            }
            Term::BlankNode(_) => (),
        }
    }

    fn literal(self, literal: &mut Literal) {
        let mut datatype = literal.datatype().into_owned();
        self.0(&mut datatype);
        if datatype != literal.datatype() {
            *literal = Literal::new_typed_literal(literal.value(), datatype);
        }
    }
}
