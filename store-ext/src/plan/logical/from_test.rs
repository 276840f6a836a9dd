//! The logical plans for the expressions inside a path or a `MATCH`, whose variables get their values from a search.

use oxrdf::Variable;

use super::from_algebra::{Translated, Translator};
use super::{Aggregate, AggregateKind, Expr, ExprOp, Form, Logical, LogicalOp, LogicalPlan};
use crate::plan::{Substitutions, algebra};
use crate::syntax::Parsed;
use crate::value::Library;

impl LogicalPlan {
    /// The plan for `ASK { FILTER(e) }`, where the `given` variables have values.
    ///
    /// If `e` is an `EXISTS`, the plan can `read` a variable of its pattern: it then selects the least and the
    /// greatest value of that.
    pub fn of_test(
        parsed: &Parsed,
        given: &[Variable],
        read: Option<&Variable>,
        library: &Library,
    ) -> Translated<Self> {
        let substitutions = Substitutions::new();
        let mut translator = Translator::new(parsed, &substitutions, library);
        let given = given.iter().map(|name| translator.variable(name)).collect();
        let test = translator.expression(&algebra::filter_of(algebra::pattern_of(&parsed.query).clone()))?;
        let (form, root) = match (test, read) {
            (Expr::Exists(pattern), Some(name)) => {
                let arguments = vec![Expr::Variable(translator.variable(name))];
                let inner = pattern.filter(vec![Expr::Call(ExprOp::Bound, arguments.clone())]).into();
                let aggregates = [AggregateKind::Min, AggregateKind::Max].map(|kind| Aggregate {
                    result: translator.names.fresh(),
                    kind,
                    is_distinct: false,
                    arguments: arguments.clone(),
                });
                let form =
                    Form::Select(aggregates.iter().map(|extreme| (name.clone(), extreme.result)).collect());
                (form, LogicalOp::Group { inner, keys: Vec::new(), aggregates: aggregates.into() }.into())
            }
            (test, _) => (Form::Ask, Logical::join([], test.conjuncts())),
        };
        Ok(translator.finish(form, root, given))
    }

    /// The plan for the same `FILTER(e)` on a batch of rows. After the `given` variables a row has its number, and the
    /// plan selects those of the rows that pass.
    pub fn of_filter(parsed: &Parsed, given: &[Variable], library: &Library) -> Translated<Self> {
        let mut plan = Self::of_test(parsed, given, None, library)?;
        let row = plan.names.fresh();
        plan.given.push(row);
        Ok(Self {
            form: Form::Select(vec![(Variable::new_unchecked("row"), row)]),
            takes_batches: true,
            ..plan
        })
    }
}
