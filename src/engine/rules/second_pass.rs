//! Passes over an object that has ended, for the patterns that its first pass left open.

use std::ops::Range;

use super::subject::Subject;
use crate::engine::algorithms::filter::TableStore;
use crate::engine::algorithms::window::History;
use crate::engine::image::database::Database;
use crate::engine::image::matcher::PatternMatcher;
use crate::engine::image::pattern_set::{PatternSet, PatternSetBuilder, PatternSetShape, SegmentId};
use crate::engine::pass::{Pass, Purpose, hull};
use crate::object::{Unexamined, read_through};
use crate::signature::Look;

/// Over fewer bytes than this, running an automaton costs less than building a filter.
const UNFILTERED_UP_TO: u64 = 512;

/// The bytes that hold every match of a pattern.
pub fn extent(matcher: &PatternMatcher, subject: Subject<'_>) -> Range<u64> {
    let size = subject.source.size();
    let Some(anchor) = matcher.anchor else { return 0..size };
    let (first, last) = hull(&anchor.resolve(size, subject.layout)).unwrap_or((size, size));
    first.min(size)..last.saturating_add(matcher.max_length.unwrap_or(u64::MAX)).min(size)
}

/// A pass over part of an object.
pub struct SecondPass<'a> {
    database: &'a Database,
    subject: Subject<'a>,
    range: Range<u64>,
    history: History,
    pass: Pass,
}

impl<'a> SecondPass<'a> {
    /// For matches that lie within `range`.
    pub fn new(database: &'a Database, subject: Subject<'a>, range: Range<u64>) -> Self {
        let (margin, size) = (Look::MAX_BYTES as u64, subject.source.size());
        let range = range.start.min(size).saturating_sub(margin)..range.end.saturating_add(margin).min(size);
        Self { database, subject, history: History::starting_at(range.start), range, pass: Pass::default() }
    }

    /// Looks for the patterns of one of the image's pattern sets.
    pub fn run_pattern_set(mut self, shape: &PatternSetShape) -> Result<Pass, Unexamined> {
        let [pattern_set] = self.database.locate([(shape, u64::MAX)]);
        read_through(self.subject.source, self.range.clone(), &mut |bytes| {
            self.feed(pattern_set, bytes);
            true
        })?;
        Ok(self.finish())
    }

    /// Looks for just these patterns, dropping each from the filter once it has been found.
    pub fn run_patterns(mut self, patterns: &[u32]) -> Result<Pass, Unexamined> {
        let mut open = patterns.to_vec();
        let (mut shape, mut tables) = self.build_pattern_set(&open);
        read_through(self.subject.source, self.range.clone(), &mut |bytes| {
            if self.pass.wasted > 64 + 4 * open.len() as u64 && open.len() < patterns.len() {
                (shape, tables) = self.build_pattern_set(&open);
                self.pass.wasted = 0;
            }
            self.feed(self.database.own_pattern_set(&shape, &tables), bytes);
            if !std::mem::take(&mut self.pass.grown).is_empty() {
                open.retain(|pattern| self.pass.tracks.get(pattern).is_none_or(|track| !track.retired));
            }
            !open.is_empty()
        })?;
        Ok(self.finish())
    }

    fn build_pattern_set(&self, patterns: &[u32]) -> (PatternSetShape, TableStore) {
        let (catalog, mut pattern_set, mut tables) = (
            self.database.catalog(),
            PatternSetBuilder::for_bytes(self.range.end.saturating_sub(self.range.start)),
            TableStore::default(),
        );
        for &pattern in patterns {
            if self.range.end.saturating_sub(self.range.start) > UNFILTERED_UP_TO {
                let track = self.pass.tracks.get(&pattern);
                pattern_set
                    .add(&catalog, pattern, |needle| track.is_none_or(|track| track.wants(needle.segment)));
            } else {
                let segments = catalog.needles_of(pattern).map(|(_, needle)| needle.record.segment);
                segments.for_each(|segment| pattern_set.add_unfiltered(SegmentId { pattern, segment }));
            }
        }
        (pattern_set.finish(&mut tables), tables)
    }

    fn purpose(&self) -> Purpose<'a> {
        Purpose::Ended(self.subject.source.size(), self.subject.layout)
    }

    fn feed(&mut self, pattern_set: PatternSet<'_>, bytes: &[u8]) {
        let purpose = self.purpose();
        self.history.feed(bytes, |step| self.pass.advance(self.database, &[pattern_set], purpose, step));
    }

    fn finish(mut self) -> Pass {
        self.pass.advance(self.database, &[], self.purpose(), self.history.last_step());
        self.pass
    }
}
