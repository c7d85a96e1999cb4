//! Runs a [`Program`] one byte at a time, keeping every live state at once.

use super::program::{Program, State, StateId};
use super::{Gap, Starts};
use crate::engine::algorithms::window::Window;
use crate::signature::Look;

/// The live states of one program, each with the starts of the partial matches in it.
#[derive(Clone, Debug)]
pub struct Threads {
    /// By state: one more than the position at which it was last reached, and by what.
    reached: Vec<(u64, Starts)>,
    /// The byte-consuming states reached at the current position.
    live: Vec<StateId>,
    runs: Vec<Gap>,
    /// The runs that are not empty.
    open_runs: Vec<u32>,
    keep: usize,
    pending: Vec<(StateId, Starts)>,
    branches: Vec<StateId>,
}

impl Threads {
    pub fn new(program: &Program, keep: usize) -> Self {
        Self {
            reached: vec![(0, Starts::One(0)); program.states.len()],
            live: Vec::new(),
            runs: vec![Gap::default(); program.runs.len()],
            open_runs: Vec::new(),
            keep,
            pending: Vec::new(),
            branches: Vec::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.live.is_empty() && self.open_runs.is_empty()
    }

    /// Whether a match that started at `start` or before may be under way.
    pub fn may_hold_from(&self, start: u64) -> bool {
        self.live.iter().any(|&state| self.reached[state as usize].1.as_slice()[0] <= start)
            || self.open_runs.iter().any(|&run| self.runs[run as usize].may_hold_from(start))
    }

    pub fn overflowed(&self) -> bool {
        self.runs.iter().any(|run| run.overflowed)
    }

    pub fn clear(&mut self) {
        self.live.clear();
        self.open_runs.drain(..).for_each(|run| self.runs[run as usize].clear());
    }

    /// Begins a match at `position`.
    #[inline]
    pub fn seed(&mut self, program: &Program, window: Window<'_>, position: u64, starts: &Starts) {
        self.reach(program, window, position, program.start, starts);
    }

    /// Consumes `byte`, which is at `position`, and gives the matches that end with it.
    #[inline]
    pub fn step(&mut self, program: &Program, window: Window<'_>, position: u64, byte: u8) -> Option<Starts> {
        let (after, keep) = (position + 1, self.keep);
        let mut pending = std::mem::take(&mut self.pending);
        for state in self.live.drain(..) {
            if let State::Byte { set, next } = &program.states[state as usize]
                && set.contains(byte)
            {
                let starts = std::mem::replace(&mut self.reached[state as usize].1, Starts::One(0));
                pending.push((*next, starts));
            }
        }
        let upcoming = window.byte(after);
        self.open_runs.retain(|&index| {
            let (run, gap) = (&program.runs[index as usize], &mut self.runs[index as usize]);
            if !run.set.contains(byte) {
                gap.clear();
            } else if upcoming.is_none_or(|byte| run.follow.contains(byte)) {
                pending.extend(gap.leaving(after, run.length, keep).map(|starts| (run.next, starts)));
            } else {
                gap.expire(after, run.length, keep);
            }
            !gap.is_empty()
        });
        for (state, starts) in pending.drain(..) {
            self.reach(program, window, after, state, &starts);
        }
        self.pending = pending;
        let (matched_at, starts) = &self.reached[0];
        (*matched_at == after + 1).then(|| starts.clone())
    }

    /// Adds `starts` to `state` and to every state that follows it without consuming a byte.
    #[inline]
    fn reach(
        &mut self,
        program: &Program,
        window: Window<'_>,
        position: u64,
        mut id: StateId,
        starts: &Starts,
    ) {
        // Dropping a thread that the next byte will end anyway changes no result.
        let upcoming = window.byte(position);
        loop {
            let mut onward = None;
            match &program.states[id as usize] {
                State::Byte { set, .. } if upcoming.is_some_and(|byte| !set.contains(byte)) => {}
                State::Byte { .. } => {
                    if self.reached[id as usize].0 != position + 1 {
                        self.live.push(id);
                    }
                    self.mark(id, position, starts);
                }
                State::Run(index) => {
                    let (run, gap) = (&program.runs[*index as usize], &mut self.runs[*index as usize]);
                    if upcoming.is_none_or(|byte| run.set.contains(byte)) {
                        if gap.is_empty() {
                            self.open_runs.push(*index);
                        }
                        gap.enter(position, starts, run.length, self.keep);
                    }
                }
                State::Look { look, next } => onward = passes(look, window, position).then_some(*next),
                State::Split(branches) => {
                    if self.mark(id, position, starts) {
                        self.branches.extend(branches);
                    }
                }
                State::Match => _ = self.mark(id, position, starts),
            }
            let Some(next) = onward.or_else(|| self.branches.pop()) else { return };
            id = next;
        }
    }

    /// Records that `starts` reached a state, and says whether that is news.
    #[inline]
    fn mark(&mut self, state: StateId, position: u64, starts: &Starts) -> bool {
        let slot = &mut self.reached[state as usize];
        if slot.0 == position + 1 {
            return slot.1.absorb(starts, self.keep);
        }
        *slot = (position + 1, starts.clone());
        true
    }
}

fn passes(look: &Look, window: Window<'_>, position: u64) -> bool {
    let first = if look.ahead { Some(position) } else { position.checked_sub(look.bytes.len() as u64) };
    let there = first.is_some_and(|first| {
        look.bytes.iter().zip(first..).all(|(set, at)| window.byte(at).is_some_and(|byte| set.contains(byte)))
    });
    there != look.negated
}
