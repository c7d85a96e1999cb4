//! One segment's automaton on one stream: asleep until the filter wakes it, and never going back.

use super::Starts;
use super::program::Program;
use super::shift_and::ShiftAnd;
use super::threads::Threads;
use crate::engine::algorithms::window::Window;
use crate::matcher::kmp::Kmp;

/// The automaton that suits a segment.
pub enum Automaton {
    Literal(Kmp, u64),
    Masked(ShiftAnd, u64),
    General(Program, Option<u64>),
}

impl Automaton {
    fn max_length(&self) -> u64 {
        match self {
            Self::Literal(_, length) | Self::Masked(_, length) => *length,
            Self::General(_, length) => length.unwrap_or(u64::MAX),
        }
    }
}

/// What comes before and after a segment.
pub trait Context {
    /// The partial matches that can go on with this segment at `position`, which only increases.
    fn arriving(&mut self, position: u64) -> Option<Starts>;
    /// Takes the matches of the segment that end at `end`, and says whether more are wanted.
    fn matched(&mut self, end: u64, starts: Starts) -> bool;
}

#[derive(Clone, Debug)]
enum Progress {
    Literal(usize),
    Masked(Vec<u64>),
    General(Box<Threads>),
}

/// While it runs it tries every start, so its state is right for any later wake at or before its
/// cursor. Each byte is therefore consumed at most once, however the filter floods.
#[derive(Clone, Debug)]
pub struct Runner {
    progress: Progress,
    /// The next byte to consume.
    cursor: u64,
    /// The last start that has been asked about.
    last_start: u64,
}

impl Runner {
    /// A runner that is to try the starts from `first_start` to `last_start`.
    pub fn new(automaton: &Automaton, keep: usize, first_start: u64, last_start: u64) -> Self {
        let progress = match automaton {
            Automaton::Literal(..) => Progress::Literal(0),
            Automaton::Masked(masked, _) => Progress::Masked(masked.initial()),
            Automaton::General(program, _) => Progress::General(Box::new(Threads::new(program, keep))),
        };
        Self { progress, cursor: first_start, last_start }
    }

    pub fn cursor(&self) -> u64 {
        self.cursor
    }

    pub fn overflowed(&self) -> bool {
        matches!(&self.progress, Progress::General(threads) if threads.overflowed())
    }

    /// Whether a general automaton has matches under way. A fixed one's are each asked about.
    pub fn holds_partial_matches(&self) -> bool {
        matches!(&self.progress, Progress::General(threads) if !threads.is_idle())
    }

    /// Asks about more starts. `first_start` must not decrease from one call to the next.
    pub fn wake(&mut self, automaton: &Automaton, first_start: u64, last_start: u64) {
        if first_start > self.cursor && !self.is_awake(automaton) {
            self.cursor = first_start;
            match &mut self.progress {
                Progress::Literal(matched) => *matched = 0,
                Progress::Masked(bits) => bits.fill(0),
                Progress::General(threads) => threads.clear(),
            }
        }
        self.last_start = self.last_start.max(last_start);
    }

    /// Whether a start that was asked about is still undecided.
    pub fn is_awake(&self, automaton: &Automaton) -> bool {
        let under_way = match &self.progress {
            Progress::Literal(matched) => self.cursor - *matched as u64 <= self.last_start,
            Progress::Masked(bits) => bits.iter().any(|&word| word != 0),
            Progress::General(threads) => threads.may_hold_from(self.last_start),
        };
        self.cursor <= self.last_start || under_way && self.cursor - self.last_start < automaton.max_length()
    }

    /// Consumes bytes before `horizon` for as long as it is awake and matches are wanted.
    pub fn run(
        &mut self,
        automaton: &Automaton,
        window: Window<'_>,
        horizon: u64,
        context: &mut impl Context,
    ) {
        let stop = horizon.min(self.last_start.saturating_add(automaton.max_length()));
        let (last_start, from) = (self.last_start, self.cursor);
        let bytes = window.slice(from, stop);
        let consumed = match (automaton, &mut self.progress) {
            (Automaton::Literal(kmp, length), Progress::Literal(matched)) => {
                run_fixed(bytes, from, *length, context, |position, byte| {
                    (position - *matched as u64 <= last_start).then(|| {
                        *matched = kmp.step(*matched, byte);
                        *matched as u64 == *length
                    })
                })
            }
            (Automaton::Masked(masked, length), Progress::Masked(bits)) => {
                run_fixed(bytes, from, *length, context, |_, byte| Some(masked.step(bits, byte)))
            }
            (Automaton::General(program, longest), Progress::General(threads)) => {
                let (mut position, end) = (from, from + bytes.len() as u64);
                loop {
                    let idle = barren_stretch(program, *longest, window.until(end), position);
                    let stop = idle.as_ref().map_or(end, |idle| idle.start);
                    position += run_general(program, threads, window, position..stop, last_start, context);
                    let Some(idle) = idle.filter(|_| position == stop) else { break position - from };
                    threads.clear();
                    position = idle.end;
                }
            }
            _ => 0,
        };
        self.cursor += consumed;
    }
}

/// `step` says whether a match ends with the byte, or declines it. Gives the bytes consumed.
#[inline]
fn run_fixed(
    bytes: &[u8],
    from: u64,
    length: u64,
    context: &mut impl Context,
    mut step: impl FnMut(u64, u8) -> Option<bool>,
) -> u64 {
    for (&byte, position) in bytes.iter().zip(from..) {
        let Some(matched) = step(position, byte) else { return position - from };
        if matched
            && let Some(starts) = context.arriving(position + 1 - length)
            && !context.matched(position + 1, starts)
        {
            return position + 1 - from;
        }
    }
    bytes.len() as u64
}

/// The next stretch that an automaton can pass over: the part of a run of one byte that is further
/// from both ends than a match is long, if no match consists of that byte alone.
fn barren_stretch(
    program: &Program,
    longest: Option<u64>,
    window: Window<'_>,
    from: u64,
) -> Option<std::ops::Range<u64>> {
    let longest = longest.filter(|&longest| longest < window.bytes.len() as u64)?;
    (from..window.end()).step_by(longest as usize + 256).find_map(|at| {
        window.byte(at).filter(|&byte| !program.monotone.contains(byte))?;
        Some(at + longest..window.run_end(at).saturating_sub(longest)).filter(|stretch| !stretch.is_empty())
    })
}

fn run_general(
    program: &Program,
    threads: &mut Threads,
    window: Window<'_>,
    range: std::ops::Range<u64>,
    last_start: u64,
    context: &mut impl Context,
) -> u64 {
    let mut position = range.start;
    // The bytes from `position` up to here are known to be in the program's alphabet.
    let mut viable_until = position;
    while position < range.end {
        if threads.is_idle() {
            let limit = range.end.min(last_start.saturating_add(1));
            position = next_viable_start(program, window, position, limit, &mut viable_until);
            if position >= limit {
                break;
            }
        }
        if position > last_start && position.is_multiple_of(4) && !threads.may_hold_from(last_start) {
            break;
        }
        let Some(byte) = window.byte(position) else { break };
        if program.first.contains(byte)
            && let Some(starts) = context.arriving(position)
        {
            threads.seed(program, window, position, &starts);
        }
        let matched = threads.step(program, window, position, byte);
        position += 1;
        if matched.is_some_and(|starts| !context.matched(position, starts)) {
            break;
        }
    }
    position - range.start
}

/// Skips starts with the wrong first byte, and, as Boyer-Moore would, those with a foreign byte
/// within the shortest match. Stops at `limit`.
fn next_viable_start(
    program: &Program,
    window: Window<'_>,
    mut position: u64,
    limit: u64,
    viable_until: &mut u64,
) -> u64 {
    const MAX_SKIP: u64 = 4096;
    while position < limit {
        let Some(ahead) = window.slice(position, limit).iter().position(|&byte| program.first.contains(byte))
        else {
            return limit;
        };
        position += ahead as u64;
        let unchecked = position.max(*viable_until);
        let shortest = window.slice(unchecked, position + program.min_length.min(MAX_SKIP));
        *viable_until = unchecked + shortest.len() as u64;
        match shortest.iter().rposition(|&byte| !program.alphabet.contains(byte)) {
            Some(foreign) => position = (unchecked + foreign as u64 + 1).min(limit),
            None => break,
        }
    }
    position
}
