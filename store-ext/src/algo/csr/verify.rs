//! Verifies the words of a table as they are read, so that a look-up does not take time in the size of the table.

use super::{Csr, DIRECT, RANKED};

/// Once one row in so many has been verified alone, verifying a whole table costs less than going on.
const ROWS_PER_VERIFIED_ROW: usize = 16;
/// With fewer rows, asking whether a whole table is verified takes longer than verifying them.
const FEW_ROWS: usize = 64;

/// Knows whether words are as they were written. A table reads damaged rows as empty, so this must keep the failure.
pub(crate) trait Verifier: Sync {
    fn verify(&self, words: &[u32]) -> bool;

    /// Adds to the count of rows that were asked for, and returns it.
    fn count_rows(&self, rows: usize) -> usize;
}

impl<'a> Csr<'a> {
    pub fn with_verifier(self, verifier: &'a dyn Verifier) -> Self {
        Self { verifier: Some(verifier), ..self }
    }

    /// The stored row of a node, if `is_intact` holds for all the words that lead to it.
    pub fn checked_row(&self, node: u32, is_intact: impl Fn(&[u32]) -> bool) -> Option<&'a [u32]> {
        let position = node.wrapping_sub(self.first) as usize;
        let pair = |words: &'a [u32], at: usize| words.get(at..at + 2).unwrap_or_default();
        let (index, row) = match self.kind {
            DIRECT => (&[][..], Some(position)),
            RANKED => (pair(self.index, position / 32 * 2), self.indexed_row(node, position)),
            _ => (self.index, self.indexed_row(node, position)),
        };
        (is_intact(index) && row.is_none_or(|row| is_intact(pair(self.offsets, row))))
            .then(|| self.stored_row(node))
    }

    #[inline]
    pub(super) fn if_intact(&self, words: &'a [u32]) -> Option<&'a [u32]> {
        self.verifier.is_none_or(|verifier| verifier.verify(words)).then_some(words)
    }

    #[inline(never)]
    pub(super) fn verified_row(&self, node: u32) -> Option<&'a [u32]> {
        self.if_intact(
            self.checked_row(node, |words| self.verifier.is_none_or(|verifier| verifier.verify(words)))?,
        )
    }

    /// Whether the rows of these nodes may be read as they are.
    #[inline]
    pub(super) fn has_intact_rows(&self, nodes: &[u32]) -> bool {
        self.verifier.is_none_or(|verifier| {
            if nodes.len() > FEW_ROWS
                && verifier.count_rows(nodes.len()) > self.offsets.len() / ROWS_PER_VERIFIED_ROW
            {
                [self.index, self.offsets, self.targets].into_iter().all(|words| verifier.verify(words))
            } else {
                nodes.iter().all(|node| self.verified_row(*node).is_some())
            }
        })
    }
}
