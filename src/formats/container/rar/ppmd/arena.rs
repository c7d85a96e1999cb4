//! The memory of a PPMd model.
//!
//! The model restarts when this is full, so the encoder and the decoder must allocate alike, unit
//! for unit. Text grows from the bottom; above it are units of 12 bytes, kept in lists by size.

/// An offset in the arena. Nothing lies at 0.
pub type Pointer = usize;

pub const UNIT: usize = 12;
const START: Pointer = 4;
const LARGEST: usize = 128;
/// The sizes of block that have a free list, in units.
const SIZES: [usize; 38] = {
    let (mut sizes, mut index, mut size) = ([0; 38], 0, 0);
    while index < sizes.len() {
        size += if index < 12 { index / 4 + 1 } else { 4 };
        sizes[index] = size;
        index += 1;
    }
    sizes
};

/// The list of the smallest blocks that hold this many units.
fn list_for(units: usize) -> usize {
    match units {
        ..=4 => units - 1,
        5..=12 => 4 + (units - 5) / 2,
        13..=24 => 8 + (units - 13) / 3,
        _ => 12 + (units - 25) / 4,
    }
}

pub struct Arena {
    bytes: Vec<u8>,
    pub text: Pointer,
    units_start: Pointer,
    /// The units from `low` to `high` have never been used.
    low: Pointer,
    high: Pointer,
    free: [Pointer; SIZES.len()],
    failures_before_merge: u32,
}

impl Arena {
    pub fn new(size: usize) -> Self {
        let (bytes, free) = (vec![0; START + size + UNIT], [0; SIZES.len()]);
        Self { bytes, text: START, units_start: 0, low: 0, high: 0, free, failures_before_merge: 0 }
    }

    pub fn size(&self) -> usize {
        self.bytes.len() - START - UNIT
    }

    pub fn clear(&mut self) {
        (self.free, self.failures_before_merge) = ([0; SIZES.len()], 0);
        (self.text, self.high) = (START, START + self.size());
        self.units_start = self.high - self.size() / 8 / UNIT * 7 * UNIT;
        self.low = self.units_start;
    }

    /// The number of `N` bytes at `at`.
    #[inline(always)]
    pub fn get<const N: usize>(&self, at: Pointer) -> usize {
        let mut bytes = [0; 4];
        bytes[..N].copy_from_slice(&self.bytes[at..at + N]);
        u32::from_le_bytes(bytes) as usize
    }

    #[inline(always)]
    pub fn set<const N: usize>(&mut self, at: Pointer, value: usize) {
        self.bytes[at..at + N].copy_from_slice(&(value as u32).to_le_bytes()[..N]);
    }

    #[inline(always)]
    pub fn copy(&mut self, from: Pointer, to: Pointer, length: usize) {
        self.bytes.copy_within(from..from + length, to);
    }

    /// Moves the last `last` bytes of a range to its front.
    #[inline(always)]
    pub fn rotate(&mut self, range: std::ops::Range<Pointer>, last: usize) {
        self.bytes[range].rotate_right(last);
    }

    /// Appends to the text, unless that fills the arena.
    pub fn push_text(&mut self, symbol: usize) -> Option<Pointer> {
        self.set::<1>(self.text, symbol);
        self.text += 1;
        (self.text < self.units_start).then_some(self.text)
    }

    pub fn allocate_context(&mut self) -> Option<Pointer> {
        if self.high == self.low {
            return self.pop(0).or_else(|| self.allocate_when_scarce(0));
        }
        self.high -= UNIT;
        Some(self.high)
    }

    pub fn allocate(&mut self, units: usize) -> Option<Pointer> {
        let list = list_for(units);
        self.pop(list).or_else(|| {
            if SIZES[list] * UNIT > self.high - self.low {
                return self.allocate_when_scarce(list);
            }
            self.low += SIZES[list] * UNIT;
            Some(self.low - SIZES[list] * UNIT)
        })
    }

    pub fn release(&mut self, block: Pointer, units: usize) {
        self.push(block, list_for(units));
    }

    /// Makes a block one unit larger.
    pub fn grow(&mut self, block: Pointer, units: usize) -> Option<Pointer> {
        if list_for(units) == list_for(units + 1) {
            return Some(block);
        }
        let larger = self.allocate(units + 1)?;
        self.copy(block, larger, units * UNIT);
        self.release(block, units);
        Some(larger)
    }

    pub fn shrink(&mut self, block: Pointer, units: usize, kept: usize) -> Pointer {
        let (old, new) = (list_for(units), list_for(kept));
        if old == new {
            return block;
        }
        let Some(smaller) = self.pop(new) else {
            self.split(block, old, new);
            return block;
        };
        self.copy(block, smaller, kept * UNIT);
        self.push(block, old);
        smaller
    }

    fn push(&mut self, block: Pointer, list: usize) {
        self.set::<4>(block, self.free[list]);
        self.free[list] = block;
    }

    fn pop(&mut self, list: usize) -> Option<Pointer> {
        let block = Some(self.free[list]).filter(|&block| block != 0)?;
        self.free[list] = self.get::<4>(block);
        Some(block)
    }

    /// Frees what a block of the list `old` has beyond one of the list `new`.
    fn split(&mut self, block: Pointer, old: usize, new: usize) {
        self.release_exactly(block + SIZES[new] * UNIT, SIZES[old] - SIZES[new]);
    }

    /// Frees a stretch whose size may have no list, as two blocks.
    fn release_exactly(&mut self, block: Pointer, units: usize) {
        let mut list = list_for(units);
        if SIZES[list] != units {
            list -= 1;
            self.release(block + SIZES[list] * UNIT, units - SIZES[list]);
        }
        self.push(block, list);
    }

    fn allocate_when_scarce(&mut self, list: usize) -> Option<Pointer> {
        if self.failures_before_merge == 0 {
            self.failures_before_merge = 255;
            self.merge_free_blocks();
            if let Some(block) = self.pop(list) {
                return Some(block);
            }
        }
        if let Some(larger) = (list + 1..SIZES.len()).find(|&larger| self.free[larger] != 0) {
            let block = self.pop(larger)?;
            self.split(block, larger, list);
            return Some(block);
        }
        self.failures_before_merge -= 1;
        if self.units_start - self.text <= SIZES[list] * UNIT {
            return None;
        }
        self.units_start -= SIZES[list] * UNIT;
        Some(self.units_start)
    }

    /// Joins free blocks that are neighbours. Meanwhile each starts with two zero bytes, as nothing
    /// in use does, and then has its size.
    fn merge_free_blocks(&mut self) {
        let mut blocks = Vec::new();
        for (list, &units) in SIZES.iter().enumerate() {
            while let Some(block) = self.pop(list) {
                self.set::<4>(block, units << 16);
                blocks.push(block as u32);
            }
        }
        self.set::<2>(START + self.size(), 1);
        if self.low != self.high {
            self.set::<2>(self.low, 1);
        }
        blocks.reverse();
        blocks.iter().for_each(|&block| self.absorb_followers(block as Pointer));
        blocks.retain(|&block| self.get::<2>(block as Pointer + 2) != 0);
        for mut block in blocks.into_iter().map(|block| block as Pointer) {
            let mut units = self.get::<2>(block + 2);
            while units > LARGEST {
                self.release(block, LARGEST);
                (block, units) = (block + LARGEST * UNIT, units - LARGEST);
            }
            self.release_exactly(block, units);
        }
    }

    fn absorb_followers(&mut self, block: Pointer) {
        while let units @ 1.. = self.get::<2>(block + 2) {
            let next = block + units * UNIT;
            let together = units + self.get::<2>(next + 2);
            if self.get::<2>(next) != 0 || together > 0xffff {
                return;
            }
            self.set::<2>(next + 2, 0);
            self.set::<2>(block + 2, together);
        }
    }
}
