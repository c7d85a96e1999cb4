//! What the passes so far have established about each pattern.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::subject::{Matches, Span};
use crate::engine::Plan;
use crate::engine::image::catalog::{Catalog, PatternRecord};
use crate::engine::image::formula::{Formula, Operand};
use crate::engine::image::pattern_set::{Class, Zone};
use crate::engine::limits::{MAX_OPEN_GAPS, MAX_POSITIONS, MAX_SHARED_STARTS};
use crate::engine::pass::{Goal, Pass, Track};
use crate::object::Unexamined;

/// What is known of one pattern.
#[derive(Clone, Copy)]
pub enum PatternStatus<'a> {
    /// It has no match.
    Absent,
    /// Its matches have been counted, as far as any condition cares or a limit allowed.
    Followed(&'a Track),
    /// Nothing has looked, or only for a part of it.
    Open,
    /// Looking failed.
    Failed(&'a Unexamined),
}

#[derive(Clone)]
pub struct MatchState {
    pub class: Class,
    pub plan: Plan,
    /// The size step whose hot set the first pass uses, if not the full one.
    pub size_step: Option<usize>,
    /// The first pass, and the tracks of later ones.
    pub pass: Pass,
    /// The patterns that a later pass has looked for, or failed to.
    pub reread: FxHashMap<u32, Option<Unexamined>>,
}

impl MatchState {
    pub fn status(&self, catalog: &Catalog<'_>, pattern: u32) -> PatternStatus<'_> {
        let track = self.pass.tracks.get(&pattern);
        if let Some(track) = track.filter(|track| matches!(track.goal, Goal::Exact(_))) {
            return PatternStatus::Followed(track);
        }
        if let Some(failure) = self.reread.get(&pattern) {
            return failure.as_ref().map_or(PatternStatus::Absent, PatternStatus::Failed);
        }
        let looked_for = catalog.patterns.get(pattern as usize).is_some_and(|record| {
            let is_in_step = self.size_step.is_none_or(|step| record.has(PatternRecord::HOT_PAST[step]));
            record.hot_classes & self.class.bit() != 0 && is_in_step
                || record.zone == Zone::Head as u8 && !record.has(PatternRecord::CHAINED)
                || self.plan == Plan::OnePass && !record.has(PatternRecord::LATE)
        });
        let hinted = track.is_some_and(|track| track.tally.count > 0 || track.overflowed());
        if looked_for && !hinted { PatternStatus::Absent } else { PatternStatus::Open }
    }

    /// Takes in a later pass.
    pub fn absorb(&mut self, later: Pass) {
        self.pass.damaged |= later.damaged;
        self.pass.tracks.extend(later.tracks);
    }
}

pub fn overflow() -> Unexamined {
    Unexamined(format!(
        "a pattern passed a limit on partial matches ({MAX_OPEN_GAPS} in one gap, {MAX_SHARED_STARTS} with one end, \
         or {MAX_POSITIONS} of unbounded length)"
    ))
}

/// One rule's view of the patterns, for the tests that run after the pass.
pub struct RuleMatches<'a> {
    state: &'a MatchState,
    catalog: Catalog<'a>,
    rule: &'a Formula,
    by_start: OnceCell<Vec<OnceCell<Vec<Span>>>>,
}

impl<'a> RuleMatches<'a> {
    pub fn new(state: &'a MatchState, catalog: Catalog<'a>, rule: &'a Formula) -> Self {
        Self { state, catalog, rule, by_start: OnceCell::new() }
    }

    pub fn status(&self, pattern: usize) -> PatternStatus<'a> {
        match self.rule.operands.get(pattern) {
            Some(Operand::Pattern(id)) => self.state.status(&self.catalog, *id),
            _ => PatternStatus::Absent,
        }
    }

    /// The count, unless it is below `enough` and may be short.
    fn count_up_to(&self, pattern: usize, enough: u64) -> Result<u64, Unexamined> {
        match self.status(pattern) {
            PatternStatus::Absent => Ok(0),
            PatternStatus::Followed(track) if track.tally.count < enough && track.overflowed() => {
                Err(overflow())
            }
            PatternStatus::Followed(track) => Ok(track.tally.count),
            PatternStatus::Open => Err(Unexamined("a pattern was not looked for".into())),
            PatternStatus::Failed(why) => Err(why.clone()),
        }
    }
}

impl Matches for RuleMatches<'_> {
    fn present(&self, pattern: usize) -> Result<bool, Unexamined> {
        Ok(self.count_up_to(pattern, 1)? > 0)
    }

    fn count(&self, pattern: usize) -> Result<u64, Unexamined> {
        self.count_up_to(pattern, u64::MAX)
    }

    fn spans(&self, pattern: usize) -> (&[Span], bool) {
        let track = match self.status(pattern) {
            PatternStatus::Followed(track) => track,
            status => return (&[], matches!(status, PatternStatus::Absent)),
        };
        let cells = self.by_start.get_or_init(|| vec![OnceCell::new(); self.rule.operands.len()]);
        let spans = cells[pattern].get_or_init(|| {
            let mut spans = track.tally.spans.clone();
            spans.sort_by_key(|span| span.start);
            spans
        });
        (spans, spans.len() as u64 == track.tally.count && !track.overflowed())
    }
}
