//! Chooses the numbers of a snapshot's terms, so that a search reads memory that lies close together.
//!
//! Rows are stored in the order of their nodes. So the relations that searches are likely to follow, such as
//! hierarchies, are numbered from their roots down. Any order would give the same answers.

use crate::algo::csr::unpacked;
use crate::storage::Id;

/// Only the largest relations are considered, since each takes time in the number of terms.
const RELATIONS_CONSIDERED: usize = 32;
/// How many of those are numbered from their roots down.
const RELATIONS_FOLLOWED: usize = 3;

/// The terms that have their final position so far.
struct Order {
    terms: Vec<Id>,
    /// Each term's position, plus one.
    positions: Vec<u32>,
}

impl Order {
    /// Gives a term the next position, unless it has one. Returns whether it was new.
    fn place(&mut self, term: Id) -> bool {
        let is_new = self.positions[term as usize] == 0;
        if is_new {
            self.terms.push(term);
            self.positions[term as usize] = self.terms.len() as u32;
        }
        is_new
    }

    /// Places the nodes of a relation from its roots down: siblings side by side, and each subtree in one
    /// piece.
    fn follow(&mut self, edges: &[u64], roles: &[u8], downward: impl Fn(u64) -> (Id, Id)) {
        let mut offsets = vec![0_u32; roles.len() + 1];
        edges.iter().for_each(|edge| offsets[downward(*edge).0 as usize] += 1);
        (1..offsets.len()).for_each(|node| offsets[node] += offsets[node - 1]);
        let mut children = vec![0; edges.len()];
        for (parent, child) in edges.iter().rev().map(|edge| downward(*edge)) {
            offsets[parent as usize] -= 1;
            children[offsets[parent as usize] as usize] = child;
        }
        let parents = || edges.iter().map(|edge| downward(*edge).0);
        let (mut expanded, mut stack) = (vec![false; roles.len()], Vec::new());
        for root in parents().filter(|node| roles[*node as usize] != SUBJECT | OBJECT).chain(parents()) {
            stack.push(root);
            while let Some(node) = stack.pop() {
                if !std::mem::replace(&mut expanded[node as usize], true) {
                    let below =
                        &children[offsets[node as usize] as usize..offsets[node as usize + 1] as usize];
                    let mut known = below.iter().filter(|child| !expanded[**child as usize]).copied();
                    self.place(node);
                    let first = stack.len();
                    stack.extend(known.by_ref().inspect(|child| _ = self.place(*child)));
                    stack[first..].reverse();
                }
            }
        }
    }
}

const SUBJECT: u8 = 1;
const OBJECT: u8 = 2;

/// For each term, whether it is a [`SUBJECT`] of the edges, an [`OBJECT`], or both.
fn roles(edges: &[u64], terms: usize) -> Vec<u8> {
    let mut roles = vec![0; terms];
    for (subject, object) in edges.iter().map(|edge| unpacked(*edge)) {
        roles[subject as usize] |= SUBJECT;
        roles[object as usize] |= OBJECT;
    }
    roles
}

/// Every term once, in the new order. `relations` must be sorted from the largest.
///
/// First come the nodes of the relations in which most edges join other edges, then the remaining subjects,
/// and then the objects in the order of their subjects.
pub(super) fn for_locality(relations: &[&[u64]], terms: usize) -> Vec<Id> {
    let chained_edges = |edges: &[u64]| {
        let roles = roles(edges, terms);
        let goes_on = |node: Id| roles[node as usize] == SUBJECT | OBJECT;
        edges
            .iter()
            .map(|edge| unpacked(*edge))
            .filter(|(subject, object)| goes_on(*subject) || goes_on(*object))
            .count()
    };
    let mut networks: Vec<_> =
        relations.iter().take(RELATIONS_CONSIDERED).map(|edges| (chained_edges(edges), *edges)).collect();
    networks.retain(|(chained, edges)| 2 * chained > edges.len());
    networks.sort_by_key(|(chained, _)| std::cmp::Reverse(*chained));

    let mut order = Order { terms: Vec::with_capacity(terms), positions: vec![0; terms] };
    for (_, edges) in networks.into_iter().take(RELATIONS_FOLLOWED) {
        let roles = roles(edges, terms);
        let count = |role: u8| roles.iter().filter(|roles| *roles & role != 0).count();
        // Parents are fewer than children.
        let rotation = if count(OBJECT) < count(SUBJECT) { 32 } else { 0 };
        order.follow(edges, &roles, |edge| unpacked(edge.rotate_left(rotation)));
    }
    for edge in relations.iter().copied().flatten() {
        order.place(unpacked(*edge).0);
    }
    for edges in relations {
        let unplaced = edges
            .iter()
            .map(|edge| unpacked(*edge))
            .filter(|(_, object)| order.positions[*object as usize] == 0);
        let mut objects: Vec<_> = unplaced
            .map(|(subject, object)| u64::from(order.positions[subject as usize]) << 32 | u64::from(object))
            .collect();
        objects.sort_unstable();
        objects.into_iter().for_each(|object| _ = order.place(object as Id));
    }
    (0..terms as Id).for_each(|term| _ = order.place(term));
    order.terms
}
