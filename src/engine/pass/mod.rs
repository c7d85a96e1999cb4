//! One pass over consecutive bytes: the filter reports hits on segments, and their tracks advance.
//!
//! A pattern that nothing hits has no track, so state and time follow the hits, not the database.

pub mod digests;
mod flood;
mod tally;
mod track;

use rustc_hash::FxHashMap;

use flood::{ALIGNMENTS, Density, FloodDetector, REACH};
pub use track::{Goal, Track, hull};
use track::{Hit, Request};

use super::Plan;
use super::algorithms::automaton::Starts;
use super::algorithms::filter::Candidate;
use super::algorithms::window::{NEAR, Step, Window};
use super::image::catalog::{Catalog, NeedleRecord, PatternRecord, SHORT_NEEDLE};
use super::image::database::Database;
use super::image::pattern_set::{PatternSet, SegmentId};
use crate::object::Layout;

/// What a pass knows, and so which patterns it can follow exactly.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    /// The object is still arriving.
    Arriving(Plan),
    /// It has ended, with this size and layout.
    Ended(u64, Option<&'a Layout>),
}

#[derive(Clone, Default)]
pub struct Pass {
    pub tracks: FxHashMap<u32, Track>,
    /// The patterns whose tallies have grown, until someone takes them.
    pub grown: Vec<u32>,
    /// How many candidates were for patterns already retired.
    pub wasted: u64,
    /// Whether a record could not be read.
    pub damaged: bool,
    scheduled: Vec<u32>,
}

/// What one step works with.
struct StepContext<'a> {
    database: &'a Database,
    catalog: Catalog<'a>,
    purpose: Purpose<'a>,
}

impl Pass {
    pub fn advance(
        &mut self,
        database: &Database,
        pattern_sets: &[PatternSet<'_>],
        purpose: Purpose<'_>,
        step: Step<'_>,
    ) {
        let context = StepContext { database, catalog: database.catalog(), purpose };
        for pattern_set in
            pattern_sets.iter().filter(|pattern_set| step.fresh < pattern_set.end.min(step.window.end()))
        {
            self.filter(&context, pattern_set, step);
            for &segment in &pattern_set.shape.unfiltered {
                self.hit(&context, segment, Hit::Through(step.window.end() - 1), step.fresh, step.fresh);
            }
            if step.forgets {
                self.keep_far_segments_going(&context, pattern_set, step.window);
            }
        }
        let mut matches: Vec<(u64, Starts)> = Vec::new();
        self.scheduled.retain(|pattern| {
            let Some(track) = self.tracks.get_mut(pattern) else { return false };
            let count = track.tally.count;
            track.scheduled = track.advance(&step, &mut matches);
            if track.tally.count > count {
                self.grown.push(*pattern);
            }
            track.scheduled
        });
    }

    /// Runs a pattern set's filter over a step. In the middle of a run of one byte every position is
    /// alike, so the first few stand for the rest.
    fn filter(&mut self, context: &StepContext<'_>, pattern_set: &PatternSet<'_>, step: Step<'_>) {
        let (within, mut fresh, mut floods) =
            (step.window.until(pattern_set.end), step.fresh, FloodDetector::new(step.fresh));
        loop {
            let middle = flood::next_run(within, fresh).map(|run| run.start + REACH..run.end - REACH);
            let before = within.until(middle.as_ref().map_or(u64::MAX, |middle| middle.start + ALIGNMENTS));
            pattern_set.filter.scan(before, fresh, |candidate| match (&middle, floods.count(candidate)) {
                (_, Density::Flooded) => {}
                (_, Density::Flooding) => self.flood(context, candidate, within.end() - 1),
                (Some(middle), _) if candidate.gram_end > middle.start => {
                    self.examine(context, step.window, candidate, Some(middle.end));
                }
                _ => self.examine(context, step.window, candidate, None),
            });
            let Some(middle) = middle else { return };
            fresh = middle.end;
        }
    }

    /// Has a needle's automaton try every start from about this candidate to `last`.
    #[cold]
    fn flood(&mut self, context: &StepContext<'_>, candidate: Candidate, last: u64) {
        let Some(needle) = context.catalog.needle(candidate.needle) else { return self.damaged = true };
        let segment = SegmentId { pattern: needle.record.pattern, segment: needle.record.segment };
        let [start, gram_end] = [candidate.start, candidate.gram_end].map(|at| at.saturating_sub(REACH));
        self.hit(context, segment, Hit::Through(last), start, gram_end);
    }

    /// Compares as much of a needle as has arrived, up to a length that keeps floods linear. If it
    /// `recurs`, it may be at any later position up to that one.
    #[inline]
    fn examine(
        &mut self,
        context: &StepContext<'_>,
        window: Window<'_>,
        candidate: Candidate,
        recurs: Option<u64>,
    ) {
        let Some(needle) = context.catalog.needle(candidate.needle) else { return self.damaged = true };
        let arrived = window.slice(candidate.start, candidate.start + SHORT_NEEDLE as u64);
        if arrived.is_empty() || !needle.agrees_with(arrived) {
            return;
        }
        let record = needle.record;
        let confirmed = record.has(NeedleRecord::WHOLE) && arrived.len() >= needle.values.len();
        let hit = recurs.map_or(if confirmed { Hit::Confirmed } else { Hit::Suspected }, Hit::Through);
        let segment = SegmentId { pattern: record.pattern, segment: record.segment };
        self.hit(context, segment, hit, candidate.start, candidate.gram_end);
    }

    /// Starts the automata of segments whose approach may have begun in bytes about to be lost.
    fn keep_far_segments_going(
        &mut self,
        context: &StepContext<'_>,
        pattern_set: &PatternSet<'_>,
        window: Window<'_>,
    ) {
        // A needle that starts after this may yet be found.
        let settled = window.end().saturating_sub(SHORT_NEEDLE as u64);
        let kept = window.slice(window.end().saturating_sub(NEAR).max(window.base), settled);
        for (segment, alphabet) in &pattern_set.shape.far {
            if kept.iter().all(|&byte| alphabet.contains(byte)) {
                self.hit(context, *segment, Hit::Suspected, settled, settled);
            }
        }
    }

    #[inline]
    fn hit(&mut self, context: &StepContext<'_>, id: SegmentId, hit: Hit, start: u64, gram_end: u64) {
        let track = match self.tracks.get_mut(&id.pattern) {
            Some(track) => track,
            None => {
                let Some(track) = context.new_track(id.pattern) else { return self.damaged = true };
                self.tracks.entry(id.pattern).or_insert(track)
            }
        };
        if !track.wants(id.segment) {
            self.wasted += 1;
            return;
        }
        let approach = track.matcher.segments[usize::from(id.segment)].approach();
        let position = if approach.is_some_and(|approach| approach.to_gram_end) { gram_end } else { start };
        track.request(Request { segment: id.segment, position, hit });
        if !std::mem::replace(&mut track.scheduled, true) {
            self.scheduled.push(id.pattern);
        }
    }
}

impl StepContext<'_> {
    #[cold]
    fn new_track(&self, pattern: u32) -> Option<Track> {
        let matcher = self.database.matcher(pattern)?;
        let record = matcher.record;
        let within = |size, layout| Goal::Exact(matcher.anchor.map(|anchor| anchor.resolve(size, layout)));
        let goal = match self.purpose {
            Purpose::Ended(size, layout) => within(size, layout),
            Purpose::Arriving(_) if record.has(PatternRecord::LATE) => Goal::Hint,
            Purpose::Arriving(Plan::TwoPass) if record.has(PatternRecord::CHAINED) => Goal::Hint,
            Purpose::Arriving(_) => within(0, None),
        };
        Some(Track::new(matcher, goal))
    }
}

/// When the `count` first matches of these tracks together became certain, and their earliest start.
/// None if the tracks have fewer, or cannot tell.
pub fn first_matches(tracks: &[&Track], count: u64) -> Option<(u64, Option<u64>)> {
    let wanted = usize::try_from(count).ok()?;
    if let [track] = tracks
        && wanted > track.tally.spans.len()
        && track.tally.count == count
        && track.matcher.need() == count
    {
        return Some((
            track.matcher.certain_at(track.tally.last_end),
            track.tally.spans.first().map(|span| span.start),
        ));
    }
    let timed = |track: &&Track| {
        let spans = track.tally.spans.iter().take(wanted);
        spans.map(|span| (track.matcher.certain_at(span.end), span.start)).collect::<Vec<_>>()
    };
    let mut matches: Vec<_> = tracks.iter().flat_map(timed).collect();
    matches.sort_unstable();
    let first = matches.get(..wanted).filter(|_| wanted <= super::limits::MAX_POSITIONS)?;
    Some((first.last().map_or(0, |last| last.0), first.iter().map(|first| first.1).min()))
}
