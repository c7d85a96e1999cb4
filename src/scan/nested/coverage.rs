//! Which bytes of an object its readers have handed over as members.
//!
//! The search finds a stored member's header in the container as well. Members are searched in
//! their turn, so a site in bytes that went into one is not opened again. Without that, each level
//! of nesting would double the work.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;

/// Further ranges are not recorded, which costs time but loses nothing.
const MAX_RANGES: usize = 1 << 17;

#[derive(Default)]
pub struct Coverage {
    /// The start and end of each range. They do not touch.
    covered: RefCell<BTreeMap<u64, u64>>,
    /// What has gone into the member that is being read, if one is.
    pending: RefCell<Option<Vec<Range<u64>>>>,
    reach: Cell<u64>,
    used: Cell<u64>,
}

impl Coverage {
    pub fn start_member(&self) {
        self.pending.replace(Some(Vec::new()));
    }

    /// Takes note that a reader has used these bytes.
    pub fn mark(&self, range: Range<u64>) {
        self.used.set(self.used.get().saturating_add(range.end - range.start));
        let Some(pending) = &mut *self.pending.borrow_mut() else { return };
        if let Some(last) = pending.last_mut().filter(|last| last.end == range.start) {
            last.end = range.end;
        } else if pending.len() < MAX_RANGES {
            pending.push(range);
        }
    }

    /// Covers the first `most` bytes that went into the member. A decoder may have read on past its end.
    pub fn end_member(&self, mut most: u64) {
        for range in self.pending.take().unwrap_or_default() {
            let length = (range.end - range.start).min(most);
            most -= length;
            if length > 0 {
                self.cover(range.start, range.start + length);
            }
        }
    }

    fn cover(&self, mut start: u64, mut end: u64) {
        self.reach.set(self.reach.get().max(end));
        let mut covered = self.covered.borrow_mut();
        while let Some((&other_start, &other_end)) = covered.range(..=end).next_back() {
            if other_end < start {
                break;
            }
            covered.remove(&other_start);
            (start, end) = (start.min(other_start), end.max(other_end));
        }
        if covered.len() < MAX_RANGES {
            covered.insert(start, end);
        }
    }

    /// Where the covered range ends that `offset` is in, if it is in one.
    pub fn end_of(&self, offset: u64) -> Option<u64> {
        self.covered.borrow().range(..=offset).next_back().map(|(_, &end)| end).filter(|&end| end > offset)
    }

    /// The end of the furthest member, and how many bytes were used, since this was last called.
    pub fn take_reach_and_use(&self) -> (u64, u64) {
        (self.reach.take(), self.used.take())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_went_into_a_member_is_covered() {
        let coverage = Coverage::default();
        coverage.mark(0..10);
        for (ranges, most) in [([10..20, 20..30], u64::MAX), ([50..60, 70..90], 15), ([30..40, 100..110], 0)]
        {
            coverage.start_member();
            ranges.into_iter().for_each(|range| coverage.mark(range));
            coverage.end_member(most);
        }
        let ends = [5, 10, 29, 30, 50, 74, 75, 100].map(|offset| coverage.end_of(offset));
        assert_eq!(ends, [None, Some(30), Some(30), None, Some(60), Some(75), None, None]);
        assert_eq!(coverage.take_reach_and_use(), (75, 80));
    }
}
