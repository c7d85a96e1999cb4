//! 64 probes, or 64 positions of a screen, to a vector. One permute looks each byte up in a table of 128.

use std::arch::x86_64::*;

use bytemuck::cast;

use crate::engine::algorithms::filter::bloom::Pair;
use crate::engine::algorithms::filter::screen::{Tables, WIDTH};
use crate::engine::algorithms::filter::tier::{FOLD_WORD, MULTIPLIER, TIERS, WORD_MULTIPLIERS};

/// Vectors that are judged before their passes are reported, which keeps branches out of the loops.
const BATCH: usize = 64;
/// How far past a round's last probe its vectors reach.
const OVERHANG: usize = 16;
/// The bytes of a round at the longest stride.
const MAX_ROUND: usize = 64 * TIERS[0].stride;

/// Where in a round the probes of its `vector`th vector begin; they are four bytes apart.
const fn vector_offset(vector: usize, stride: usize) -> usize {
    vector * stride % 4 + vector * stride / 4 * 64
}

/// Probes every gram of `bytes` from `from` on.
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
pub fn probe<const TIER: usize>(
    bloom: &[Pair],
    bytes: &[u8],
    mut from: usize,
    passed: &mut Vec<u32>,
) -> usize {
    let tier = TIERS[TIER];
    let (round, end) = (64 * tier.stride, (bytes.len() + 1).saturating_sub(tier.gram));
    let mut report = |base: usize, mut lanes: u64| {
        while lanes != 0 {
            let lane = lanes.trailing_zeros() as usize;
            let at = base + vector_offset(lane / 16, tier.stride) + lane % 16 * 4;
            passed.extend((at < end).then_some(at as u32));
            lanes &= lanes - 1;
        }
    };
    let mut results = [0; BATCH];
    while from + round + OVERHANG <= bytes.len() {
        let (rounds, mut busy) = (((bytes.len() - from - OVERHANG) / round).min(BATCH), 0_u64);
        for (index, result) in results[..rounds].iter_mut().enumerate() {
            *result = probe_round::<TIER>(bloom, &bytes[from + index * round..][..round + OVERHANG]);
            busy |= u64::from(*result != 0) << index;
        }
        while busy != 0 {
            let index = busy.trailing_zeros() as usize;
            report(from + index * round, results[index]);
            busy &= busy - 1;
        }
        from += rounds * round;
    }
    while from < end {
        report(from, probe_round::<TIER>(bloom, &padded::<{ MAX_ROUND + OVERHANG }>(&bytes[from..])));
        from += round;
    }
    from
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
fn probe_round<const TIER: usize>(bloom: &[Pair], input: &[u8]) -> u64 {
    let hash = |vector| hash_sixteen::<TIER>(&input[vector_offset(vector, TIERS[TIER].stride)..]);
    let [lowest, step, mut second, mut first] = transpose([hash(0), hash(1), hash(2), hash(3)]);
    let bits = _mm512_set1_epi64(i64::from_le_bytes([1, 2, 4, 8, 16, 32, 64, 128]));
    let mut allowed = _mm512_permutexvar_epi8(_mm512_xor_si512(lowest, step), bits);
    for [one, other] in bloom {
        allowed = _mm512_and_si512(allowed, _mm512_and_si512(look_up(one, first), look_up(other, second)));
        first = _mm512_add_epi8(first, step);
        second = _mm512_add_epi8(second, first);
    }
    _mm512_test_epi8_mask(allowed, allowed)
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn hash_sixteen<const TIER: usize>(input: &[u8]) -> __m512i {
    let tier = TIERS[TIER];
    let splat = |value: u32| _mm512_set1_epi32(value as i32);
    let mut sum = _mm512_setzero_si512();
    for (index, &multipliers) in WORD_MULTIPLIERS.iter().enumerate().take(tier.words()) {
        let words = vector(&input[tier.word_offset(index)..]);
        let folded = _mm512_and_si512(_mm512_or_si512(words, splat(FOLD_WORD)), splat(tier.word_mask()));
        let weighed = _mm512_madd_epi16(folded, splat(cast(multipliers)));
        sum = _mm512_add_epi32(sum, if tier.words() == 1 { folded } else { weighed });
    }
    _mm512_mullo_epi32(sum, splat(MULTIPLIER))
}

/// Of 64 words: their lowest bytes, their second bytes, and so on.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
fn transpose([w, x, y, z]: [__m512i; 4]) -> [__m512i; 4] {
    /// Picks this byte of each of 32 words, and then the next byte of each.
    const fn places(byte: usize) -> [u8; 64] {
        let (mut places, mut lane) = ([0; 64], 0);
        while lane < 64 {
            places[lane] = (lane % 32 * 4 + byte + lane / 32) as u8;
            lane += 1;
        }
        places
    }
    let two_bytes = |places: [u8; 64]| {
        let front = _mm512_permutex2var_epi8(w, vector(&places), x);
        let back = _mm512_permutex2var_epi8(y, vector(&places), z);
        [
            _mm512_shuffle_i64x2::<0b01_00_01_00>(front, back),
            _mm512_shuffle_i64x2::<0b11_10_11_10>(front, back),
        ]
    };
    let ([lowest, second], [third, highest]) =
        (two_bytes(const { places(0) }), two_bytes(const { places(2) }));
    [lowest, second, third, highest]
}

/// Screens every window that ends at `end` or later.
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
pub fn screen(tables: &Tables, bytes: &[u8], mut end: usize, passed: &mut impl FnMut(usize, u8)) -> usize {
    /// The bytes of 64 windows.
    const SPAN: usize = 63 + WIDTH;
    let mut report = |span: &[u8], end: usize| {
        let buckets = _mm512_and_si512(by_seven_bits(tables, span), by_nibbles(tables, span));
        let mut lanes = _mm512_test_epi8_mask(buckets, buckets);
        let buckets: [u8; 64] =
            cast([_mm512_castsi512_si256(buckets), _mm512_extracti64x4_epi64::<1>(buckets)]);
        while lanes != 0 && end + (lanes.trailing_zeros() as usize) <= bytes.len() {
            let lane = lanes.trailing_zeros() as usize;
            passed(end + lane, buckets[lane]);
            lanes &= lanes - 1;
        }
    };
    while end - WIDTH + SPAN <= bytes.len() {
        let input = &bytes[end - WIDTH..];
        let (count, mut busy) = (((input.len() - SPAN) / 64 + 1).min(BATCH), 0_u64);
        for index in 0..count {
            let buckets = by_seven_bits(tables, &input[64 * index..][..SPAN]);
            busy |= u64::from(_mm512_test_epi8_mask(buckets, buckets) != 0) << index;
        }
        while busy != 0 {
            let offset = 64 * busy.trailing_zeros() as usize;
            report(&input[offset..][..SPAN], end + offset);
            busy &= busy - 1;
        }
        end += 64 * count;
    }
    if end <= bytes.len() {
        report(&padded::<SPAN>(&bytes[end - WIDTH..]), end);
    }
    bytes.len() + 1
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
fn by_seven_bits(tables: &Tables, span: &[u8]) -> __m512i {
    let allowed = |place: usize| look_up(&tables.by_seven_bits[place], vector(&span[place..]));
    _mm512_and_si512(_mm512_and_si512(allowed(0), allowed(1)), _mm512_and_si512(allowed(2), allowed(3)))
}

/// Only the high nibbles are asked, for the bit that the other tables ignore.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
fn by_nibbles(tables: &Tables, span: &[u8]) -> __m512i {
    let allowed = |place: usize| {
        let table = _mm512_broadcast_i32x4(cast(tables.by_nibble[place][1]));
        _mm512_permutexvar_epi8(_mm512_srli_epi16::<4>(vector(&span[place..])), table)
    };
    _mm512_and_si512(_mm512_and_si512(allowed(0), allowed(1)), _mm512_and_si512(allowed(2), allowed(3)))
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
fn look_up(table: &[u8; 128], indices: __m512i) -> __m512i {
    _mm512_permutex2var_epi8(vector(table), indices, vector(&table[64..]))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn vector(bytes: &[u8]) -> __m512i {
    // SAFETY: the slice has been checked to hold the 64 bytes that are read.
    unsafe { _mm512_loadu_si512(bytes[..64].as_ptr().cast()) }
}

/// The first bytes, and zeros if there are too few.
#[inline]
fn padded<const LENGTH: usize>(bytes: &[u8]) -> [u8; LENGTH] {
    let (mut padded, count) = ([0; LENGTH], bytes.len().min(LENGTH));
    padded[..count].copy_from_slice(&bytes[..count]);
    padded
}
