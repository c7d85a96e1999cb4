//! What the passes so far have established about each pattern.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::Plan;
use super::catalog::{Catalog, PatternRecord};
use super::evidence::{Matches, Span};
use super::lane::{Class, Zone};
use super::limits::{MAX_OPEN_GAPS, MAX_POSITIONS, MAX_SHARED_STARTS};
use super::pass::{Aim, Pass, Track};
use super::rule::{Rule, Slot};
use crate::object::Unexamined;

/// What is known of one pattern.
#[derive(Clone, Copy)]
pub enum Standing<'a> {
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
pub struct Knowledge {
    pub class: Class,
    pub plan: Plan,
    /// The first pass, and the tracks of later ones.
    pub pass: Pass,
    /// The patterns that a later pass has looked for, or failed to.
    pub reread: FxHashMap<u32, Option<Unexamined>>,
}

impl Knowledge {
    pub fn standing(&self, catalog: &Catalog<'_>, pattern: u32) -> Standing<'_> {
        let track = self.pass.tracks.get(&pattern);
        if let Some(track) = track.filter(|track| matches!(track.aim, Aim::Exact(_))) {
            return Standing::Followed(track);
        }
        if let Some(failure) = self.reread.get(&pattern) {
            return failure.as_ref().map_or(Standing::Absent, Standing::Failed);
        }
        let looked_for = catalog.patterns.get(pattern as usize).is_some_and(|record| {
            record.hot_classes & self.class.bit() != 0
                || record.zone == Zone::Head as u8
                || self.plan == Plan::OnePass && !record.has(PatternRecord::LATE)
        });
        let hinted = track.is_some_and(|track| track.tally.count > 0 || track.overflowed());
        if looked_for && !hinted { Standing::Absent } else { Standing::Open }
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
    knowledge: &'a Knowledge,
    catalog: Catalog<'a>,
    rule: &'a Rule,
    by_start: OnceCell<Vec<OnceCell<Vec<Span>>>>,
}

impl<'a> RuleMatches<'a> {
    pub fn new(knowledge: &'a Knowledge, catalog: Catalog<'a>, rule: &'a Rule) -> Self {
        Self { knowledge, catalog, rule, by_start: OnceCell::new() }
    }

    pub fn standing(&self, pattern: usize) -> Standing<'a> {
        match self.rule.slots.get(pattern) {
            Some(Slot::Pattern(id)) => self.knowledge.standing(&self.catalog, *id),
            _ => Standing::Absent,
        }
    }

    /// The count, unless it is below `enough` and may be short.
    fn count_up_to(&self, pattern: usize, enough: u64) -> Result<u64, Unexamined> {
        match self.standing(pattern) {
            Standing::Absent => Ok(0),
            Standing::Followed(track) if track.tally.count < enough && track.overflowed() => Err(overflow()),
            Standing::Followed(track) => Ok(track.tally.count),
            Standing::Open => Err(Unexamined("a pattern was not looked for".into())),
            Standing::Failed(why) => Err(why.clone()),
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
        let track = match self.standing(pattern) {
            Standing::Followed(track) => track,
            standing => return (&[], matches!(standing, Standing::Absent)),
        };
        let cells = self.by_start.get_or_init(|| vec![OnceCell::new(); self.rule.slots.len()]);
        let spans = cells[pattern].get_or_init(|| {
            let mut spans = track.tally.spans.clone();
            spans.sort_by_key(|span| span.start);
            spans
        });
        (spans, spans.len() as u64 == track.tally.count && !track.overflowed())
    }
}
