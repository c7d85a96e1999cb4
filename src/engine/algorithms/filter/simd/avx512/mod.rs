//! The searches on AVX-512. Its byte permute looks 64 values up in a table of 128.

mod bloom;
mod screen;
mod table;

use std::arch::x86_64::*;

use bytemuck::cast;

pub use bloom::probe_bloom;
pub use screen::screen;
pub use table::{probe, probe_pairs};

use crate::engine::algorithms::filter::tier::{FOLD_WORD, MULTIPLIER, TIERS, WORD_MULTIPLIERS};

/// Rounds that are judged before their passes are reported, which keeps branches out of the loops.
const BATCH: usize = 32;
/// How far past a round's last probe its vectors reach.
const OVERHANG: usize = 16;
/// The bytes of a round at the longest stride.
const MAX_ROUND: usize = 64 * TIERS[0].stride;

/// Where in a round the probes of its `vector`th vector begin; they are four bytes apart.
const fn vector_offset(vector: usize, stride: usize) -> usize {
    vector * stride % 4 + vector * stride / 4 * 64
}

/// Adds the probes that have passed, if they are before `end`. Each round of 64 has a bit in `busy` if any of
/// its lanes has, and `offset` says where a lane's probe is in its round.
#[inline(always)]
fn report(
    (results, mut busy): (&[u64], u64),
    (from, round, end): (usize, usize, usize),
    offset: impl Fn(usize) -> usize,
    passed: &mut Vec<u32>,
) {
    while busy != 0 {
        let index = busy.trailing_zeros() as usize;
        let mut lanes = results[index];
        while lanes != 0 {
            let at = from + index * round + offset(lanes.trailing_zeros() as usize);
            if at < end {
                passed.push(at as u32);
            }
            lanes &= lanes - 1;
        }
        busy &= busy - 1;
    }
}

/// Has `judge` probe every gram from `from` on, a batch of rounds at a time, and gives where they end. It gets
/// the rounds' bytes with their overhang, and fills in the lanes of each that pass.
#[inline(always)]
fn probe_rounds<const TIER: usize>(
    bytes: &[u8],
    mut from: usize,
    passed: &mut Vec<u32>,
    mut judge: impl FnMut(&[u8], &mut [u64]),
) -> usize {
    let tier = TIERS[TIER];
    let (round, end) = (64 * tier.stride, (bytes.len() + 1).saturating_sub(tier.gram));
    let offset = |lane: usize| vector_offset(lane / 16, tier.stride) + lane % 16 * 4;
    let (mut results, mut last) = ([0; BATCH], [0; MAX_ROUND + OVERHANG]);
    while from < end {
        let mut input = &bytes[from..];
        if input.len() < round + OVERHANG {
            last[..input.len()].copy_from_slice(input);
            input = &last[..round + OVERHANG];
        }
        let results = &mut results[..((input.len() - OVERHANG) / round).min(BATCH)];
        judge(input, results);
        let busy = results.iter().rfold(0, |busy, &lanes| busy << 1 | u64::from(lanes != 0));
        report((results, busy), (from, round, end), offset, passed);
        from += results.len() * round;
    }
    from
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn hash_sixteen<const TIER: usize>(input: &[u8]) -> __m512i {
    let tier = TIERS[TIER];
    let mut sum = _mm512_setzero_si512();
    for (index, &multipliers) in WORD_MULTIPLIERS.iter().enumerate().take(tier.words()) {
        let words = vector(&input[tier.word_offset(index)..]);
        let folded = _mm512_and_si512(_mm512_or_si512(words, splat(FOLD_WORD)), splat(tier.word_mask()));
        let weighed = _mm512_madd_epi16(folded, splat(cast(multipliers)));
        sum = _mm512_add_epi32(sum, if tier.words() == 1 { folded } else { weighed });
    }
    _mm512_mullo_epi32(sum, splat(MULTIPLIER))
}

/// In each byte, the bit that the byte's lowest bits number.
#[inline]
#[target_feature(enable = "avx512vbmi")]
fn one_bit_in_each_byte(places: __m512i) -> __m512i {
    _mm512_permutexvar_epi8(places, _mm512_set1_epi64(i64::from_le_bytes([1, 2, 4, 8, 16, 32, 64, 128])))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn splat(value: u32) -> __m512i {
    _mm512_set1_epi32(value as i32)
}

#[inline]
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
fn look_up(table: &[u8; 128], indices: __m512i) -> __m512i {
    _mm512_permutex2var_epi8(vector(table), indices, vector(&table[64..]))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn vector(bytes: &[u8]) -> __m512i {
    // SAFETY: the slice has been checked to hold the 64 bytes that are read.
    unsafe { _mm512_loadu_si512(bytes[..64].as_ptr().cast()) }
}
