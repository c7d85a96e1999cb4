//! Finds the few positions at which any of many needles may be.
//!
//! A bit table of fingerprints rejects nearly every position; a hash table then names the needles
//! with that fingerprint, and four more bytes of each are compared. It never misses a needle whose
//! atom is present, and it has no state: each gram is probed by the step that completes it.
//! A tier with few needles gives them to [screens](screen), which are cheaper to run, and one
//! with up to about a thousand grams also gets a [Bloom filter](bloom) for processors that can use it.

mod bloom;
mod build;
mod paired;
mod screen;
mod screen_tables;
mod simd;
#[cfg(test)]
mod tests;
mod tier;

use std::cell::Cell;

use bytemuck::{Pod, Zeroable, cast_slice};
use serde::{Deserialize, Serialize};

pub use build::{FilterBuilder, TableStore};
pub use simd::Simd;
pub use tier::{FOLD, TIERS};
use tier::{Key, bucket_bits_of, slot_of};

use super::window::Window;

/// One gram of one needle.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Entry {
    hash: u32,
    needle: u32,
    /// Four more bytes of the needle.
    guard: u32,
    /// Where the gram is in the needle.
    offset: u16,
    /// From the gram to the guard.
    guard_distance: i8,
    /// One bit for each byte of the guard that is to be compared, then one for each whose case counts.
    guard_known: u8,
}

/// By [`Entry::guard_known`]: the bits of the guard that are compared.
static GUARD_MASKS: [u32; 256] = {
    const fn bit_to_each_byte(bits: usize) -> u32 {
        (bits as u32).wrapping_mul(0x0020_4081) & 0x0101_0101
    }
    let (mut masks, mut known) = ([0; 256], 0);
    while known < 256 {
        masks[known] =
            bit_to_each_byte(known & 15) * !FOLD as u32 + bit_to_each_byte(known >> 4) * FOLD as u32;
        known += 1;
    }
    masks
};

impl Entry {
    #[inline(always)]
    fn guard_allows(&self, bytes: &[u8], gram_at: usize) -> bool {
        let at = gram_at.wrapping_add_signed(self.guard_distance.into());
        let Some(word) = bytes.get(at..).and_then(<[u8]>::first_chunk) else { return true };
        (u32::from_le_bytes(*word) ^ self.guard) & GUARD_MASKS[usize::from(self.guard_known)] == 0
    }
}

/// Where one filter is in a [`TableStore`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Shape {
    tiers: [TierShape; TIERS.len()],
    screens: Vec<usize>,
}

/// Starts with the `pairs` of a Bloom filter. Then come a bit table of `words`, and `buckets` and one more.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct TierShape {
    start: usize,
    pairs: usize,
    words: usize,
    buckets: usize,
}

impl TierShape {
    #[inline]
    fn tables(self, all: &[u32]) -> Option<(&[bloom::Pair], &[u32], &[Bucket])> {
        const PAIR_WORDS: usize = size_of::<bloom::Pair>() / 4;
        let (bloom, rest) = all.get(self.start..)?.split_at_checked(self.pairs.checked_mul(PAIR_WORDS)?)?;
        let (table, rest) = rest.split_at_checked(self.words)?;
        Some((cast_slice(bloom), table, cast_slice(rest.as_chunks::<2>().0.get(..=self.buckets)?)))
    }
}

/// The entries with one slot. They end where the next bucket's begin.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Bucket {
    first: u32,
    /// A second bit table. Most of what passes the first by chance stops here, before an entry is loaded.
    bits: u32,
}

/// A needle that may be present.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub needle: u32,
    /// Where the needle would start.
    pub start: u64,
    /// Where the gram that gave it away ends.
    pub gram_end: u64,
}

/// A filter, ready to run.
#[derive(Clone, Copy)]
pub struct Filter<'a> {
    pub shape: &'a Shape,
    pub words: &'a [u32],
    pub entries: &'a [Entry],
    pub simd: Option<Simd>,
}

/// How many positions that passed the bit table are looked up together.
const BATCH: usize = 32;

thread_local! {
    static PASSED: Cell<Vec<u32>> = const { Cell::new(Vec::new()) };
}

impl Filter<'_> {
    /// Reports, in no set order, the candidates whose gram ends after `fresh` and within `window`.
    pub fn scan(&self, window: Window<'_>, fresh: u64, mut report: impl FnMut(Candidate)) {
        // Positions are kept in 32 bits, so a window into a huge chunk is cut down first.
        let base = window.base.max(fresh.saturating_sub(64));
        let window = Window { base, bytes: window.slice(base, u64::MAX) };
        let mut passed = PASSED.take();
        self.scan_tier::<0>(window, fresh, &mut passed, &mut report);
        self.scan_tier::<1>(window, fresh, &mut passed, &mut report);
        self.scan_tier::<2>(window, fresh, &mut passed, &mut report);
        self.scan_tier::<3>(window, fresh, &mut passed, &mut report);
        self.scan_tier::<4>(window, fresh, &mut passed, &mut report);
        PASSED.set(passed);
        for &start in &self.shape.screens {
            screen::scan(self.words.get(start..).unwrap_or_default(), self.simd, window, fresh, &mut report);
        }
    }

    fn scan_tier<const TIER: usize>(
        &self,
        window: Window<'_>,
        fresh: u64,
        passed: &mut Vec<u32>,
        report: &mut impl FnMut(Candidate),
    ) {
        let (tier, shape) = (TIERS[TIER], self.shape.tiers[TIER]);
        if shape.words == 0 {
            return;
        }
        let Some((bloom, table, buckets)) = shape.tables(self.words) else { return };
        let first = (fresh + 1).saturating_sub(tier.gram as u64).max(window.base);
        let mut from = (first.next_multiple_of(tier.stride as u64) - window.base) as usize;
        passed.clear();
        if let Some(simd) = self.simd {
            from = simd.probe::<TIER>((table, bloom), window.bytes, from, passed);
        }
        for at in (from..(window.bytes.len() + 1).saturating_sub(tier.gram)).step_by(tier.stride) {
            let Key { hash, bits } = match window.bytes[at..].first_chunk() {
                Some(gram) if TIER == paired::TIER => paired::keys(gram)[0],
                _ => Key::of(tier.hash(&window.bytes[at..])),
            };
            if !table[slot_of(hash, table.len())] & bits == 0 {
                passed.push(at as u32);
            }
        }
        passed.chunks(BATCH).for_each(|batch| self.look_up::<TIER>(buckets, window, batch, report));
    }

    /// Finds every bucket before walking any, so that the cache misses overlap.
    #[inline]
    fn look_up<const TIER: usize>(
        &self,
        buckets: &[Bucket],
        window: Window<'_>,
        passed: &[u32],
        report: &mut impl FnMut(Candidate),
    ) {
        let tier = TIERS[TIER];
        let (mut hashes, mut bounds) = ([0; BATCH], [[Bucket::default(); 2]; BATCH]);
        for (hash, &at) in hashes.iter_mut().zip(passed) {
            *hash = tier.hash(&window.bytes[at as usize..]);
        }
        for (bounds, &hash) in bounds.iter_mut().zip(&hashes[..passed.len()]) {
            let slot = slot_of(hash, buckets.len() - 1);
            *bounds = buckets.get(slot..).and_then(<[_]>::first_chunk).copied().unwrap_or_default();
        }
        let (mut found, mut count) = ([(0, 0, 0, 0); BATCH], 0);
        for ((&at, hash), [bucket, next]) in passed.iter().zip(hashes).zip(bounds) {
            found[count % BATCH] = (at, hash, bucket.first, next.first);
            count += usize::from(!bucket.bits & bucket_bits_of(hash) == 0);
        }
        found[..count].iter().filter_map(|found| self.entries.get(found.2 as usize)).for_each(simd::prefetch);
        for &(at, hash, first, end) in &found[..count] {
            let position = window.base + u64::from(at);
            for entry in self.entries.get(first as usize..end as usize).unwrap_or_default() {
                if (entry.hash == hash) & entry.guard_allows(window.bytes, at as usize)
                    && let Some(start) = position.checked_sub(entry.offset.into())
                {
                    report(Candidate { needle: entry.needle, start, gram_end: position + tier.gram as u64 });
                }
            }
        }
    }
}
