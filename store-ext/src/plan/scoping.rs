//! Which variables a pattern uses, and when rows may be sent into it without changing what it means.

use oxrdf::{BlankNode, Variable};
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{self, HIDDEN, Item, certain, descendants, extend, inside, sorted};
use super::{Context, Planner, Variables};
use crate::syntax::{Extension, Origin};

impl<'p> Planner<'p, '_> {
    /// The extended path that a triple stands for.
    pub(super) fn extension(&self, triple: &TriplePattern) -> Option<&'p Extension> {
        let NamedNodePattern::NamedNode(predicate) = &triple.predicate else { return None };
        self.extensions.get(self.placeholders.number(predicate)?)
    }

    fn extensions_in<'q>(&self, item: Item<'q>) -> impl Iterator<Item = &'p Extension> {
        let triples =
            if let Item::Pattern(GraphPattern::Bgp { patterns }) = item { &patterns[..] } else { &[] };
        triples.iter().filter_map(|triple| self.extension(triple))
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
        let variables =
            paths.flat_map(|path| &path.variables).filter(|variable| variable.origin == Origin::Earlier);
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
            Filter { .. } => (),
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
    /// A sensitive variable among those is kept out, and joined afterwards. A parameter is let in.
    pub(super) fn receiving(
        &mut self,
        pattern: GraphPattern,
        context: &Context,
        before: [&Variables; 2],
    ) -> GraphPattern {
        let kept_out = &(&self.sensitive(&pattern) & before[1]) - &self.parameters(&pattern);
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
        let graph = context.graph.as_ref().and_then(algebra::variable_in).cloned();
        let mut variables =
            sorted((&self.mentioned(Item::Pattern(&pattern)) - &kept_out).into_iter().chain(graph));
        let copies: Vec<_> = sorted(kept_out).into_iter().map(|variable| (variable, self.hidden())).collect();
        let mut result = self.rewrite(pattern, &inner);
        for (variable, copy) in &copies {
            result = extend(result, copy.clone(), variable.clone());
            variables.push(copy.clone());
        }
        result = GraphPattern::Project { inner: result.into(), variables };
        for (variable, copy) in copies {
            let both = || vec![Expression::from(variable.clone()), copy.clone().into()];
            let same = Expression::SameTerm(Box::new(variable.clone().into()), Box::new(copy.clone().into()));
            let agree = Expression::Coalesce(vec![same, Expression::Literal(true.into())]);
            let joined = Expression::Coalesce(both());
            result = extend(GraphPattern::Filter { expr: agree, inner: result.into() }, variable, joined);
        }
        result
    }

    /// Turns blank nodes into variables, so that joins can be taken apart, and looks for `=`.
    pub(super) fn prepare(&mut self, root: &mut GraphPattern) {
        let (mut patterns, mut expressions) = (vec![root], Vec::<&mut Expression>::new());
        while !patterns.is_empty() || !expressions.is_empty() {
            match patterns.pop() {
                Some(GraphPattern::Bgp { patterns }) => {
                    name_blank_nodes(
                        patterns.iter_mut().flat_map(|t| [&mut t.subject, &mut t.object]).collect(),
                    );
                }
                Some(GraphPattern::Path { subject, object, .. }) => name_blank_nodes(vec![subject, object]),
                Some(pattern) => {
                    let inner = algebra::inside_mut(pattern);
                    patterns.extend(inner.0);
                    expressions.extend(inner.1);
                }
                None => match expressions.pop() {
                    Some(Expression::Exists(pattern)) => patterns.push(pattern),
                    Some(expression) => {
                        self.has_equality |= matches!(expression, Expression::Equal(..) | Expression::In(..));
                        expressions.extend(algebra::operands_mut(expression));
                    }
                    None => (),
                },
            }
        }
    }
}

fn name_blank_nodes(mut terms: Vec<&mut TermPattern>) {
    let variable = |blank: &BlankNode| Variable::new_unchecked(format!("{HIDDEN}b{}", blank.as_str()));
    while let Some(term) = terms.pop() {
        match term {
            TermPattern::BlankNode(blank) => *term = variable(blank).into(),
            TermPattern::Triple(triple) => terms.extend([&mut triple.subject, &mut triple.object]),
            _ => (),
        }
    }
}
