//! Dmitry Shkarin's PPMd, variant H, which RAR 3 uses for text.
//!
//! `ppmd-rust` has the same model, but RAR keeps a model while it starts its range coder afresh at
//! every block and file, and that crate cannot.

mod arena;
mod range;
mod tree;

use self::arena::{Arena, Pointer};
use self::range::RangeDecoder;
use self::tree::{MAX_FREQUENCY, STATE, Tree, only_state};
use crate::formats::container::codec::{Bits, Corrupt};

const BINARY_SCALE: usize = 1 << 14;
const PERIOD_BITS: u8 = 7;
const FIRST_BINARY_ESCAPES: [u16; 8] = [0x3cdd, 0x1f3f, 0x59bf, 0x48f3, 0x64a1, 0x5abc, 0x6632, 0x6051];
const ESCAPE_BY_PROBABILITY: [u8; 16] = [25, 14, 9, 7, 5, 5, 4, 4, 4, 3, 3, 3, 2, 2, 2, 2];
/// For each number of candidate symbols, less one, its row of escape estimates.
const ESTIMATE_ROWS: [u8; 256] = {
    let (mut rows, mut index, mut row, mut left) = ([0; 256], 0, 0u8, 1);
    while index < rows.len() {
        rows[index] = row;
        (index, left) = (index + 1, left - 1);
        if left == 0 {
            row += 1;
            left = if row < 3 { 1 } else { row - 2 };
        }
    }
    rows
};

/// A running mean of the escape frequency in contexts that look alike.
#[derive(Clone, Copy, Default)]
struct Estimate {
    sum: u16,
    shift: u8,
    uses_left: u8,
}

impl Estimate {
    fn take_mean(&mut self) -> usize {
        let mean = self.sum >> self.shift;
        self.sum -= mean;
        usize::from(mean.max(1))
    }

    fn note_success(&mut self) {
        if self.shift < PERIOD_BITS {
            self.uses_left -= 1;
            if self.uses_left == 0 {
                *self = Self { sum: self.sum << 1, shift: self.shift + 1, uses_left: 3 << self.shift };
            }
        }
    }
}

pub struct Ppmd {
    tree: Tree,
    coder: RangeDecoder,
    /// The probability that a context with one symbol sees it again.
    binary: Box<[[u16; 64]; 128]>,
    estimates: [[Estimate; 16]; 25],
    /// The symbols that longer contexts have ruled out.
    excluded: [bool; 256],
    run_length: i32,
    first_run_length: i32,
    last_was_likely: bool,
}

impl Ppmd {
    /// A model of `size` bytes, with contexts of up to `order` symbols.
    pub fn new(order: usize, size: usize) -> Result<Self, Corrupt> {
        if !(2..=tree::MAX_ORDER).contains(&order) {
            return Err(Corrupt);
        }
        let mut model = Self {
            tree: Tree::new(Arena::new(size), order),
            coder: RangeDecoder::default(),
            binary: Box::new([[0; 64]; 128]),
            estimates: [[Estimate::default(); 16]; 25],
            excluded: [false; 256],
            run_length: 0,
            first_run_length: -(order.min(12) as i32) - 1,
            last_was_likely: false,
        };
        model.restart().map(|()| model)
    }

    pub fn memory(&self) -> u64 {
        self.tree.arena.size() as u64
    }

    pub fn begin_block(&mut self, bits: &mut Bits<'_>) {
        self.coder = RangeDecoder::new(bits);
    }

    fn restart(&mut self) -> Result<(), Corrupt> {
        (self.run_length, self.last_was_likely) = (self.first_run_length, false);
        for (row, divisor) in self.binary.iter_mut().zip(2..) {
            *row = std::array::from_fn(|column| {
                BINARY_SCALE as u16 - FIRST_BINARY_ESCAPES[column % 8] / divisor
            });
        }
        for (row, index) in self.estimates.iter_mut().zip(0..) {
            row.fill(Estimate { sum: (5 * index + 10) << 3, shift: 3, uses_left: 4 });
        }
        self.tree.restart().ok_or(Corrupt)
    }

    pub fn decode(&mut self, bits: &mut Bits<'_>) -> Result<u8, Corrupt> {
        let previous_is_high = self.tree.arena.symbol(self.tree.found) >= 0x40;
        let mut is_found = match self.tree.arena.count(self.tree.context) {
            1 => self.in_binary_context(bits, previous_is_high)?,
            _ => self.in_first_context(bits)?,
        };
        if !is_found {
            self.excluded = [false; 256];
        }
        while !is_found {
            is_found = self.in_shorter_context(bits, previous_is_high)?;
        }
        let symbol = self.tree.arena.symbol(self.tree.found) as u8;
        if self.tree.advance().is_none() {
            self.restart()?;
        }
        Ok(symbol)
    }

    fn in_binary_context(&mut self, bits: &mut Bits<'_>, previous_is_high: bool) -> Result<bool, Corrupt> {
        let (arena, state) = (&mut self.tree.arena, only_state(self.tree.context));
        let by_suffix = match arena.count(arena.suffix(self.tree.context)) {
            1 => 0,
            2 => 2,
            3..=11 => 4,
            _ => 6,
        };
        let column = usize::from(self.last_was_likely)
            + by_suffix
            + 8 * usize::from(previous_is_high)
            + 16 * usize::from(arena.symbol(state) >= 0x40)
            + 32 * usize::from(self.run_length < 0);
        let frequency = arena.frequency(state);
        let probability = &mut self.binary.get_mut(frequency.wrapping_sub(1)).ok_or(Corrupt)?[column];
        let (parts, mean) = (usize::from(*probability), (*probability + 32) >> PERIOD_BITS);
        self.last_was_likely = self.coder.part_of(BINARY_SCALE)? < parts;
        if self.last_was_likely {
            self.coder.narrow(bits, 0, parts);
            *probability = *probability + 128 - mean;
            arena.set_frequency(state, frequency + usize::from(frequency < 128));
            (self.tree.found, self.run_length) = (state, self.run_length.wrapping_add(1));
        } else {
            self.coder.narrow(bits, parts, BINARY_SCALE - parts);
            *probability -= mean;
            self.tree.first_escape = usize::from(ESCAPE_BY_PROBABILITY[usize::from(*probability >> 10)]);
        }
        Ok(self.last_was_likely)
    }

    fn in_first_context(&mut self, bits: &mut Bits<'_>) -> Result<bool, Corrupt> {
        let (context, arena) = (self.tree.context, &mut self.tree.arena);
        let (sum, first) = (arena.sum(context), arena.states(context));
        let (part, mut below) = (self.coder.part_of(sum)?, 0);
        self.last_was_likely = false;
        for state in states_of(arena, context) {
            let frequency = arena.frequency(state);
            if part >= below + frequency {
                below += frequency;
                continue;
            }
            self.coder.narrow(bits, below, frequency);
            arena.reward(context, state, 4);
            self.tree.found = state;
            if state == first {
                self.last_was_likely = 2 * frequency > sum;
                self.run_length = self.run_length.wrapping_add(i32::from(self.last_was_likely));
            } else if frequency + 4 > arena.frequency(state - STATE) {
                self.tree.found = arena.promote(state);
            } else {
                return Ok(true);
            }
            if frequency + 4 > MAX_FREQUENCY {
                self.tree.rescale();
            }
            return Ok(true);
        }
        self.coder.narrow(bits, below, sum - below);
        Ok(false)
    }

    /// Leaves the context that escaped for the next shorter one with more symbols. Gives how many it had.
    fn escape(&mut self) -> Result<usize, Corrupt> {
        let tree = &mut self.tree;
        let count = tree.arena.count(tree.context);
        for state in states_of(&tree.arena, tree.context) {
            self.excluded[tree.arena.symbol(state)] = true;
        }
        while tree.arena.count(tree.context) == count {
            let suffix @ 1.. = tree.arena.suffix(tree.context) else { return Err(Corrupt) };
            (tree.context, tree.order_fall) = (suffix, tree.order_fall + 1);
        }
        Ok(count)
    }

    fn in_shorter_context(&mut self, bits: &mut Bits<'_>, previous_is_high: bool) -> Result<bool, Corrupt> {
        let excluded = self.escape()?;
        let (context, arena) = (self.tree.context, &self.tree.arena);
        let count = arena.count(context);
        let left = count.checked_sub(excluded).ok_or(Corrupt)?;
        let mut estimate = (count < 256).then(|| {
            let column = usize::from(left < arena.count(arena.suffix(context)).wrapping_sub(count))
                + 2 * usize::from(arena.sum(context) < 11 * count)
                + 4 * usize::from(excluded > left)
                + 8 * usize::from(previous_is_high);
            &mut self.estimates[usize::from(ESTIMATE_ROWS[left - 1])][column]
        });
        let candidates = states_of(arena, context).filter(|&state| !self.excluded[arena.symbol(state)]);
        let sum: usize = candidates.clone().map(|state| arena.frequency(state)).sum();
        let total = sum + estimate.as_mut().map_or(1, |estimate| estimate.take_mean());
        let (part, mut below) = (self.coder.part_of(total)?, 0);
        if part >= sum {
            self.coder.narrow(bits, sum, total - sum);
            if let Some(estimate) = estimate {
                estimate.sum = estimate.sum.wrapping_add(total as u16);
            }
            return Ok(false);
        }
        let mut candidates = candidates;
        let state = candidates.find(|&state| {
            below += arena.frequency(state);
            part < below
        });
        let state = state.ok_or(Corrupt)?;
        let frequency = arena.frequency(state);
        self.coder.narrow(bits, below - frequency, frequency);
        if let Some(estimate) = estimate {
            estimate.note_success();
        }
        self.tree.arena.reward(context, state, 4);
        (self.tree.found, self.run_length) = (state, self.first_run_length);
        if frequency + 4 > MAX_FREQUENCY {
            self.tree.rescale();
        }
        Ok(true)
    }
}

#[inline(always)]
fn states_of(arena: &Arena, context: Pointer) -> impl Iterator<Item = Pointer> + Clone + use<> {
    let count = arena.count(context);
    let first = if count == 1 { only_state(context) } else { arena.states(context) };
    (0..count).map(move |index| first + index * STATE)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::formats::container::samples::{noise, text};

    /// The small models fill up many times, which shows any difference in how memory is handed out.
    #[test]
    fn it_decodes_what_another_implementation_encodes() {
        let mut random = fastrand::Rng::with_seed(1);
        let skewed = (0..30_000).map(|_| b'<' + random.u8(..16).min(random.u8(..16)).min(random.u8(..16)));
        let data = [&text()[..20_000], &skewed.collect::<Vec<_>>(), &noise()].concat();
        for (order, size) in [(2, 16 << 10), (5, 64 << 10), (64, 1 << 20)] {
            let mut encoder = ppmd_rust::Ppmd7aEncoder::new(Vec::new(), order, size).unwrap();
            encoder.write_all(&data).unwrap();
            let packed = encoder.finish(false).unwrap();
            let (mut model, mut bits) =
                (Ppmd::new(order as usize, size as usize).unwrap(), Bits::new(&packed[..]));
            model.begin_block(&mut bits);
            assert_eq!(
                data.iter().position(|&byte| model.decode(&mut bits) != Ok(byte)),
                None,
                "order {order}"
            );
        }
    }
}
