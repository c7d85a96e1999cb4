//! Eight probes, or 32 positions of a screen, to a vector.

use std::arch::x86_64::*;

use crate::engine::algorithms::filter::paired::{CORE_MULTIPLIERS, EDGE_MULTIPLIERS, WORD_OFFSETS};
use crate::engine::algorithms::filter::screen_tables::{NibbleTables, WIDTH};
use crate::engine::algorithms::filter::tier::{
    BIT_MULTIPLIERS, FOLD_WORD, MULTIPLIER, TIERS, WORD_MULTIPLIERS,
};

/// Rounds of 32 probes that are hashed, then looked up, then reported. Each of the three loops
/// is free of branches on the data, and the first keeps the second's loads independent.
const BATCH: usize = 32;
/// How far past a round's last probe its vectors reach.
const OVERHANG: usize = 16;

/// Where in a round the probes of its `vector`th vector begin; they are four bytes apart.
const fn vector_offset(vector: usize, stride: usize) -> usize {
    vector * stride % 4 + vector * stride / 4 * 32
}

/// Probes for as long as whole vectors fit. `table`'s length must be a power of two, and at most 2^30.
#[target_feature(enable = "avx2")]
pub unsafe fn probe<const TIER: usize>(
    table: &[u32],
    bytes: &[u8],
    mut from: usize,
    passed: &mut Vec<u32>,
) -> usize {
    let stride = TIERS[TIER].stride;
    let round = 32 * stride;
    let shift = _mm_cvtsi32_si128(32 - table.len().trailing_zeros() as i32);
    if from + round + OVERHANG > bytes.len() {
        return from;
    }
    let mut hashes = [[_mm256_setzero_si256(); 4]; BATCH];
    let mut slots = [[[0u32; 8]; 4]; BATCH];
    let mut results = [(0u32, 0u32); BATCH];
    while from + round + OVERHANG <= bytes.len() {
        let rounds = ((bytes.len() - from - OVERHANG) / round).min(BATCH);
        for index in 0..rounds {
            let input = &bytes[from + index * round..][..round + OVERHANG];
            for vector in 0..4 {
                let hash = hash_eight::<TIER>(&input[vector_offset(vector, stride)..]);
                hashes[index][vector] = hash;
                slots[index][vector] = bytemuck::cast(_mm256_srl_epi32(hash, shift));
            }
        }
        let mut count = 0;
        for index in 0..rounds {
            let mut mask = 0;
            for vector in 0..4 {
                // SAFETY: `shift` left each slot as many bits as index the table.
                let words = unsafe { load_eight(table, &slots[index][vector]) };
                mask |= test_eight(words, hashes[index][vector]) << (8 * vector);
            }
            results[count % BATCH] = ((from + index * round) as u32, mask);
            count += usize::from(mask != 0);
        }
        for &(base, mut mask) in &results[..count] {
            while mask != 0 {
                let bit = mask.trailing_zeros() as usize;
                passed.push(base + (vector_offset(bit / 8, stride) + bit % 8 * 4) as u32);
                mask &= mask - 1;
            }
        }
        from += rounds * round;
    }
    from
}

/// The same for the paired tier, whose round is 64 bytes.
#[target_feature(enable = "avx2")]
pub unsafe fn probe_pairs(table: &[u32], bytes: &[u8], mut from: usize, passed: &mut Vec<u32>) -> usize {
    const ROUND: usize = 64;
    /// How far past a round its last word reaches.
    const OVERHANG: usize = WORD_OFFSETS[2];
    let shift = _mm_cvtsi32_si128(32 - table.len().trailing_zeros() as i32);
    if from + ROUND + OVERHANG > bytes.len() {
        return from;
    }
    let mut places = [[[_mm256_setzero_si256(); 2]; 2]; BATCH];
    let mut slots = [[[0u32; 8]; 2]; BATCH];
    let mut results = [0_u64; BATCH];
    while from + ROUND + OVERHANG <= bytes.len() {
        let rounds = ((bytes.len() - from - OVERHANG) / ROUND).min(BATCH);
        for index in 0..rounds {
            let input = &bytes[from + index * ROUND..][..ROUND + OVERHANG];
            for vector in 0..2 {
                let hash;
                (hash, places[index][vector]) = hash_eight_pairs(&input[32 * vector..]);
                slots[index][vector] = bytemuck::cast(_mm256_srl_epi32(hash, shift));
            }
        }
        let mut busy = 0_u32;
        for index in 0..rounds {
            let mut mask = 0;
            for vector in 0..2 {
                // SAFETY: `shift` left each slot as many bits as index the table.
                let words = unsafe { load_eight(table, &slots[index][vector]) };
                let [first, second] = places[index][vector];
                let both = _mm256_blend_epi16::<0b1010_1010>(has_bits(words, first), has_bits(words, second));
                mask |= u64::from(_mm256_movemask_epi8(both) as u32) << (32 * vector);
            }
            results[index] = mask;
            busy |= u32::from(mask != 0) << index;
        }
        while busy != 0 {
            let index = busy.trailing_zeros() as usize;
            // Each gram that passes has set the bits of its first two bytes.
            let mut mask = results[index] & 0x5555_5555_5555_5555;
            while mask != 0 {
                passed.push((from + index * ROUND) as u32 + mask.trailing_zeros());
                mask &= mask - 1;
            }
            busy &= busy - 1;
        }
        from += rounds * ROUND;
    }
    from
}

/// The hashes of the cores, and the places of the bits of the first grams and of the second.
#[inline]
#[target_feature(enable = "avx2")]
fn hash_eight_pairs(input: &[u8]) -> (__m256i, [__m256i; 2]) {
    let weigh = |word: usize, multipliers: [i16; 2]| {
        let words = bytemuck::pod_read_unaligned(&input[WORD_OFFSETS[word]..][..32]);
        _mm256_madd_epi16(_mm256_or_si256(words, splat(FOLD_WORD)), splat(bytemuck::cast(multipliers)))
    };
    let core = _mm256_add_epi32(weigh(0, CORE_MULTIPLIERS[0]), weigh(1, CORE_MULTIPLIERS[1]));
    let hash = _mm256_mullo_epi32(core, splat(MULTIPLIER));
    let places = |side: usize| _mm256_add_epi32(hash, weigh(2 * side, EDGE_MULTIPLIERS[side]));
    (hash, [places(0), places(1)])
}

#[inline]
#[target_feature(enable = "avx2")]
fn splat(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}

#[inline]
#[target_feature(enable = "avx2")]
fn hash_eight<const TIER: usize>(input: &[u8]) -> __m256i {
    let tier = TIERS[TIER];
    let mut sum = _mm256_setzero_si256();
    for (index, &multipliers) in WORD_MULTIPLIERS.iter().enumerate().take(tier.words()) {
        let words = bytemuck::pod_read_unaligned(&input[tier.word_offset(index)..][..32]);
        let folded = _mm256_and_si256(_mm256_or_si256(words, splat(FOLD_WORD)), splat(tier.word_mask()));
        let weighed = _mm256_madd_epi16(folded, splat(bytemuck::cast(multipliers)));
        sum = _mm256_add_epi32(sum, if tier.words() == 1 { folded } else { weighed });
    }
    _mm256_mullo_epi32(sum, splat(MULTIPLIER))
}

/// Every slot must be within `table`. Broadcasts and blends beat the gather instruction,
/// which is microcoded on AMD processors and slowed by a mitigation on many of Intel's.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn load_eight(table: &[u32], slots: &[u32; 8]) -> __m256i {
    let load = |lane: usize| {
        let word;
        // SAFETY: the caller keeps the slot within the table. It is assembly only so that the
        // compiler cannot turn the broadcasts into slower inserts.
        unsafe {
            std::arch::asm!(
                "vpbroadcastd {word}, dword ptr [{table} + 4 * {slot}]",
                word = lateout(ymm_reg) word,
                table = in(reg) table.as_ptr(),
                slot = in(reg) slots[lane] as usize,
                options(pure, readonly, nostack, preserves_flags),
            );
        }
        word
    };
    let pair = |lane: usize| _mm256_blend_epi32::<0b1010_1010>(load(lane), load(lane + 1));
    let half = |lane: usize| _mm256_blend_epi32::<0b1100_1100>(pair(lane), pair(lane + 2));
    _mm256_blend_epi32::<0b1111_0000>(half(0), half(4))
}

/// One bit for each hash whose bits are all set in its word.
#[inline]
#[target_feature(enable = "avx2")]
fn test_eight(words: __m256i, hashes: __m256i) -> u32 {
    let places = _mm256_madd_epi16(hashes, splat(bytemuck::cast(BIT_MULTIPLIERS)));
    _mm256_movemask_ps(_mm256_castsi256_ps(has_bits(words, places))) as u32
}

/// All ones for each word that has, in each byte, the bit at that byte's place.
#[inline]
#[target_feature(enable = "avx2")]
fn has_bits(words: __m256i, places: __m256i) -> __m256i {
    let by_place = _mm256_set1_epi64x(i64::from_le_bytes([1, 2, 4, 8, 16, 32, 64, 128]));
    let bits = _mm256_shuffle_epi8(by_place, _mm256_and_si256(places, _mm256_set1_epi8(7)));
    _mm256_cmpeq_epi32(_mm256_andnot_si256(words, bits), _mm256_setzero_si256())
}

/// Screens for as long as whole vectors fit.
#[target_feature(enable = "avx2")]
pub fn screen(
    tables: &NibbleTables,
    bytes: &[u8],
    mut end: usize,
    passed: &mut impl FnMut(usize, u8),
) -> usize {
    let tables: [[__m256i; 2]; WIDTH] = tables.map(|pair| pair.map(|table| bytemuck::cast([table; 2])));
    let mut results = [(0, _mm256_setzero_si256()); BATCH];
    loop {
        // Passing windows are set aside, so that this loop has no call and the tables stay in registers.
        let mut count = 0;
        while let Some(input) = bytes.get(end - WIDTH..end + 31).filter(|_| count < BATCH) {
            let mut buckets = _mm256_set1_epi8(-1);
            for (place, &[low, high]) in tables.iter().enumerate() {
                let input: __m256i = bytemuck::pod_read_unaligned(&input[place..place + 32]);
                let look_up = |table, nibbles| {
                    _mm256_shuffle_epi8(table, _mm256_and_si256(nibbles, _mm256_set1_epi8(15)))
                };
                let allowed =
                    _mm256_and_si256(look_up(low, input), look_up(high, _mm256_srli_epi16::<4>(input)));
                buckets = _mm256_and_si256(buckets, allowed);
            }
            results[count] = (end, buckets);
            count += usize::from(_mm256_testz_si256(buckets, buckets) == 0);
            end += 32;
        }
        for &(first, buckets) in &results[..count] {
            let mut lanes = !_mm256_movemask_epi8(_mm256_cmpeq_epi8(buckets, _mm256_setzero_si256())) as u32;
            let buckets: [u8; 32] = bytemuck::cast(buckets);
            while lanes != 0 {
                let lane = lanes.trailing_zeros() as usize;
                passed(first + lane, buckets[lane]);
                lanes &= lanes - 1;
            }
        }
        if count < BATCH {
            return end;
        }
    }
}
