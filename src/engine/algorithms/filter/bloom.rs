//! A Bloom filter of a tier's grams that is small enough for vector permutes.
//!
//! A bit table costs a load for each probe. With AVX-512, one instruction looks up 64 hashes in a table of
//! 128 bytes. A hash chooses a byte in each table, and one bit that must be set in all those bytes.
//! The bit table is the portable twin: both pass every gram that was entered.

use super::tier::Tier;

/// Tables come in twos, since one instruction joins two look-ups.
pub type Pair = [[u8; 128]; 2];

/// By the number of pairs: how many grams they take before too many other hashes pass.
const CAPACITIES: [usize; 4] = [64, 300, 520, 930];
/// The bytes that files are padded with.
const PADDING: [u8; 4] = [0, 0xff, 0xcc, 0x90];

/// The tables for these hashes; none if the bit table is quicker.
pub fn build(tier: Tier, hashes: impl ExactSizeIterator<Item = u32> + Clone) -> Vec<Pair> {
    let Some(last) = CAPACITIES.iter().position(|&most| hashes.len() <= most) else { return Vec::new() };
    let mut pairs = vec![[[0; 128]; 2]; last + 1];
    for hash in hashes.clone() {
        pairs
            .as_flattened_mut()
            .iter_mut()
            .zip(slots(hash))
            .for_each(|(table, slot)| table[slot] |= bit(hash));
    }
    // Padding that passed by chance would have much of every program looked up.
    let is_unlucky = |hash| passes(&pairs, hash) && hashes.clone().all(|entered| entered != hash);
    if PADDING.into_iter().any(|byte| is_unlucky(tier.hash(&[byte; 16]))) { Vec::new() } else { pairs }
}

fn passes(pairs: &[Pair], hash: u32) -> bool {
    pairs.as_flattened().iter().zip(slots(hash)).all(|(table, slot)| table[slot] & bit(hash) != 0)
}

fn bit(hash: u32) -> u8 {
    1 << ((hash ^ hash >> 8) & 7)
}

/// The byte that a hash chooses in each table.
fn slots(hash: u32) -> impl Iterator<Item = usize> {
    let [_, step, second, first] = hash.to_le_bytes();
    let next = move |&[first, second]: &[u8; 2]| {
        Some([first.wrapping_add(step), second.wrapping_add(first).wrapping_add(step)])
    };
    std::iter::successors(Some([first, second]), next).flatten().map(|slot| usize::from(slot & 127))
}

#[cfg(test)]
mod tests {
    use super::super::TIERS;
    use super::*;

    #[test]
    fn what_was_entered_passes_and_little_else_does() {
        let mut random = fastrand::Rng::with_seed(2);
        for (pairs, count) in (1..).zip(CAPACITIES) {
            let hashes: Vec<_> = (0..count).map(|_| random.u32(..)).collect();
            let bloom = build(TIERS[2], hashes.iter().copied());
            assert_eq!(bloom.len(), pairs);
            assert!(hashes.iter().all(|&hash| passes(&bloom, hash)));
            let others = (0..20_000).filter(|_| passes(&bloom, random.u32(..))).count();
            assert!(others < 500, "{others} of 20,000 pass {count} grams");
        }
        assert!(build(TIERS[2], 0..CAPACITIES[3] as u32 + 1).is_empty());
    }

    #[test]
    fn tables_that_padding_passes_by_chance_are_given_up() {
        let zeros = TIERS[2].hash(&[0; 4]);
        // The tables ignore the highest bit.
        assert!(build(TIERS[2], [zeros ^ 1 << 31].into_iter()).is_empty());
        assert!(!build(TIERS[2], [zeros].into_iter()).is_empty());
    }
}
