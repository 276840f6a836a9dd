//! How a failing graph or path gets smaller.
//!
//! `proptest` shrinks a value by simplifying the choices that drew it, so it never puts an operand in the place of
//! its operator. [`Shrinking`] tries the parts of the value itself, as QuickCheck does.

use std::fmt::{self, Debug};
use std::rc::Rc;

use proptest::strategy::{BoxedStrategy, NewTree, Strategy, ValueTree};
use proptest::test_runner::TestRunner;

use crate::model::{P, S, Side, T};

/// Lists values that are smaller than the given one, the smallest first.
type Smaller<X> = Rc<dyn Fn(&X) -> Vec<X>>;

/// A strategy that draws from another, and shrinks through a list of smaller values.
pub struct Shrinking<X> {
    source: BoxedStrategy<X>,
    smaller: Smaller<X>,
}

impl<X: Debug> Shrinking<X> {
    /// Each value that `smaller` lists must be strictly smaller, so that shrinking ends.
    pub fn new(source: impl Strategy<Value = X> + 'static, smaller: impl Fn(&X) -> Vec<X> + 'static) -> Self {
        Self { source: source.boxed(), smaller: Rc::new(smaller) }
    }
}

impl<X: Debug> Debug for Shrinking<X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.source.fmt(f)
    }
}

impl<X: Clone + Debug> Strategy for Shrinking<X> {
    type Tree = Candidates<X>;
    type Value = X;

    fn new_tree(&self, runner: &mut TestRunner) -> NewTree<Self> {
        let failing = self.source.new_tree(runner)?.current();
        Ok(Candidates { failing, trying: None, untried: None, smaller: Rc::clone(&self.smaller) })
    }
}

/// The state of a greedy search for a smaller failing value.
pub struct Candidates<X> {
    failing: X,
    trying: Option<X>,
    /// The rest of the values that are smaller than `failing`, once they have been listed.
    untried: Option<std::vec::IntoIter<X>>,
    smaller: Smaller<X>,
}

impl<X: Clone + Debug> ValueTree for Candidates<X> {
    type Value = X;

    fn current(&self) -> X {
        self.trying.as_ref().unwrap_or(&self.failing).clone()
    }

    /// Called when the current value has failed.
    fn simplify(&mut self) -> bool {
        if let Some(failing) = self.trying.take() {
            (self.failing, self.untried) = (failing, None);
        }
        self.trying = self.untried.get_or_insert_with(|| (self.smaller)(&self.failing).into_iter()).next();
        self.trying.is_some()
    }

    /// Called when the current value has passed. After the last candidate, it goes back to the failing value.
    fn complicate(&mut self) -> bool {
        let was_trying = self.trying.is_some();
        self.trying = self.untried.as_mut().and_then(Iterator::next);
        was_trying
    }
}

/// The list without each of its halves, then each of its quarters, and so on down to single items. None is empty.
pub fn sublists<X: Clone>(items: &[X]) -> Vec<Vec<X>> {
    let lengths = std::iter::successors(Some(items.len() / 2), |length| Some(length / 2));
    let gaps = lengths.take_while(|length| *length > 0).flat_map(|length| {
        (0..items.len()).step_by(length).map(move |start| (start, items.len().min(start + length)))
    });
    gaps.map(|(start, end)| [&items[..start], &items[end..]].concat()).collect()
}

/// A path or a test directly inside another.
pub(crate) enum Child<'a> {
    Path(&'a mut P),
    Test(&'a mut T),
}

/// Copies of a path or a test, each with one child replaced by a smaller one.
fn with_a_smaller_child<X: Clone>(whole: &X, children: fn(&mut X) -> Vec<Child<'_>>) -> Vec<X> {
    let (mut copy, mut found) = (whole.clone(), Vec::new());
    for (place, child) in children(&mut copy).into_iter().enumerate() {
        let (mut paths, mut tests) = match child {
            Child::Path(path) => (path.smaller(), Vec::new()),
            Child::Test(test) => (Vec::new(), test.smaller()),
        };
        for _ in 0..paths.len() + tests.len() {
            let mut changed = whole.clone();
            match children(&mut changed).swap_remove(place) {
                Child::Path(path) => *path = paths.remove(0),
                Child::Test(test) => *test = tests.remove(0),
            }
            found.push(changed);
        }
    }
    found
}

/// Adds the nearest paths among these children, looking into the tests.
fn paths_in(children: Vec<Child<'_>>, found: &mut Vec<P>) {
    for child in children {
        match child {
            Child::Path(path) => found.push(path.clone()),
            Child::Test(test) => paths_in(test.children(), found),
        }
    }
}

impl P {
    pub(crate) fn children(&mut self) -> Vec<Child<'_>> {
        match self {
            Self::Stay => Vec::new(),
            Self::Step(step, edge) => {
                let via = if let S::Via(test) = step { Some(test) } else { None };
                via.into_iter().chain(edge).map(|test| Child::Test(test)).collect()
            }
            Self::Check(test) | Self::Goto(test) => vec![Child::Test(test)],
            Self::Inverse(inner)
            | Self::Repeat(inner, ..)
            | Self::Complement(inner)
            | Self::Let(_, None, inner) => {
                vec![Child::Path(inner)]
            }
            Self::Then(a, b)
            | Self::Or(a, b)
            | Self::Intersect(a, b)
            | Self::Except(a, b)
            | Self::Ends(_, a, b)
            | Self::Let(_, Some(a), b) => vec![Child::Path(a), Child::Path(b)],
        }
    }

    /// The step `:p`, the operands, the path with lower bounds or with no test of its edge, and with a smaller operand.
    pub fn smaller(&self) -> Vec<Self> {
        let mut found = Vec::from_iter(Some(Self::step("p")).filter(|least| least != self));
        paths_in(self.clone().children(), &mut found);
        match self {
            Self::Step(step, Some(_)) => found.push(Self::Step(step.clone(), None)),
            Self::Repeat(body, low, high) => {
                let more = high.map(|high| high - low);
                let bounds = [(low.min(&2), more), (&(low / 2), more), (low, more.map(|more| more / 2))]
                    .map(|(low, more)| (*low, more.map(|more| low + more)));
                let lower = bounds.into_iter().filter(|bounds| *bounds != (*low, *high));
                found.extend(lower.map(|(low, high)| Self::Repeat(body.clone(), low, high)));
            }
            _ => (),
        }
        found.extend(with_a_smaller_child(self, Self::children));
        found
    }
}

impl T {
    pub(crate) fn children(&mut self) -> Vec<Child<'_>> {
        fn of_side(side: &mut Side) -> Option<Child<'_>> {
            if let Side::Values(path) | Side::Count(path) = side { Some(Child::Path(path)) } else { None }
        }
        match self {
            Self::Constant(_) | Self::Filter(..) => Vec::new(),
            Self::Leads(path) => vec![Child::Path(path)],
            Self::Not(inner) => vec![Child::Test(inner)],
            Self::And(a, b) | Self::Or(a, b) => vec![Child::Test(a), Child::Test(b)],
            Self::Compare(left, _, right) => [left, right].into_iter().filter_map(of_side).collect(),
            Self::In(left, _) | Self::NotIn(left, _) => Vec::from_iter(of_side(left)),
        }
    }

    /// The two constants, the operands, and the test with a smaller operand.
    pub fn smaller(&self) -> Vec<Self> {
        let mut found = match self {
            Self::Constant(_) => return Vec::new(),
            Self::Not(inner) => vec![(**inner).clone()],
            Self::And(a, b) | Self::Or(a, b) => vec![(**a).clone(), (**b).clone()],
            _ => Vec::new(),
        };
        found.splice(..0, [true, false].map(Self::Constant));
        found.extend(with_a_smaller_child(self, Self::children));
        found
    }
}
