//! `GRAPH ?g` around a sub-select or a `MINUS`.
//!
//! oxigraph pushes `?g` into the triples, where a sub-select hides it and the two sides of a `MINUS` share it.
//! The W3C algebra matches the pattern in one graph after the other.

use oxrdf::Variable;
use spargebra::algebra::GraphPattern;

use super::algebra::{Item, descendants, extend, lateral, project_also};
use super::{Context, Planner, Variables};

impl Planner<'_, '_> {
    pub(super) fn needs_each_graph(&self, pattern: &GraphPattern) -> bool {
        let hides_or_shares =
            |item| matches!(item, Item::Pattern(GraphPattern::Project { .. } | GraphPattern::Minus { .. }));
        self.has_path(pattern) && descendants(Item::Pattern(pattern), false).any(hides_or_shares)
    }

    pub(super) fn in_each_graph(
        &mut self,
        name: Variable,
        mut pattern: GraphPattern,
        context: &Context,
    ) -> GraphPattern {
        let (graph, mut inner) =
            (self.hidden(), self.section(context, &format!("GRAPH {name}, for each graph:")));
        project_also(&mut pattern, &graph);
        (inner.graph, inner.is_in_each_graph) = (Some(graph.clone().into()), true);
        inner.certain.insert(graph.clone());
        inner.possible.insert(graph.clone());
        let before = Variables::from_iter([name.clone()]);
        let inside = self.receiving(pattern, &inner, [&before; 2]);
        let graphs = GraphPattern::Graph { name: name.clone().into(), inner: Box::default() };
        lateral(
            Some(extend(graphs, graph.clone(), name)),
            GraphPattern::Graph { name: graph.into(), inner: inside.into() },
        )
    }
}
