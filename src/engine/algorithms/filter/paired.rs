//! The bit table of the busiest tier, in which one load answers two probes.
//!
//! Two grams of seven bytes that are two apart share a core of five. The core chooses the word, and the two
//! bytes that each gram has besides choose its bits. A gram may come as either one, so it is entered as both.

use super::tier::{FOLD_WORD, Key, MULTIPLIER, TIERS, WORD_MULTIPLIERS, one_bit_in_each_byte, weigh_halves};

/// The index of that tier.
pub const TIER: usize = 1;
pub const GRAM: usize = TIERS[TIER].gram;
const _: () = assert!(GRAM == 7 && TIERS[TIER].stride == 2);

/// Where the words that cover a pair start: at its first gram, in the core, and so as to end with its second.
#[cfg(target_arch = "x86_64")]
pub const WORD_OFFSETS: [usize; 3] = [0, 3, 5];
/// For the halves of the first two words. The first half is not in the core.
pub const CORE_MULTIPLIERS: [[i16; 2]; 2] = [[0, WORD_MULTIPLIERS[0][1]], WORD_MULTIPLIERS[1]];
/// For the halves of the first word and of the last, which pick out the bytes beside the core.
pub const EDGE_MULTIPLIERS: [[i16; 2]; 2] = [[0x6b43, 0], [0, 0x5d27]];

/// The keys of a gram as the first of a pair, and as the second.
#[inline]
pub fn keys(gram: &[u8; GRAM]) -> [Key; 2] {
    let [a, b, c, d, e, f, g] = *gram;
    [key([[a, b, c, d], [d, e, f, g], [0; 4]], 0), key([[0, 0, a, b], [b, c, d, e], [d, e, f, g]], 1)]
}

#[inline(always)]
fn key(words: [[u8; 4]; 3], side: usize) -> Key {
    let words = words.map(|word| u32::from_le_bytes(word) | FOLD_WORD);
    let [first, second] = [0, 1].map(|index| weigh_halves(words[index], CORE_MULTIPLIERS[index]));
    let hash = first.wrapping_add(second).wrapping_mul(MULTIPLIER);
    let edge = weigh_halves(words[2 * side], EDGE_MULTIPLIERS[side]);
    Key { hash, bits: one_bit_in_each_byte(hash.wrapping_add(edge)) }
}
