//! The parts of the compressed format that several versions of RAR share.

use crate::formats::container::codec::{Bits, Corrupt, Huffman};

/// The lengths of `count` symbols, as RAR 3 and 5 write them. Each is added to the one in `old`, if any.
pub fn read_lengths(bits: &mut Bits<'_>, count: usize, old: &[u8]) -> Result<Vec<u8>, Corrupt> {
    const SYMBOLS: usize = 20;
    let mut lengths = Vec::with_capacity(count);
    while lengths.len() < SYMBOLS {
        let (length, times) = match bits.read(4) {
            15 => match bits.read(4) {
                0 => (15, 1),
                zeros => (0, zeros + 2),
            },
            length => (length as u8, 1),
        };
        lengths.resize(SYMBOLS.min(lengths.len() + times), length);
    }
    let code = Huffman::new(&lengths)?;
    lengths.clear();
    while lengths.len() < count {
        let (length, times) = match code.decode(bits)? {
            16 => (*lengths.last().ok_or(Corrupt)?, 3 + bits.read(3)),
            17 => (*lengths.last().ok_or(Corrupt)?, 11 + bits.read(7)),
            18 => (0, 3 + bits.read(3)),
            19 => (0, 11 + bits.read(7)),
            change => ((change as u8 + old.get(lengths.len()).unwrap_or(&0)) % 16, 1),
        };
        lengths.resize(count.min(lengths.len() + times), length);
    }
    Ok(lengths)
}

/// The codes of these sizes, whose lengths follow one another.
pub fn split<const N: usize>(mut lengths: &[u8], sizes: [usize; N]) -> Result<[Huffman; N], Corrupt> {
    let codes = sizes.iter().map(|&size| Huffman::new(lengths.split_off(..size).ok_or(Corrupt)?));
    codes.collect::<Result<Vec<_>, _>>()?.try_into().map_err(|_| Corrupt)
}

/// The length of a match, from 2, given its slot.
#[inline(always)]
pub fn match_length(bits: &mut Bits<'_>, slot: usize) -> usize {
    if slot < 8 {
        return 2 + slot;
    }
    let width = slot as u32 / 4 - 1;
    2 + ((4 | slot & 3) << width) + bits.read(width)
}

/// The least distance of a slot in RAR 2 and 3, and how many bits are added to it.
#[inline(always)]
pub fn distance_slot(slot: usize) -> (usize, u32) {
    match slot {
        ..4 => (1 + slot, 0),
        4..34 => (1 + ((2 | slot & 1) << (slot / 2 - 1)), slot as u32 / 2 - 1),
        34..48 => (1 + ((slot - 32) << 16), 16),
        _ => (1 + ((slot - 44) << 18), 18),
    }
}

/// What RAR 2 and 3 add to the length of a distant match, where a short one would not pay.
#[inline(always)]
pub fn length_bonus(distance: usize) -> usize {
    usize::from(distance >= 0x2000) + usize::from(distance >= 0x4_0000)
}

/// The distance of a match of two bytes in RAR 2 and 3.
pub fn short_distance(bits: &mut Bits<'_>, slot: usize) -> usize {
    let (least, width) = [(1, 2), (5, 2), (9, 3), (17, 4), (33, 5), (65, 6), (129, 6), (193, 6)][slot];
    least + bits.read(width)
}

/// The last four distances, latest first, and the last length.
#[derive(Default)]
pub struct Recent {
    pub distances: [usize; 4],
    pub length: usize,
}

impl Recent {
    #[inline(always)]
    pub fn push(&mut self, distance: usize, length: usize) {
        let [first, second, third, _] = self.distances;
        *self = Self { distances: [distance, first, second, third], length };
    }

    #[inline(always)]
    pub fn reuse(&mut self, index: usize, length: usize) {
        for later in (1..=index).rev() {
            self.distances.swap(later, later - 1);
        }
        self.length = length;
    }
}
