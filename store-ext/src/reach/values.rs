//! Comparisons by value, between terms that are given by their numbers.
//!
//! The rules of comparison are in `value/`. This file decodes each term once, skips that where the numbers
//! alone decide, and compares whole sets without trying every pair.

use std::cell::{OnceCell, RefCell};
use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::mem::discriminant;
use std::rc::Rc;

use elsa::FrozenVec;
use oxrdf::Literal;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use spareval::ExpressionTerm;

use crate::algo::sets::NodeMap;
use crate::storage::{Backend, Id, NO_TERM, Scope};
use crate::value::arithmetic::double;
use crate::value::compare::{duration, has_unknown_value, holds, is_opaque, order};
use crate::value::{Comparison, Scalar, value_of};

/// A cache of the decoded values of terms, for one query.
pub(crate) struct Values<'a> {
    backend: Rc<dyn Backend<'a> + 'a>,
    /// A term with a lower number is `=` to itself and to nothing else.
    pub first_compared_by_value: Id,
    /// Each term's position in `decoded`, plus one.
    positions: RefCell<NodeMap>,
    decoded: FrozenVec<Box<ExpressionTerm>>,
    integers: RefCell<FxHashMap<i64, Id>>,
    /// The same for decimals and doubles: whether it is a double, and its bits.
    fractions: RefCell<FxHashMap<(bool, [u8; 16]), Id>>,
    whole_dataset: OnceCell<EqualityIndex>,
}

/// Whether a term can be `=` to no other.
fn equals_only_itself(value: &ExpressionTerm) -> bool {
    is_opaque(value) || has_unknown_value(value) || matches!(value, ExpressionTerm::StringLiteral(_))
}

impl<'a> Values<'a> {
    pub fn new(backend: Rc<dyn Backend<'a> + 'a>) -> Self {
        let (positions, integers, fractions) = Default::default();
        let first_compared_by_value = backend.terms_compared_by_value().map_or(0, |range| range.start);
        Self {
            backend,
            first_compared_by_value,
            positions,
            decoded: FrozenVec::new(),
            integers,
            fractions,
            whole_dataset: OnceCell::new(),
        }
    }

    /// The value of a term, if it has been decoded.
    #[inline]
    pub fn known(&self, term: Id) -> Option<&ExpressionTerm> {
        self.decoded.get((self.positions.borrow().get(term) as usize).wrapping_sub(1))
    }

    /// The value of a term.
    #[inline]
    pub fn of(&self, term: Id) -> &ExpressionTerm {
        self.known(term).unwrap_or_else(|| self.remember(term, value_of(self.backend.decode(term))))
    }

    /// Records the value of a term, so that it need not be decoded.
    pub fn remember(&self, term: Id, value: ExpressionTerm) -> &ExpressionTerm {
        self.positions.borrow_mut().set(term, self.decoded.len() as u32 + 1);
        self.decoded.push_get(Box::new(value))
    }

    /// The number of the canonical term for a value, if it is an integer, a decimal or a double.
    #[inline]
    pub(crate) fn number(&self, value: &ExpressionTerm) -> Option<Id> {
        let bits = match value {
            ExpressionTerm::IntegerLiteral(integer) => return Some(self.integer((*integer).into())),
            ExpressionTerm::DecimalLiteral(decimal) => (false, decimal.to_be_bytes()),
            ExpressionTerm::DoubleLiteral(double) => {
                (true, u128::from(f64::from(*double).to_bits()).to_le_bytes())
            }
            _ => return None,
        };
        let intern = || self.backend.intern(Scalar::Other(value.clone()).into_term().as_ref());
        Some(*self.fractions.borrow_mut().entry(bits).or_insert_with(intern))
    }

    /// The number of the term for an `xsd:integer`.
    pub(crate) fn integer(&self, number: i64) -> Id {
        *self
            .integers
            .borrow_mut()
            .entry(number)
            .or_insert_with(|| self.backend.intern((&Literal::from(number)).into()))
    }

    /// A bound above which all counts compare with this term in the same way, so that counting can stop
    /// there.
    pub(crate) fn ceiling(&self, term: Id) -> usize {
        let number = Some(term).filter(|term| *term != NO_TERM).and_then(|term| double(self.of(term)));
        // The margin covers the rounding of a large count to a float.
        number.map_or(0, |number| (f64::from(number) * (1.0 + 1e-6)) as usize)
    }

    /// Whether `left operator right` is true. It is false if `right` is [`NO_TERM`].
    #[inline]
    pub(crate) fn compare(&self, left: Id, operator: Comparison, right: Id) -> bool {
        if operator == Comparison::Equal && left.min(right) < self.first_compared_by_value {
            return left == right;
        }
        right != NO_TERM && self.compare_values(left, operator, right)
    }

    fn compare_values(&self, left: Id, operator: Comparison, right: Id) -> bool {
        match (operator, self.of(right)) {
            (Comparison::Equal, value) if equals_only_itself(value) => left == right,
            (Comparison::NotEqual, value) if is_opaque(value) => left != right,
            (_, value) => holds(self.of(left), operator, value),
        }
    }

    /// Whether some left term compares true with some right term, in about linear time.
    pub(crate) fn compare_some(&self, lefts: &[Id], operator: Comparison, rights: &[Id]) -> bool {
        let any_pair = |lefts: &[Id], rights: &[Id]| {
            let mut lefts = lefts.iter().take_while(|_| !self.backend.control().halted());
            lefts.any(|left| rights.iter().any(|right| self.compare(*left, operator, *right)))
        };
        if lefts.len().min(rights.len()) <= 4 || operator == Comparison::NotEqual {
            return any_pair(lefts, rights);
        }
        let in_rights: FxHashSet<_> = rights.iter().collect();
        if lefts.iter().any(|term| in_rights.contains(term) && self.compare(*term, operator, *term)) {
            return true;
        }
        let wanted = match operator {
            Comparison::Less | Comparison::LessOrEqual => Ordering::Less,
            Comparison::Greater | Comparison::GreaterOrEqual => Ordering::Greater,
            Comparison::Equal | Comparison::NotEqual => {
                let index = EqualityIndex::new(self, rights.iter().copied());
                return lefts.iter().any(|left| index.equals(self, *left).next().is_some());
            }
        };
        any_pair(&self.extremes(lefts, wanted), &self.extremes(rights, wanted.reverse()))
    }

    /// The least or the greatest terms of each datatype. There can be several, since some orders are partial.
    /// Terms that have no order at all are left out.
    fn extremes(&self, terms: &[Id], beyond: Ordering) -> Vec<Id> {
        let mut kept: Vec<Id> = Vec::new();
        for &term in terms {
            let value = self.of(term);
            let against = |other: &Id| {
                order(value, self.of(*other)).filter(|_| discriminant(value) == discriminant(self.of(*other)))
            };
            let unordered = has_unknown_value(value)
                || matches!(value, ExpressionTerm::NamedNode(_) | ExpressionTerm::BlankNode(_));
            if !unordered && kept.iter().all(|other| against(other).is_none_or(|order| order == beyond)) {
                kept.retain(|other| against(other).is_none());
                kept.push(term);
            }
        }
        kept
    }

    /// Whether [`append_equals`](Self::append_equals) needs no pass over all the triples.
    pub(crate) fn can_list_equals(&self) -> bool {
        self.backend.terms_compared_by_value().is_some()
    }

    /// Appends a term, and the terms of the dataset that are `=` to it.
    pub(crate) fn append_equals(&self, term: Id, found: &mut Vec<Id>) {
        found.push(term);
        if term < self.first_compared_by_value || equals_only_itself(self.of(term)) {
            return;
        }
        let index = self.whole_dataset.get_or_init(|| match self.backend.terms_compared_by_value() {
            Some(range) => EqualityIndex::new(self, range),
            None => {
                let objects: FxHashSet<_> =
                    self.backend.quads(&Scope::All, [None; 3]).map(|quad| quad[2]).collect();
                EqualityIndex::new(self, objects.into_iter())
            }
        });
        found.extend(index.equals(self, term));
    }
}

/// Finds the terms of a set that are `=` to a term by value.
///
/// Between numbers of different types `=` rounds, and is not transitive, so they are sorted and not hashed.
struct EqualityIndex {
    numbers: Vec<(f64, Id)>,
    has_floats: bool,
    others: FxHashMap<u64, Vec<Id>>,
}

/// A hash that equal values share, for all but numbers.
fn bucket(value: &ExpressionTerm) -> u64 {
    match (value, duration(value)) {
        (ExpressionTerm::Triple(triple), _) => FxBuildHasher.hash_one((&triple.subject, &triple.predicate)),
        (_, Some(duration)) => FxBuildHasher.hash_one(duration),
        _ => FxBuildHasher.hash_one(value),
    }
}

impl EqualityIndex {
    fn new(values: &Values<'_>, terms: impl Iterator<Item = Id>) -> Self {
        let mut index = Self { numbers: Vec::new(), has_floats: false, others: FxHashMap::default() };
        for term in terms.take_while(|_| !values.backend.control().halted()) {
            let value = values.known(term).cloned().unwrap_or_else(|| value_of(values.backend.decode(term)));
            index.has_floats |= matches!(value, ExpressionTerm::FloatLiteral(_));
            match double(&value).map(f64::from) {
                Some(number) => index.numbers.extend((!number.is_nan()).then_some((number, term))),
                None if equals_only_itself(&value) => (),
                None => index.others.entry(bucket(&value)).or_default().push(term),
            }
        }
        index.numbers.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        index
    }

    fn equals<'s>(&'s self, values: &'s Values<'_>, term: Id) -> impl Iterator<Item = Id> + 's {
        let value = values.of(term);
        let (near, same_bucket) = match double(value).map(f64::from) {
            Some(number) => {
                let rounding = if self.has_floats || matches!(value, ExpressionTerm::FloatLiteral(_)) {
                    1e-6
                } else {
                    1e-14
                };
                let margin = if number.is_finite() { number.abs() * rounding } else { 0.0 };
                let from = &self.numbers[self.numbers.partition_point(|other| other.0 < number - margin)..];
                (&from[..from.partition_point(|other| other.0 <= number + margin)], None)
            }
            None => (&[][..], self.others.get(&bucket(value))),
        };
        let candidates =
            near.iter().map(|(_, other)| *other).chain(same_bucket.into_iter().flatten().copied());
        candidates.filter(move |other| holds(value, Comparison::Equal, values.of(*other)))
    }
}
