//! The sizes of fingerprint that the filter uses, and their hash.

/// Set in every byte before hashing, so that one fingerprint serves both cases of a letter.
pub const FOLD: u8 = 0x20;
pub const FOLD_WORD: u32 = u32::from_ne_bytes([FOLD; 4]);
/// An odd number with well-mixed bits.
pub const MULTIPLIER: u32 = 0x9e37_79b1;
/// For the halves of each word of a longer gram. Multiplying whole words would leave their last
/// bytes only eight bits to differ in.
pub const WORD_MULTIPLIERS: [[i16; 2]; 3] = [[0x65eb, 0x4a77], [0x72b3, 0x2e3d], [0x27d5, 0x5b2f]];

/// Probes every `stride`th position of the input with a hash of the `gram` bytes there.
///
/// A pattern enters `stride` consecutive grams, so that one of them is probed at any alignment:
/// longer literals allow both a more selective gram and a longer stride.
#[derive(Clone, Copy, Debug)]
pub struct Tier {
    pub gram: usize,
    pub stride: usize,
}

/// From the cheapest and most selective to the last resort.
pub const TIERS: [Tier; 5] = [
    Tier { gram: 12, stride: 4 },
    Tier { gram: 7, stride: 2 },
    Tier { gram: 4, stride: 2 },
    Tier { gram: 3, stride: 1 },
    Tier { gram: 2, stride: 1 },
];

impl Tier {
    /// How many consecutive known bytes a pattern needs for this tier.
    pub const fn atom(self) -> usize {
        self.gram + self.stride - 1
    }

    /// How many four-byte words cover a gram.
    pub const fn words(self) -> usize {
        self.gram.div_ceil(4)
    }

    /// Where a word starts in the gram. The last one overlaps its neighbour rather than overhang.
    pub const fn word_offset(self, word: usize) -> usize {
        if word > 0 && 4 * word + 4 > self.gram { self.gram - 4 } else { 4 * word }
    }

    /// The bits of a little-endian word that belong to the gram.
    pub const fn word_mask(self) -> u32 {
        if self.gram < 4 { (1 << (8 * self.gram)) - 1 } else { u32::MAX }
    }

    /// Hashes the gram that `bytes` starts with.
    #[inline(always)]
    pub fn hash(self, bytes: &[u8]) -> u32 {
        let gram = &bytes[..self.gram];
        let mut sum = 0u32;
        for (index, multipliers) in WORD_MULTIPLIERS.into_iter().enumerate().take(self.words()) {
            let (mut word, length) = ([0; 4], self.gram.min(4));
            word[..length].copy_from_slice(&gram[self.word_offset(index)..][..length]);
            let folded = (u32::from_le_bytes(word) | FOLD_WORD) & self.word_mask();
            sum =
                sum.wrapping_add(if self.words() == 1 { folded } else { weigh_halves(folded, multipliers) });
        }
        sum.wrapping_mul(MULTIPLIER)
    }
}

/// What the halves of a hash are multiplied by, to choose its bits.
pub const BIT_MULTIPLIERS: [i16; 2] = [0x6b43, 0x35a7];

/// A hash that chooses a word of the table, and the bits that a gram has in it.
#[derive(Clone, Copy)]
pub struct Key {
    pub hash: u32,
    pub bits: u32,
}

impl Key {
    #[inline(always)]
    pub fn of(hash: u32) -> Self {
        Self { hash, bits: one_bit_in_each_byte(weigh_halves(hash, BIT_MULTIPLIERS)) }
    }
}

/// The lowest bits of each byte of `places` say which.
#[inline(always)]
pub fn one_bit_in_each_byte(places: u32) -> u32 {
    u32::from_le_bytes(places.to_le_bytes().map(|byte| 1 << (byte & 7)))
}

/// The bits that a hash sets in its bucket. They have nothing to do with those in the table.
#[inline(always)]
pub fn bucket_bits_of(hash: u32) -> u32 {
    let mixed = (hash ^ hash >> 15).wrapping_mul(0x85eb_ca6b);
    u32::from_le_bytes([0, 3, 6, 9].map(|shift| 1 << (mixed >> 20 >> shift & 7)))
}

/// The sum of a word's signed halves, each multiplied: one vector instruction.
#[inline(always)]
pub fn weigh_halves(word: u32, multipliers: [i16; 2]) -> u32 {
    let half = |index: usize| i32::from((word >> (16 * index)) as i16) * i32::from(multipliers[index]);
    half(0).wrapping_add(half(1)).cast_unsigned()
}

/// The slot of a hash in a table of `slots`, a power of two.
#[inline(always)]
pub fn slot_of(hash: u32, slots: usize) -> usize {
    ((u64::from(hash) * slots as u64) >> 32) as usize
}
