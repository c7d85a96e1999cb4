//! Counts one pattern's matches, as far as any condition cares.

use rustc_hash::FxHashSet;

use crate::engine::algorithms::automaton::Starts;
use crate::engine::image::matcher::PatternMatcher;
use crate::engine::limits::{MAX_POSITIONS, MAX_SHARED_STARTS};
use crate::engine::rules::subject::Span;

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub count: u64,
    /// The first matches, in order of end.
    pub spans: Vec<Span>,
    /// The end of the last match counted.
    pub last_end: u64,
    /// Whether a limit was passed, so that `count` is only a lower bound.
    pub overflowed: bool,
    /// The starts counted that a later match could have again.
    seen: FxHashSet<u64>,
    /// The last set of starts, which a long match repeats at every byte.
    previous: Option<Starts>,
}

impl Tally {
    /// Whether more matches can change nothing.
    pub fn is_complete(&self, matcher: &PatternMatcher) -> bool {
        self.overflowed || self.count >= matcher.need()
    }

    /// Counts matches, which must come in order of end.
    pub fn add(&mut self, matcher: &PatternMatcher, end: u64, starts: Starts) {
        if self.is_complete(matcher) || matcher.counts_ends() && end == self.last_end {
            return;
        }
        if matcher.counts_ends() || matcher.need() == 1 || !matcher.repeats_starts {
            return self.count_one(Span { start: starts.as_slice()[0], end });
        }
        if self.previous.as_ref().is_some_and(|previous| previous.is_same(&starts)) {
            return;
        }
        for &start in starts.as_slice() {
            if self.count < matcher.need() && self.seen.insert(start) {
                self.count_one(Span { start, end });
            }
        }
        if self.seen.len() >= 2 * MAX_POSITIONS {
            let oldest = matcher.max_length.map_or(0, |length| end.saturating_sub(length));
            self.seen.retain(|&start| start >= oldest);
            self.overflowed = self.seen.len() > MAX_POSITIONS;
        }
        self.overflowed |= starts.as_slice().len() >= MAX_SHARED_STARTS;
        self.previous = Some(starts);
    }

    fn count_one(&mut self, span: Span) {
        self.count += 1;
        self.last_end = span.end;
        if self.spans.len() < MAX_POSITIONS {
            self.spans.push(span);
        }
    }
}
