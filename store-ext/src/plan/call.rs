//! Writes a search as triple patterns that the bridge answers.
//!
//! With no parameters and at most two columns, a call is one triple: `?a <n> ?b`. Otherwise it is a chain,
//! in which a handle carries the row:
//!
//! ```text
//! <n> ?h1 ?a .  ?h1 ?h2 ?b .      each passes the value of one column, or a marker for none
//! ?h2 ?row ?b .                   runs the search, and gives its last output
//! ?row <0> ?a .                   reads another column of the row, and matches nothing if that is empty
//! ```
//!
//! The chain also keeps a literal out of the subject, where oxigraph's optimiser would assume there is none.

use oxrdf::{Term, Variable};
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{extend, lateral, unit};
use super::walk::{Node, Role, Walk};
use super::{Context, Planner, Variables};
use crate::path::{Direction, PathExpr, PathExprKind, deep};
use crate::reach::{Counting, End, PathPattern, Register};
use crate::route::MatchCall;

pub(crate) struct Call {
    pub relation: Relation,
    /// How many values a chain passes before it runs the search.
    pub arguments: usize,
    /// The columns that the subject and the object of the running triple stand for.
    pub places: [Option<usize>; 2],
}

pub(crate) enum Relation {
    Path(PathPattern),
    Match(MatchCall),
    /// So many parts of each step of a route. That is in the column after them, unless the caller gave it.
    Unnest(usize, Option<Term>),
    /// Lets each row pass, so that an explanation can count them.
    Tally,
    /// The values for which a `FILTER` test is being asked.
    Feed,
}

/// The terms of the query that the columns of a call stand for.
#[derive(Default)]
struct Columns(Vec<TermPattern>);

impl Columns {
    fn of(&mut self, term: impl Into<TermPattern>) -> usize {
        let term = term.into();
        self.0.iter().position(|known| *known == term).unwrap_or_else(|| {
            self.0.push(term);
            self.0.len() - 1
        })
    }
}

fn triple(
    rows: Option<GraphPattern>,
    subject: impl Into<TermPattern>,
    predicate: impl Into<NamedNodePattern>,
    object: impl Into<TermPattern>,
) -> GraphPattern {
    let triple =
        TriplePattern { subject: subject.into(), predicate: predicate.into(), object: object.into() };
    lateral(rows, GraphPattern::Bgp { patterns: vec![triple] })
}

/// Whether every way through starts along an edge, so that its start is a subject in the data.
fn starts_forward(rel: &PathExpr) -> bool {
    let first = rel.steps().iter().find(|step| !matches!(step.kind(), PathExprKind::Check(_)));
    first.is_some_and(|first| match first.kind() {
        PathExprKind::Hop(hop) => hop.direction == Direction::Forward,
        PathExprKind::Repeat(inner, 1.., _)
        | PathExprKind::Restrict(inner, ..)
        | PathExprKind::Let(_, _, inner) => deep(|| starts_forward(inner)),
        PathExprKind::Alternative(branches) => deep(|| branches.iter().all(starts_forward)),
        _ => false,
    })
}

impl Planner<'_, '_> {
    /// Sends `rows` into a search. With `count`, it binds only that key and that count.
    pub(super) fn call(
        &mut self,
        rows: Option<GraphPattern>,
        walk: Walk,
        certain: &Variables,
        count: Option<(Option<&Variable>, &Variable)>,
    ) -> GraphPattern {
        let mut columns = Columns::default();
        let ends = walk.ends.map(|end| match end {
            Node::Constant(term) => End::Constant(term),
            Node::Variable(variable) => End::Column(columns.of(variable)),
            Node::Pattern(pattern) => End::Column(columns.of(pattern)),
            Node::Unread => End::Unread,
        });
        let mut outputs: Vec<_> = (0..columns.0.len()).collect();
        let registers = walk.registers.into_iter().map(|role| match role {
            Role::Constant(term) => Register::Constant(term),
            Role::Subject => Register::Start,
            Role::Result(variable) => {
                let column = columns.of(variable);
                outputs.extend((!outputs.contains(&column)).then_some(column));
                Register::Result(column)
            }
            Role::Parameter(variable, _) => Register::Input(columns.of(variable)),
        });
        let registers: Vec<_> = registers.collect();
        let counting = count.map(|(key, count)| {
            outputs = key.into_iter().chain([count]).map(|variable| columns.of(variable.clone())).collect();
            Counting { column: columns.of(count.clone()), for_each_start: key.is_some() }
        });
        let has_parameters = registers.iter().any(|register| matches!(register, Register::Input(_)));
        let pattern = PathPattern { rel: walk.rel, ends, registers, counting, columns: columns.0.len() };

        let fits_subject = |column: usize| {
            !self.has_equality
                || pattern.ends[0] == End::Column(column) && starts_forward(&pattern.rel)
                || pattern.ends[1] == End::Column(column) && starts_forward(&pattern.rel.inverse())
        };
        let places = match outputs[..] {
            _ if has_parameters => None,
            [] => Some([None, None]),
            [only] => Some([None, Some(only)]),
            [a, b] if fits_subject(a) => Some([Some(a), Some(b)]),
            [a, b] if fits_subject(b) => Some([Some(b), Some(a)]),
            _ => None,
        };
        let Some(places) = places else {
            let passed = |column: usize| counting.is_none() || outputs.contains(&column);
            let arguments: Vec<_> = (0..columns.0.len()).map(passed).collect();
            return self.chained(
                rows,
                Relation::Path(pattern),
                &columns.0,
                &arguments,
                outputs.into_iter().map(|column| (column, true)).collect(),
                certain,
            );
        };
        let marker = self.marker(self.calls.len());
        self.calls.push(Call { relation: Relation::Path(pattern), arguments: 0, places });
        let [subject, object] = places
            .map(|place| place.map_or_else(|| marker.clone().into(), |column| columns.0[column].clone()));
        triple(rows, subject, marker, object)
    }

    /// `arguments` says for each column whether the incoming row may have a value for it.
    /// Each of the `outputs` comes with whether every row has a value for it.
    pub(super) fn chained(
        &mut self,
        mut rows: Option<GraphPattern>,
        relation: Relation,
        columns: &[TermPattern],
        arguments: &[bool],
        mut outputs: Vec<(usize, bool)>,
        certain: &Variables,
    ) -> GraphPattern {
        let marker = self.marker(self.calls.len());
        let last = outputs.iter().rposition(|(_, sure)| *sure).map(|place| outputs.remove(place).0);
        self.calls.push(Call { relation, arguments: arguments.len(), places: [None, last] });
        let mut handle = TermPattern::from(marker.clone());
        for (term, passed) in columns.iter().zip(arguments) {
            let value: TermPattern = match term {
                TermPattern::Variable(variable) if *passed && certain.contains(variable) => term.clone(),
                TermPattern::Variable(variable) if *passed => {
                    let (copy, value) = (
                        self.hidden(),
                        Expression::Coalesce(vec![variable.clone().into(), marker.clone().into()]),
                    );
                    rows = Some(extend(rows.unwrap_or_else(unit), copy.clone(), value));
                    copy.into()
                }
                _ => marker.clone().into(),
            };
            let next = self.hidden();
            rows = Some(triple(rows, handle, next.clone(), value));
            handle = next.into();
        }
        let row = self.hidden();
        let running = triple(
            rows,
            handle,
            row.clone(),
            last.map_or_else(|| marker.into(), |column| columns[column].clone()),
        );
        outputs.into_iter().fold(running, |rows, (column, sure)| {
            let read = triple(None, row.clone(), self.marker(column), columns[column].clone());
            let optional = |read: GraphPattern| GraphPattern::LeftJoin {
                left: unit().into(),
                right: read.into(),
                expression: None,
            };
            lateral(Some(rows), if sure { read } else { optional(read) })
        })
    }

    /// Binds a variable to any term, which `VALUES` cannot do for a blank node.
    pub(super) fn bind(
        &mut self,
        rows: Option<GraphPattern>,
        variable: &Variable,
        term: &Term,
    ) -> GraphPattern {
        let ends = [Node::Constant(term.clone()), Node::Variable(variable.clone())];
        self.call(rows, Walk::new(ends, PathExpr::stay(), Vec::new()), &Variables::default(), None)
    }

    /// Has the rows of the last step of an explanation counted.
    pub(super) fn tallied(&mut self, rows: GraphPattern, context: &Context) -> GraphPattern {
        if !self.explains {
            return rows;
        }
        self.explain_call(None, context);
        let marker = self.marker(self.calls.len());
        self.calls.push(Call { relation: Relation::Tally, arguments: 0, places: [None; 2] });
        triple(Some(rows), marker.clone(), marker.clone(), marker)
    }

    pub(super) fn feed(&mut self, variables: &[Variable]) -> GraphPattern {
        let columns: Vec<_> = variables.iter().cloned().map(Into::into).collect();
        let outputs = (0..variables.len()).map(|column| (column, true)).collect();
        self.chained(None, Relation::Feed, &columns, &[], outputs, &Variables::default())
    }
}
