//! Properties of a path's routes, for `MATCH`: their lengths, and the routes with no step.
//!
//! Two paths with the same pairs can have different routes, so these apply to the result of `lower_routes`.

use oxrdf::{Literal, Term};

use super::deep;
use super::expr::{Direction, Hop, Label, PathExpr, PathExprKind, Source};

impl PathExpr {
    /// A numbered letter, so that a `PathExpr` can serve as the regular expression of a `SYNC` clause. It is
    /// a hop with a number for its predicate, and is never matched against edges.
    pub fn letter(number: usize) -> Self {
        Self::hop(Label::One(Source::Constant(Literal::from(number as u64).into())), Direction::Forward)
    }

    /// The number of a [`letter`](Self::letter).
    pub fn as_letter(&self) -> Option<usize> {
        match self.kind() {
            PathExprKind::Hop(Hop { label: Label::One(Source::Constant(Term::Literal(number))), .. }) => {
                number.value().parse().ok()
            }
            _ => None,
        }
    }

    /// The path that has only the routes of length 0.
    pub fn without_steps(&self) -> Self {
        deep(|| match self.kind() {
            PathExprKind::Check(_) => self.clone(),
            PathExprKind::Sequence(parts) => Self::sequence(parts.iter().map(Self::without_steps)),
            PathExprKind::Alternative(parts) => Self::alternative(parts.iter().map(Self::without_steps)),
            PathExprKind::Repeat(_, 0, _) => Self::stay(),
            PathExprKind::Repeat(inner, ..) => inner.without_steps(),
            PathExprKind::Let(slot, binding, body) => match body.without_steps() {
                body if body == Self::never() => body,
                body => Self::new(PathExprKind::Let(*slot, binding.clone(), body)),
            },
            _ => Self::never(),
        })
    }

    /// The number of steps, if every route has the same.
    pub fn fixed_length(&self) -> Option<u64> {
        deep(|| match self.kind() {
            PathExprKind::Check(_) => Some(0),
            PathExprKind::Sequence(parts) => {
                parts.iter().try_fold(0_u64, |sum, part| sum.checked_add(part.fixed_length()?))
            }
            PathExprKind::Alternative(parts) => {
                parts.iter().map(Self::fixed_length).reduce(|a, b| a.filter(|_| a == b)).flatten()
            }
            PathExprKind::Repeat(inner, low, high) => {
                inner.fixed_length()?.checked_mul(high.filter(|high| high == low)?)
            }
            PathExprKind::Let(_, _, body) => body.fixed_length(),
            _ => Some(1),
        })
    }

    /// Turns a counter's upper bound into a bound on the length: `:a/:b{1,9}` becomes `:a/:b+`, with at most
    /// 10 steps. That works if the counter's body, and all the rest of the path, have a fixed length.
    pub fn with_length_for_counter(&self) -> Option<(Self, u64)> {
        let mut parts = self.steps().to_vec();
        let counter = parts.iter().position(|part| part.fixed_length().is_none())?;
        let PathExprKind::Repeat(body, low, Some(high @ 2..)) = parts[counter].kind().clone() else {
            return None;
        };
        parts[counter] = Self::new(PathExprKind::Repeat(body.clone(), high, Some(high)));
        let longest = Self::sequence(parts.clone()).fixed_length()?;
        parts[counter] = Self::new(PathExprKind::Repeat(body, low, None));
        Some((Self::sequence(parts), longest))
    }
}
