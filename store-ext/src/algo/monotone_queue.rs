//! A priority queue of labels, into which nothing is pushed below the last priority that was popped.
//!
//! It is a binary heap with two plain queues beside it. A push that equals the last priority, or comes in ascending
//! order, needs no heap, so with weights of 0 and 1 a search takes linear time. Unlike a
//! [radix heap](super::radix_heap), it takes negative priorities, and gives equal ones in the order of their pushes.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::path_tree::LabelId;

pub(crate) struct MonotoneQueue {
    /// The last priority that was popped, and the labels that were pushed with it since.
    current: i128,
    at_current: VecDeque<LabelId>,
    ascending: VecDeque<(i128, LabelId)>,
    heap: BinaryHeap<Reverse<(i128, LabelId)>>,
}

impl MonotoneQueue {
    pub fn new() -> Self {
        Self {
            current: i128::MIN,
            at_current: VecDeque::new(),
            ascending: VecDeque::new(),
            heap: BinaryHeap::new(),
        }
    }

    /// The priority of the label that was popped last.
    pub fn current(&self) -> i128 {
        self.current
    }

    #[inline]
    pub fn push(&mut self, priority: i128, label: LabelId) {
        if priority == self.current {
            self.at_current.push_back(label);
        } else if self.ascending.back().is_none_or(|last| last.0 <= priority) {
            self.ascending.push_back((priority, label));
        } else {
            self.heap.push(Reverse((priority, label)));
        }
    }

    /// Whether a label with this priority or a lower one is waiting.
    pub fn has_up_to(&self, priority: i128) -> bool {
        !self.at_current.is_empty() && self.current <= priority
            || self.ascending.front().is_some_and(|first| first.0 <= priority)
            || self.heap.peek().is_some_and(|first| first.0.0 <= priority)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<LabelId> {
        self.at_current.pop_front().or_else(|| {
            let (priority, label) = match (self.ascending.front(), self.heap.peek()) {
                (Some(first), other) if other.is_none_or(|other| first.0 <= other.0.0) => {
                    self.ascending.pop_front()?
                }
                _ => self.heap.pop()?.0,
            };
            self.current = priority;
            Some(label)
        })
    }
}
