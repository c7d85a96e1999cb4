//! Notices where the filter would report at nearly every position, so that automata take over.

use std::ops::Range;

use crate::engine::algorithms::filter::Candidate;
use crate::engine::algorithms::window::Window;
use crate::engine::image::catalog::SHORT_NEEDLE;

/// No needle is compared further than this from the end of its gram, on either side.
pub const REACH: u64 = SHORT_NEEDLE as u64;
/// Positions in a row that cover every alignment of a probe.
pub const ALIGNMENTS: u64 = 8;
/// How far apart the input is sampled for runs. Any run of twice this is found.
const SAMPLING: u64 = 512;

/// The next run of one byte, at or after `from`, that is long enough to have a middle worth skipping.
pub fn next_run(window: Window<'_>, from: u64) -> Option<Range<u64>> {
    let word = |at: u64| window.slice(at, at + 8).first_chunk().copied().map(u64::from_le_bytes);
    (from..window.end()).step_by(SAMPLING as usize).find_map(|at| {
        let first = word(at).filter(|first| first.rotate_left(8) == *first)?;
        word(at + SAMPLING - 8).filter(|&later| later == first)?;
        let behind = window.slice(from.max(at.saturating_sub(SAMPLING)), at).iter().rev();
        let run = at - behind.take_while(|&&byte| byte == first as u8).count() as u64..window.run_end(at);
        (run.end - run.start > 2 * REACH + 16 * ALIGNMENTS).then_some(run)
    })
}

/// Tells when one needle hits so often that running its automaton over every byte is cheaper.
pub struct FloodDetector {
    /// A needle, and its count since it took the slot.
    slots: [(u32, u32); 64],
    fresh: u64,
}

pub enum Density {
    Sparse,
    /// From this candidate on, the needle is better left to its automaton.
    Flooding,
    Flooded,
}

impl FloodDetector {
    /// So many candidates start far enough into a step that a flood can be taken to begin [`REACH`]
    /// before the last. That allows for the filter's reporting out of order.
    const LEAST: u32 = 1024;
    /// An automaton costs about as much for this many bytes as one candidate does.
    const SPACING: u64 = 8;

    pub fn new(fresh: u64) -> Self {
        Self { slots: [(0, 0); 64], fresh }
    }

    #[inline]
    pub fn count(&mut self, candidate: Candidate) -> Density {
        let (needle, count) = &mut self.slots[candidate.needle as usize % 64];
        if *needle != candidate.needle {
            if *count < Self::LEAST / 16 {
                (*needle, *count) = (candidate.needle, 0);
            }
            return Density::Sparse;
        }
        if *count == u32::MAX {
            return Density::Flooded;
        }
        *count += 1;
        if *count < Self::LEAST || u64::from(*count) * Self::SPACING < candidate.gram_end - self.fresh {
            return Density::Sparse;
        }
        *count = u32::MAX;
        Density::Flooding
    }
}
