//! The sizes of fingerprint that the filter uses, and their hash.

/// Set in every byte before hashing, so that one fingerprint serves both cases of a letter.
pub const FOLD: u8 = 0x20;
pub const FOLD_WORD: u32 = u32::from_ne_bytes([FOLD; 4]);
/// Odd multipliers with well-mixed bits, one for each word of a gram.
pub const MULTIPLIERS: [u32; 3] = [0x9e37_79b1, 0x85eb_ca77, 0xc2b2_ae3d];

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
        for (index, multiplier) in MULTIPLIERS.iter().enumerate().take(self.words()) {
            let (mut word, length) = ([0; 4], self.gram.min(4));
            word[..length].copy_from_slice(&gram[self.word_offset(index)..][..length]);
            sum = sum.wrapping_add(
                ((u32::from_le_bytes(word) | FOLD_WORD) & self.word_mask()).wrapping_mul(*multiplier),
            );
        }
        sum ^ sum >> 15
    }
}

/// The bits that a hash sets in its word of the table, counted from the top.
#[inline(always)]
pub fn bits_of(hash: u32) -> u32 {
    0x8000_0000 >> (hash & 31) | 0x8000_0000 >> (hash >> 5 & 31) | 0x8000_0000 >> (hash >> 10 & 31)
}

/// The slot of a hash in a table of `slots`, a power of two.
#[inline(always)]
pub fn slot_of(hash: u32, slots: usize) -> usize {
    ((u64::from(hash) * slots as u64) >> 32) as usize
}
