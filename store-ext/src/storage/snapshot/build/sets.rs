//! Builds the [`RelationSet`]s of terms, as subjects and as objects.

use rustc_hash::FxHashMap;

use crate::storage::snapshot::view::RelationSet;

/// The sets of a range of terms. Relations must be added in the order of their numbers.
pub(super) struct SetBuilder {
    pub of_terms: Vec<[u32; 2]>,
    /// The number of the next new set.
    pub next: u64,
    relation: u32,
    /// For each set that has had `relation` added, the set that it became.
    grown: FxHashMap<u32, u32>,
    /// The last of those, since neighbouring terms are alike.
    last: Option<(u32, u32)>,
}

impl SetBuilder {
    pub fn new(terms: usize, next: u64) -> Self {
        Self { of_terms: vec![[0; 2]; terms], next, relation: 0, grown: FxHashMap::default(), last: None }
    }

    /// Adds a relation to one side of the term at this place in the range. Returns its set if that is new.
    #[inline]
    pub fn add(&mut self, relation: u32, side: usize, place: usize) -> Option<RelationSet> {
        if relation != self.relation {
            (self.relation, self.last) = (relation, None);
            self.grown.clear();
            self.grown.shrink_to(16);
        }
        let set = &mut self.of_terms.get_mut(place)?[side];
        let (rest, next) = (*set, self.next as u32);
        *set = match self.last {
            Some((known, grown)) if known == rest => grown,
            _ => *self.grown.entry(rest).or_insert(next),
        };
        self.last = Some((rest, *set));
        (*set == next).then(|| {
            self.next += 1;
            RelationSet { relation, rest }
        })
    }
}
