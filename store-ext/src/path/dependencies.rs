//! Which triples the pairs of a path depend on.

use oxrdf::NamedNode;
use oxrdf::vocab::rdf;

use super::{Part, Path, PathKind, StepKind, deep};

impl Path {
    /// Predicates whose triples alone decide its pairs, if it has no variable from outside and no `EXISTS`. `None` if
    /// any triple might matter.
    pub(crate) fn predicates_read(&self) -> Option<Vec<NamedNode>> {
        let mut predicates = Vec::new();
        for part in Part::Path(self).walk(|_| true) {
            let Part::Path(path) = part else { continue };
            match path.kind() {
                PathKind::Step(StepKind::Predicate(predicate), edge_test) => {
                    predicates.push(predicate.clone());
                    predicates.extend(edge_test.as_ref().map(|_| rdf::REIFIES.into_owned()));
                }
                PathKind::Step(..) | PathKind::Complement(_) | PathKind::Goto(_) | PathKind::Let(..) => {
                    return None;
                }
                PathKind::Stay
                | PathKind::Check(_)
                | PathKind::Inverse(_)
                | PathKind::Sequence(_)
                | PathKind::Alternative(_)
                | PathKind::Repeat(..)
                | PathKind::Intersect(..)
                | PathKind::Except(..)
                | PathKind::Distinct(_)
                | PathKind::Ends(..) => (),
            }
        }
        // Without a step it holds at nodes that any predicate may have brought.
        self.surely_takes_a_step().then_some(predicates)
    }

    fn surely_takes_a_step(&self) -> bool {
        deep(|| match self.kind() {
            PathKind::Step(..) => true,
            PathKind::Sequence(parts) => parts.iter().any(Self::surely_takes_a_step),
            PathKind::Alternative(parts) => parts.iter().all(Self::surely_takes_a_step),
            PathKind::Repeat(inner, 1.., _)
            | PathKind::Inverse(inner)
            | PathKind::Distinct(inner)
            | PathKind::Intersect(inner, _)
            | PathKind::Except(inner, _)
            | PathKind::Ends(_, inner, _) => inner.surely_takes_a_step(),
            _ => false,
        })
    }
}
