//! Partial matches waiting in a gap, at a cost that does not depend on the gap's length.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Starts;
use crate::engine::limits::MAX_OPEN_GAPS;

/// With more partial matches than this in one gap, those that others make redundant are dropped.
/// Whether the pattern matches stays exact; the reported start may then not be the leftmost.
const THIN_ABOVE: usize = 1 << 16;

/// How long a gap may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Length {
    pub min: u64,
    pub max: Option<u64>,
}

/// The partial matches inside one gap, by the position at which they entered it.
#[derive(Clone, Debug, Default)]
pub struct Gap {
    waiting: VecDeque<(u64, Starts)>,
    /// Whether a partial match was turned away, so that finding no match proves nothing.
    pub overflowed: bool,
}

impl Gap {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Whether a partial match that started at `start` or before may be waiting.
    pub fn may_hold_from(&self, start: u64) -> bool {
        const MOST_CHECKED: usize = 32;
        self.waiting.len() > MOST_CHECKED
            || self.waiting.iter().any(|(_, starts)| starts.as_slice()[0] <= start)
    }

    pub fn clear(&mut self) {
        self.waiting.clear();
    }

    /// Whether no later entry could change what leaves.
    pub fn is_saturated(&self, length: Length, keep: usize) -> bool {
        length.max.is_none()
            && self.waiting.front().is_some_and(|(_, starts)| starts.as_slice().len() >= keep)
    }

    /// Lets partial matches in. Positions must not decrease.
    #[inline]
    pub fn enter(&mut self, position: u64, starts: &Starts, length: Length, keep: usize) {
        if let Some((_, last)) = self.waiting.back_mut().filter(|last| last.0 == position) {
            last.absorb(starts, keep);
            return;
        }
        if self.is_saturated(length, keep) {
            return;
        }
        if self.waiting.len() >= THIN_ABOVE {
            if keep == 1 && self.last_is_redundant(position, length) {
                self.waiting.pop_back();
            } else if self.holds_at_least(MAX_OPEN_GAPS, position, length.max.unwrap_or(length.min)) {
                self.overflowed = true;
                return;
            }
        }
        self.waiting.push_back((position, starts.clone()));
    }

    /// Counts by position, not by what is stored, since that depends on the chunking.
    fn holds_at_least(&self, count: usize, position: u64, within: u64) -> bool {
        let oldest = self.waiting.len().checked_sub(count).and_then(|index| self.waiting.get(index));
        oldest.is_some_and(|oldest| position - oldest.0 <= within)
    }

    /// Whether the entry before the last and one at `position` can leave wherever the last can.
    fn last_is_redundant(&self, position: u64, length: Length) -> bool {
        let Some(max) = length.max else { return false };
        let before_last = self.waiting[self.waiting.len() - 2].0;
        self.holds_at_least(THIN_ABOVE, position, max) && position - before_last - 1 <= max - length.min
    }

    /// Forgets what cannot leave at `position` or later, and merges what always can.
    #[inline]
    pub fn expire(&mut self, position: u64, length: Length, keep: usize) {
        if let Some(max) = length.max {
            while self.waiting.front().is_some_and(|first| first.0.saturating_add(max) < position) {
                self.waiting.pop_front();
            }
            return;
        }
        while self.waiting.get(1).is_some_and(|second| second.0.saturating_add(length.min) <= position) {
            if let Some((_, starts)) = self.waiting.remove(1) {
                self.waiting[0].1.absorb(&starts, keep);
            }
        }
    }

    /// The partial matches that may leave at `position`. Positions must not decrease.
    #[inline]
    pub fn leaving(&mut self, position: u64, length: Length, keep: usize) -> Option<Starts> {
        self.expire(position, length, keep);
        let mut ready =
            self.waiting.iter().take_while(|entry| entry.0.saturating_add(length.min) <= position);
        let mut starts = ready.next()?.1.clone();
        while starts.as_slice().len() < keep
            && let Some((_, more)) = ready.next()
        {
            starts.absorb(more, keep);
        }
        Some(starts)
    }
}
