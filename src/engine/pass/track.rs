//! One pattern on one stream: its automata, its open gaps and its tally.

use std::sync::Arc;

use super::tally::Tally;
use crate::engine::algorithms::automaton::{Context, Gap, Length, Runner, Starts};
use crate::engine::algorithms::required::Searched;
use crate::engine::algorithms::window::{MAX_BEHIND, Step, Window};
use crate::engine::image::catalog::Approach;
use crate::engine::image::matcher::{PatternMatcher, SegmentMatcher};
use crate::signature::ByteSet;

/// Why a segment is to be looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hit {
    /// A needle may be at any position from there through this one.
    Through(u64),
    /// A needle may be there.
    Suspected,
    /// A needle that is the whole segment is there.
    Confirmed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Request {
    pub segment: u16,
    pub position: u64,
    pub hit: Hit,
}

/// What a track establishes.
#[derive(Clone, Debug)]
pub enum Goal {
    /// Every match that starts in these inclusive ranges, or anywhere.
    Exact(Option<Vec<(u64, u64)>>),
    /// Only whether a segment occurs, which a match needs.
    Hint,
}

#[derive(Clone, Debug, Default)]
struct Stage {
    runner: Option<Runner>,
    /// The partial matches that have passed this segment and wait for the next.
    onward: Gap,
}

#[derive(Clone)]
pub struct Track {
    pub matcher: Arc<PatternMatcher>,
    pub goal: Goal,
    pub tally: Tally,
    /// Whether it needs no more bytes.
    pub retired: bool,
    /// Whether it is on the pass's list of tracks to advance.
    pub scheduled: bool,
    stages: Vec<Stage>,
    requests: Vec<Request>,
}

impl Track {
    pub fn new(matcher: Arc<PatternMatcher>, goal: Goal) -> Self {
        let stages = vec![Stage::default(); matcher.segments.len()];
        Self {
            matcher,
            goal,
            tally: Tally::default(),
            retired: false,
            scheduled: false,
            stages,
            requests: Vec::new(),
        }
    }

    /// Whether a limit was passed, so that the tally may be short.
    pub fn overflowed(&self) -> bool {
        let lossy =
            |stage: &Stage| stage.onward.overflowed || stage.runner.as_ref().is_some_and(Runner::overflowed);
        self.tally.overflowed || self.stages.iter().any(lossy)
    }

    /// Whether another match of this segment could change anything.
    #[inline]
    pub fn wants(&self, segment: u16) -> bool {
        let index = usize::from(segment);
        let Some(stage) = self.stages.get(index) else { return false };
        self.matcher.segments[index]
            .gap
            .is_none_or(|gap| !stage.onward.is_saturated(gap, self.matcher.keep()))
    }

    #[inline]
    pub fn request(&mut self, request: Request) {
        // Of a plain string that is wanted once, only the first can matter.
        if let [earlier] = &mut self.requests[..]
            && (earlier.hit, request.hit) == (Hit::Confirmed, Hit::Confirmed)
            && self.matcher.is_plain_and_wanted_once()
        {
            return *earlier = request.min(*earlier);
        }
        self.requests.push(request);
    }

    /// Serves the requests, a segment at a time so that each sees all that the one before it
    /// matched, and says whether an automaton is still awake.
    pub fn advance(&mut self, step: &Step<'_>, matches: &mut Vec<(u64, Starts)>) -> bool {
        let matcher = Arc::clone(&self.matcher);
        let mut requests = std::mem::take(&mut self.requests);
        requests.sort_unstable();
        let (mut rest, mut awake) = (&requests[..], false);
        for (index, segment) in matcher.segments.iter().enumerate() {
            let (own, later) =
                rest.split_at(rest.partition_point(|request| usize::from(request.segment) <= index));
            rest = later;
            if !own.is_empty() || self.stages[index].runner.is_some() {
                awake |= self.advance_stage(&matcher, index, own, step, matches);
            }
            if let (Some(gap), Some(next)) = (segment.gap, matcher.segments.get(index + 1)) {
                // The next segment can still be found to start this far back.
                let behind = MAX_BEHIND + next.fixed_length().unwrap_or(0);
                self.stages[index].onward.expire(step.fresh.saturating_sub(behind), gap, matcher.keep());
            }
        }
        self.count(&matcher, matches);
        if !self.retired && requests.capacity() <= 64 {
            requests.clear();
            self.requests = requests;
        }
        awake && !self.retired
    }

    fn count(&mut self, matcher: &PatternMatcher, matches: &mut Vec<(u64, Starts)>) {
        if matcher.segments.len() > 1 {
            matches.sort_by_key(|(end, starts)| (*end, starts.as_slice()[0]));
        }
        let hinted = matches!(self.goal, Goal::Hint) && !matches.is_empty();
        matches.drain(..).for_each(|(end, starts)| self.tally.add(matcher, end, starts));
        if hinted || self.tally.is_complete(matcher) {
            self.retired = true;
            self.stages = Vec::new();
        }
    }

    fn advance_stage(
        &mut self,
        matcher: &PatternMatcher,
        index: usize,
        requests: &[Request],
        step: &Step<'_>,
        matches: &mut Vec<(u64, Starts)>,
    ) -> bool {
        let segment = &matcher.segments[index];
        let (before, own) = self.stages.split_at_mut(index);
        let Stage { runner, onward } = &mut own[0];
        let gap_before = index.checked_sub(1).and_then(|previous| matcher.segments[previous].gap);
        let (entrance, exit) = match (&self.goal, gap_before.zip(before.last_mut())) {
            (Goal::Hint, _) => (Entrance::Open, None),
            (_, Some((_, previous))) if previous.onward.is_empty() && runner.is_none() => return false,
            (_, Some((length, previous))) => (Entrance::Gap(&mut previous.onward, length), segment.gap),
            (Goal::Exact(Some(ranges)), None) => (Entrance::Ranges(ranges), segment.gap),
            (Goal::Exact(None), None) => (Entrance::Open, segment.gap),
        };
        let one_is_enough = matches!(self.goal, Goal::Hint) || matcher.need() == 1;
        let exit = exit.map(|length| (onward, length));
        let mut link =
            Link { entrance, exit, keep: matcher.keep(), matches, one_is_enough, satisfied: false };
        let horizon = step.window.end().saturating_sub(if step.last { 0 } else { matcher.lag });
        serve(segment, runner, requests, step.window, horizon, &mut link);
        if link.satisfied {
            *runner = None;
        }
        runner.as_ref().is_some_and(|runner| runner.is_awake(segment.automaton()))
    }
}

/// Runs one segment's automaton over the places requested, in order.
fn serve(
    segment: &SegmentMatcher,
    runner: &mut Option<Runner>,
    requests: &[Request],
    window: Window<'_>,
    horizon: u64,
    link: &mut Link<'_>,
) {
    if let Some(runner) = runner.as_mut().filter(|runner| runner.is_awake(segment.automaton())) {
        runner.run(segment.automaton(), window, horizon, link);
    }
    let (mut served, mut searched) = (0, Searched::default());
    for &Request { position, hit, .. } in requests {
        if link.satisfied {
            return;
        }
        let cursor = runner.as_ref().map_or(0, Runner::cursor);
        let (first, last) = match (hit, segment.fixed_length(), segment.approach()) {
            (Hit::Confirmed, Some(length), _) if cursor <= position && position + length <= horizon => {
                if let Some(starts) = link.arriving(position) {
                    link.matched(position + length, starts);
                }
                continue;
            }

            (_, _, Some(approach)) => {
                let settled = std::mem::replace(&mut served, position).max(cursor);
                (earliest_start(approach, window, position, settled), position)
            }
            _ => (position, position),
        };
        let last = if let Hit::Through(later) = hit { later.max(last) } else { last };
        // Even where no new match can begin, the needle may belong to one that the runner holds.
        let held = runner.as_ref().is_some_and(|runner| first <= cursor && runner.holds_partial_matches());
        let possible =
            |&(first, last): &(u64, u64)| !segment.required.rule_out(window, first, last, &mut searched);
        let starts =
            if held { Some((first, last)) } else { link.entrance.narrow(first, last).filter(possible) };
        let Some((first, last)) = starts else { continue };
        let runner = runner.get_or_insert_with(|| Runner::new(segment.automaton(), link.keep, first, last));
        runner.wake(segment.automaton(), first, last);
        runner.run(segment.automaton(), window, horizon, link);
    }
}

/// How far back from `position` a match can start, the starts before `settled` being dealt with.
fn earliest_start(approach: &Approach, window: Window<'_>, position: u64, settled: u64) -> u64 {
    let floor = position.saturating_sub(approach.max_length).max(settled.min(position)).max(window.base);
    if approach.alphabet == ByteSet::ANY {
        return floor;
    }
    let foreign = window.slice(floor, position).iter().rposition(|&byte| !approach.alphabet.contains(byte));
    foreign.map_or(floor, |foreign| floor + foreign as u64 + 1)
}

/// What lets a match of a segment begin.
enum Entrance<'a> {
    Open,
    Ranges(&'a [(u64, u64)]),
    Gap(&'a mut Gap, Length),
}

impl Entrance<'_> {
    /// The part of a range of starts that is worth trying.
    fn narrow(&self, first: u64, last: u64) -> Option<(u64, u64)> {
        match self {
            Self::Open => Some((first, last)),
            Self::Gap(gap, _) => (!gap.is_empty()).then_some((first, last)),
            Self::Ranges(ranges) => {
                let (low, high) = hull(ranges)?;
                Some((first.max(low), last.min(high))).filter(|(first, last)| first <= last)
            }
        }
    }
}

/// Joins a segment to its neighbours.
struct Link<'a> {
    entrance: Entrance<'a>,
    /// The gap that follows; none if a match of the segment is a match of the pattern.
    exit: Option<(&'a mut Gap, Length)>,
    keep: usize,
    matches: &'a mut Vec<(u64, Starts)>,
    one_is_enough: bool,
    satisfied: bool,
}

impl Context for Link<'_> {
    #[inline]
    fn arriving(&mut self, position: u64) -> Option<Starts> {
        match &mut self.entrance {
            Entrance::Open => Some(Starts::One(position)),
            Entrance::Ranges(ranges) => ranges
                .iter()
                .any(|&(low, high)| (low..=high).contains(&position))
                .then_some(Starts::One(position)),
            Entrance::Gap(gap, length) => gap.leaving(position, *length, self.keep),
        }
    }

    #[inline]
    fn matched(&mut self, end: u64, starts: Starts) -> bool {
        self.satisfied = match &mut self.exit {
            Some((gap, length)) => {
                gap.enter(end, &starts, *length, self.keep);
                gap.is_saturated(*length, self.keep)
            }
            None => {
                let overflows = starts.as_slice().len() >= crate::engine::limits::MAX_SHARED_STARTS;
                self.matches.push((end, starts));
                self.one_is_enough || overflows
            }
        };
        !self.satisfied
    }
}

/// The smallest inclusive range that holds all of `ranges`.
pub fn hull(ranges: &[(u64, u64)]) -> Option<(u64, u64)> {
    ranges.iter().copied().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}
