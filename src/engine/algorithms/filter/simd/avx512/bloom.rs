//! Probes a Bloom filter, 64 hashes to a vector.

use std::arch::x86_64::*;

use super::{OVERHANG, hash_sixteen, look_up, one_bit_in_each_byte, probe_rounds, vector, vector_offset};
use crate::engine::algorithms::filter::bloom::Pair;
use crate::engine::algorithms::filter::tier::TIERS;

#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
pub fn probe_bloom<const TIER: usize>(
    bloom: &[Pair],
    bytes: &[u8],
    from: usize,
    passed: &mut Vec<u32>,
) -> usize {
    probe_rounds::<TIER>(bytes, from, passed, |input, results| {
        let round = 64 * TIERS[TIER].stride;
        for (index, result) in results.iter_mut().enumerate() {
            *result = probe_round::<TIER>(bloom, &input[index * round..][..round + OVERHANG]);
        }
    })
}

#[inline]
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
fn probe_round<const TIER: usize>(bloom: &[Pair], input: &[u8]) -> u64 {
    let hash = |vector| hash_sixteen::<TIER>(&input[vector_offset(vector, TIERS[TIER].stride)..]);
    let [lowest, step, mut second, mut first] = transpose([hash(0), hash(1), hash(2), hash(3)]);
    let mut allowed = one_bit_in_each_byte(_mm512_xor_si512(lowest, step));
    for [one, other] in bloom {
        allowed = _mm512_and_si512(allowed, _mm512_and_si512(look_up(one, first), look_up(other, second)));
        first = _mm512_add_epi8(first, step);
        second = _mm512_add_epi8(second, first);
    }
    _mm512_test_epi8_mask(allowed, allowed)
}

/// Of 64 words: their lowest bytes, their second bytes, and so on.
#[inline]
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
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
