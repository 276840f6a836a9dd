//! Which variables a pattern uses, and when rows may be sent into it without changing what it means.

use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TriplePattern};

use super::algebra::{self, Item, certain, descendants, extend, inside, lateral, sorted, unit};
use super::names::{name_blank_nodes, rename};
use super::{Context, Planner, Variables};
use crate::syntax::{Extension, VariableOrigin};

impl<'p> Planner<'p, '_> {
    /// The extension that a triple stands for.
    pub(super) fn extension_number(&self, triple: &TriplePattern) -> Option<usize> {
        let NamedNodePattern::NamedNode(predicate) = &triple.predicate else { return None };
        self.placeholders.number(predicate).filter(|number| *number < self.extensions.len())
    }

    fn extensions_in<'q>(&self, item: Item<'q>) -> impl Iterator<Item = &'p Extension> {
        let triples =
            if let Item::Pattern(GraphPattern::Bgp { patterns }) = item { &patterns[..] } else { &[] };
        triples.iter().filter_map(|triple| self.extensions.get(self.extension_number(triple)?))
    }

    pub(super) fn has_path(&self, pattern: &GraphPattern) -> bool {
        self.item_has_path(Item::Pattern(pattern))
    }

    pub(super) fn item_has_path(&self, item: Item<'_>) -> bool {
        descendants(item, false).any(|item| {
            matches!(item, Item::Pattern(GraphPattern::Path { .. }))
                || self.extensions_in(item).next().is_some()
        })
    }

    /// The variables that a pattern or an expression shares with what is around it.
    pub(super) fn mentioned(&self, root: Item<'_>) -> Variables {
        self.variables_under(root, true)
    }

    pub(super) fn mentioned_anywhere(&self, pattern: &GraphPattern) -> Variables {
        self.variables_under(Item::Pattern(pattern), false)
    }

    fn variables_under(&self, root: Item<'_>, only_visible: bool) -> Variables {
        use GraphPattern::*;
        let mut found = Variables::default();
        for item in descendants(root, only_visible) {
            found.extend(
                self.extensions_in(item)
                    .flat_map(|path| &path.variables)
                    .map(|variable| variable.name.clone()),
            );
            match item {
                Item::Pattern(leaf @ (Bgp { .. } | Path { .. } | Values { .. } | Project { .. })) => {
                    found.extend(algebra::in_scope(leaf))
                }
                Item::Pattern(Service { name, inner, .. }) => {
                    found.extend(self.variables_under(Item::Pattern(inner), only_visible));
                    found.extend(algebra::variable_in(name).cloned());
                }
                Item::Pattern(Graph { name, .. }) => found.extend(algebra::variable_in(name).cloned()),
                Item::Pattern(Group { variables, .. }) => found.extend(variables.iter().cloned()),
                Item::Pattern(Extend { variable, .. })
                | Item::Expression(Expression::Variable(variable) | Expression::Bound(variable)) => {
                    found.extend([variable.clone()])
                }
                _ => (),
            }
        }
        found
    }

    /// The parameters that paths in a pattern may take from the patterns before it.
    pub(super) fn parameters(&self, pattern: &GraphPattern) -> Variables {
        let paths = descendants(Item::Pattern(pattern), true).flat_map(|item| self.extensions_in(item));
        let variables = paths
            .flat_map(|path| &path.variables)
            .filter(|variable| variable.origin == VariableOrigin::Earlier);
        variables.map(|variable| variable.name.clone()).collect()
    }

    /// The variables for which a value sent in does more than select the rows that agree with it.
    pub(super) fn sensitive(&self, pattern: &GraphPattern) -> Variables {
        use GraphPattern::*;
        let (patterns, expressions) = inside(pattern);
        let mut read = Variables::default();
        match pattern {
            Bgp { .. } | Path { .. } | Values { .. } | Join { .. } | Union { .. } | Graph { .. } => (),
            LeftJoin { right, .. } | Minus { right, .. } => read = self.mentioned(Item::Pattern(right)),
            Filter { .. } | Distinct { .. } => (),
            // A search gains much from a known end, and a projection alone changes no value.
            Project { inner, variables } if self.has_path(inner) => {
                let inside = &self.sensitive(inner) | &self.parameters(inner);
                return variables.iter().filter(|variable| inside.contains(variable)).cloned().collect();
            }
            Extend { variable, .. } => read.extend([variable.clone()]),
            _ => return self.mentioned(Item::Pattern(pattern)),
        }
        read.extend(
            expressions.into_iter().flat_map(|expression| self.mentioned(Item::Expression(expression))),
        );
        if let Some(first) = patterns.first().filter(|_| !read.is_empty()) {
            read = &read - &certain(first);
        }
        read.extend(patterns.into_iter().flat_map(|inner| self.sensitive(inner)));
        read
    }

    /// Plans a pattern that rows are sent into. `before` is what those rows bind, certainly and possibly.
    ///
    /// A sensitive variable among those gets another name inside, and is joined afterwards. If it is a parameter,
    /// a hidden variable carries its value to the paths.
    pub(super) fn receiving(
        &mut self,
        pattern: GraphPattern,
        context: &Context,
        before: [&Variables; 2],
    ) -> GraphPattern {
        let kept_out = &self.sensitive(&pattern) & before[1];
        let mut inner = context.clone();
        inner.lateral = true;
        inner.certain.extend(before[0].iter().cloned());
        inner.possible.extend(before[1].iter().cloned());
        inner.needed.extend(before[1].iter().cloned());
        if kept_out.is_empty() {
            return self.rewrite(pattern, &inner);
        }
        (inner.certain, inner.possible) = (&inner.certain - &kept_out, &inner.possible - &kept_out);
        inner.substituted = &inner.substituted - &kept_out;
        let mut carriers = None;
        for parameter in sorted(&kept_out & &self.parameters(&pattern)) {
            let carrier = self.hidden();
            carriers = Some(extend(carriers.unwrap_or_else(unit), carrier.clone(), parameter.clone()));
            inner.carried.push((parameter, carrier));
        }
        let mut result = self.rewrite(pattern, &inner);
        let copies = rename(&mut result, |variable| kept_out.contains(variable));
        result = lateral(carriers, result);
        for (variable, copy) in copies {
            let both = || vec![Expression::from(variable.clone()), copy.clone().into()];
            let same = Expression::SameTerm(Box::new(variable.clone().into()), Box::new(copy.clone().into()));
            let agree = Expression::Coalesce(vec![same, Expression::Literal(true.into())]);
            let joined = Expression::Coalesce(both());
            result = extend(GraphPattern::Filter { expr: agree, inner: result.into() }, variable, joined);
        }
        result
    }

    /// The variable that holds a parameter's value after `rows`: its own value, or else one carried in from outside.
    pub(super) fn parameter_value(
        &mut self,
        rows: &mut Option<GraphPattern>,
        parameter: &Variable,
        context: &Context,
    ) -> Variable {
        let carriers =
            context.carried.iter().rev().filter(|(name, _)| name == parameter).map(|(_, carrier)| carrier);
        let values: Vec<_> =
            [parameter].into_iter().chain(carriers).map(|name| name.clone().into()).collect();
        if values.len() == 1 {
            return parameter.clone();
        }
        let value = self.hidden();
        *rows = Some(extend(rows.take().unwrap_or_else(unit), value.clone(), Expression::Coalesce(values)));
        value
    }

    /// Turns blank nodes into variables, so that joins can be taken apart, and looks for `=`.
    pub(super) fn prepare(&mut self, root: &mut GraphPattern) {
        let is_equality = |item| matches!(item, Item::Expression(Expression::Equal(..) | Expression::In(..)));
        self.has_equality = descendants(Item::Pattern(root), false).any(is_equality);
        name_blank_nodes(root);
    }
}
