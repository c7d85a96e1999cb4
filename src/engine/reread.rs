//! Passes over an object that has ended, for the patterns that its first pass left open.

use std::cell::Cell;
use std::ops::Range;

use super::database::Database;
use super::evidence::Subject;
use super::filter::TableStore;
use super::lane::{Lane, LaneBuilder, LaneShape, SegmentId};
use super::pass::{Pass, PatternMatcher, Purpose, hull};
use super::window::History;
use crate::object::{ReadBuffer, Source, Unexamined};
use crate::signature::Look;

const READ_SIZE: usize = 128 * 1024;
/// Over fewer bytes than this, running an automaton costs less than building a filter.
const UNFILTERED_UP_TO: u64 = 512;

thread_local! {
    static BUFFER: Cell<ReadBuffer> = Cell::default();
}

/// Gives `take` the bytes of `range` in turn, for as long as it wants more.
pub fn read_through(
    source: &dyn Source,
    range: Range<u64>,
    take: &mut dyn FnMut(&[u8]) -> bool,
) -> Result<(), Unexamined> {
    if let Some(bytes) = source.as_slice().and_then(|all| all.get(range.start as usize..range.end as usize)) {
        bytes.chunks(READ_SIZE).all(take);
        return Ok(());
    }
    let mut buffer = BUFFER.take().with_length(READ_SIZE);
    for offset in range.clone().step_by(READ_SIZE) {
        let chunk = &mut buffer[..(range.end - offset).min(READ_SIZE as u64) as usize];
        if source.read_at(offset, chunk)? < chunk.len() {
            return Err(Unexamined("it became shorter while it was being scanned".into()));
        }
        if !take(chunk) {
            break;
        }
    }
    BUFFER.set(buffer);
    Ok(())
}

/// The bytes that hold every match of a pattern.
pub fn extent(matcher: &PatternMatcher, subject: Subject<'_>) -> Range<u64> {
    let size = subject.source.size();
    let Some(anchor) = matcher.anchor else { return 0..size };
    let (first, last) = hull(&anchor.resolve(size, subject.layout)).unwrap_or((size, size));
    first.min(size)..last.saturating_add(matcher.max_length.unwrap_or(u64::MAX)).min(size)
}

/// A pass over part of an object.
pub struct Reread<'a> {
    database: &'a Database,
    subject: Subject<'a>,
    range: Range<u64>,
    history: History,
    pass: Pass,
}

impl<'a> Reread<'a> {
    /// For matches that lie within `range`.
    pub fn new(database: &'a Database, subject: Subject<'a>, range: Range<u64>) -> Self {
        let (margin, size) = (Look::MAX_BYTES as u64, subject.source.size());
        let range = range.start.min(size).saturating_sub(margin)..range.end.saturating_add(margin).min(size);
        Self { database, subject, history: History::starting_at(range.start), range, pass: Pass::default() }
    }

    /// Looks for the patterns of one of the image's lanes.
    pub fn run_lane(mut self, shape: &LaneShape) -> Result<Pass, Unexamined> {
        let lane = self.database.lane(shape, u64::MAX);
        read_through(self.subject.source, self.range.clone(), &mut |bytes| {
            self.feed(lane, bytes);
            true
        })?;
        Ok(self.finish())
    }

    /// Looks for just these patterns, dropping each from the filter once it has been found.
    pub fn run_patterns(mut self, patterns: &[u32]) -> Result<Pass, Unexamined> {
        let mut open = patterns.to_vec();
        let (mut shape, mut tables) = self.build_lane(&open);
        read_through(self.subject.source, self.range.clone(), &mut |bytes| {
            if self.pass.wasted > 64 + 4 * open.len() as u64 && open.len() < patterns.len() {
                (shape, tables) = self.build_lane(&open);
                self.pass.wasted = 0;
            }
            self.feed(self.database.own_lane(&shape, &tables), bytes);
            if !std::mem::take(&mut self.pass.grown).is_empty() {
                open.retain(|pattern| self.pass.tracks.get(pattern).is_none_or(|track| !track.retired));
            }
            !open.is_empty()
        })?;
        Ok(self.finish())
    }

    fn build_lane(&self, patterns: &[u32]) -> (LaneShape, TableStore) {
        let (catalog, mut lane, mut tables) =
            (self.database.catalog(), LaneBuilder::default(), TableStore::default());
        for &pattern in patterns {
            if self.range.end.saturating_sub(self.range.start) > UNFILTERED_UP_TO {
                let track = self.pass.tracks.get(&pattern);
                lane.add(&catalog, pattern, |needle| track.is_none_or(|track| track.wants(needle.segment)));
            } else {
                let segments = catalog.needles_of(pattern).map(|(_, needle)| needle.record.segment);
                segments.for_each(|segment| lane.add_unfiltered(SegmentId { pattern, segment }));
            }
        }
        (lane.finish(&mut tables), tables)
    }

    fn purpose(&self) -> Purpose<'a> {
        Purpose::Ended(self.subject.source.size(), self.subject.layout)
    }

    fn feed(&mut self, lane: Lane<'_>, bytes: &[u8]) {
        let purpose = self.purpose();
        self.history.feed(bytes, |step| self.pass.advance(self.database, &[lane], purpose, step));
    }

    fn finish(mut self) -> Pass {
        self.pass.advance(self.database, &[], self.purpose(), self.history.last_step());
        self.pass
    }
}
