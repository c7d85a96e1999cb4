//! Guesses how seldom bytes occur in ordinary files, in bits of surprise.
//!
//! Two sources are combined: what is generally true of code and text, and how often the
//! signatures themselves repeat a sequence, since what many of them quote is common everywhere.

use super::vocabulary;
use crate::engine::algorithms::filter::{FOLD, TIERS};
use crate::engine::algorithms::masked::Masked;
use crate::engine::algorithms::rarity::prior;
use crate::engine::image::catalog::{Needle, SHORT_NEEDLE};

/// More surprise than this is not believed: files share long strings far more than chance would.
const MOST_BITS: f32 = 96.0;
/// More needles than this are too many for screens, so their tier is probed.
const WORTH_A_TIER: usize = 256;

/// What is left of the surprise of a byte in a common word, and the count that leaves about as much.
const COMMON_SHARE: f32 = 0.4;
const COMMON_COUNT: u16 = 256;

/// How good a needle `run` makes, before anything is known of other signatures; none if it has no atom.
pub fn prior_bits(run: &Masked) -> Option<f32> {
    let (mut total, mut streak, mut best_streak) = (0.0, (0, 0.0f32), None::<f32>);
    for (index, is_common) in vocabulary::common_bytes(&run.values).into_iter().enumerate() {
        let bits = prior(&run.values, &run.masks, index) * if is_common { COMMON_SHARE } else { 1.0 };
        total += bits;
        streak = if run.masks[index] | FOLD == 0xff { (streak.0 + 1, streak.1 + bits) } else { (0, 0.0) };
        if streak.0 >= TIERS[TIERS.len() - 1].atom() {
            best_streak = Some(best_streak.unwrap_or(0.0).max(streak.1));
        }
    }
    best_streak.map(|atom| atom.min(64.0) + total.min(MOST_BITS) / 3.0)
}

/// A needle's best atom, and how rare it is.
#[derive(Clone, Copy, Debug)]
pub struct Assessment {
    /// The tier and the offset.
    pub atom: Option<(u8, u8)>,
    pub bits: f32,
}

/// How often each four-byte sequence occurs in all needles, approximately.
pub struct Rarity {
    counts: Vec<u16>,
    /// By count: the most surprise that a byte ending such a sequence can have.
    ceilings: Vec<f32>,
    /// The tiers before this one are left empty.
    first_tier: usize,
}

impl Rarity {
    pub fn new<'a>(needles: impl Iterator<Item = Needle<'a>>, total_bytes: usize) -> Self {
        let slots = (total_bytes * 2).clamp(1 << 14, 1 << 22).next_power_of_two();
        let mut rarity = Self { counts: vec![0; slots], ceilings: Vec::new(), first_tier: 0 };
        let (mut total, mut short) = (0usize, 0);
        for needle in needles {
            short += usize::from((TIERS[1].atom()..TIERS[0].atom()).contains(&needle.values.len()));
            for &gram in needle.values[..needle.values.len().min(SHORT_NEEDLE)].array_windows() {
                let slot = rarity.slot(gram);
                rarity.counts[slot] = rarity.counts[slot].saturating_add(1);
                total += 1;
            }
        }
        for sequence in vocabulary::sequences() {
            let slot = rarity.slot(sequence);
            rarity.counts[slot] = rarity.counts[slot].max(COMMON_COUNT);
        }
        // If the second tier is to be probed anyway, long needles ride in it for less than their own costs.
        rarity.first_tier = usize::from(short > WORTH_A_TIER);
        // Sequences that share a slot inflate each other's counts by about this much.
        let noise = (total / slots) as f32;
        let scale = (total as f32 / 4e6).max(1.0);
        let ceiling = |count: usize| 8.0 - 0.6 * (1.0 + (count as f32 - noise - 1.0).max(0.0) / scale).log2();
        rarity.ceilings = (0..4096).map(|count| ceiling(count).max(0.5) / 8.0).collect();
        rarity
    }

    #[inline]
    fn slot(&self, gram: [u8; 4]) -> usize {
        let hash =
            u64::from(u32::from_le_bytes(gram.map(|byte| byte | FOLD))).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (hash >> 40) as usize & (self.counts.len() - 1)
    }

    pub fn assess(&self, needle: &Needle<'_>) -> Assessment {
        let length = needle.values.len().min(SHORT_NEEDLE);
        // By position: the surprise of everything before it, and the known bytes that end there.
        let (mut before, mut streak) = ([0.0f32; SHORT_NEEDLE + 1], [0u16; SHORT_NEEDLE + 1]);
        // By position: the count of the sequence there. In a loop of their own, the cache misses overlap.
        let mut counts = [0; SHORT_NEEDLE];
        for (count, &gram) in counts.iter_mut().zip(needle.values[..length].array_windows()) {
            *count = self.counts[self.slot(gram)];
        }
        for index in 0..length {
            streak[index + 1] = if needle.is_known(index) { streak[index] + 1 } else { 0 };
            // The sequence around the byte, so that the first bytes are discounted too.
            let count = usize::from(counts[index.saturating_sub(2).min(length.saturating_sub(4))]);
            let discount = self.ceilings[count.min(self.ceilings.len() - 1)];
            before[index + 1] = before[index] + prior(needle.values, needle.masks, index) * discount;
        }
        let mut best: Option<(f32, usize, usize)> = None;
        for (index, tier) in TIERS.iter().enumerate().skip(self.first_tier) {
            for end in (tier.atom()..length + 1).filter(|&end| usize::from(streak[end]) >= tier.atom()) {
                // Every gram of the atom is looked for by itself, so the commonest one counts.
                let gram_ends = end + 1 - tier.stride..end + 1;
                let bits = gram_ends
                    .map(|end| before[end] - before[end - tier.gram])
                    .fold(f32::MAX, |least, bits| if bits < least { bits } else { least });
                if best.is_none_or(|best| bits > best.0 + if index > best.1 { 4.0 } else { 0.0 }) {
                    best = Some((bits, index, end - tier.atom()));
                }
            }
            if best.is_some_and(|best| best.0 >= 22.0) {
                break;
            }
        }
        let whole = before[length].min(MOST_BITS);
        match best {
            Some((bits, tier, offset)) => Assessment {
                atom: Some((tier as u8, offset as u8)),
                bits: (bits + whole) / 2.0 - 2.0 * tier as f32,
            },
            None => Assessment { atom: None, bits: -24.0 },
        }
    }
}
