//! Eight streams. AVX-512 shortens each step by its rotation and its logic of three inputs.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::steps::TRUTH_TABLES;
use super::{Block, State};

const LANES: usize = 8;

#[target_feature(enable = "avx2,avx512f,avx512vl")]
pub fn on_avx512(states: &mut [State; LANES], blocks: [&[Block]; LANES]) {
    let mut state = transpose(cast(*states));
    for index in 0..blocks[0].len() {
        let words = words_of(&blocks, index);
        add_block!(state, words, _mm256_add_epi32, ternary_logic, rotate);
    }
    *states = by_lane(state);
}

#[target_feature(enable = "avx2")]
pub fn on_avx2(states: &mut [State; LANES], blocks: [&[Block]; LANES]) {
    let mut state = transpose(cast(*states));
    for index in 0..blocks[0].len() {
        let words = words_of(&blocks, index);
        add_block!(state, words, _mm256_add_epi32, binary_logic, shift_both_ways);
    }
    *states = by_lane(state);
}

/// The words of each lane's block, a vector for each word.
#[inline]
#[target_feature(enable = "avx2")]
fn words_of(blocks: &[&[Block]; LANES], index: usize) -> [__m256i; 16] {
    let mut quarters = [[_mm_setzero_si128(); LANES]; 4];
    for (lane, blocks) in blocks.iter().enumerate() {
        for (quarter, bytes) in quarters.iter_mut().zip(blocks[index].as_chunks::<16>().0) {
            quarter[lane] = cast(*bytes);
        }
    }
    let [w, x, y, z] = quarters;
    cast([transpose(w), transpose(x), transpose(y), transpose(z)])
}

fn by_lane(state: [__m256i; 4]) -> [State; LANES] {
    let by_word: [[u32; LANES]; 4] = cast(state);
    std::array::from_fn(|lane| by_word.map(|word| word[lane]))
}

/// The part of a step that need not wait for the step before.
#[inline]
#[target_feature(enable = "avx2")]
fn early_sum(a: __m256i, word: __m256i, sine: u32) -> __m256i {
    let mut sum = _mm256_add_epi32(a, _mm256_add_epi32(word, _mm256_set1_epi32(sine as i32)));
    // SAFETY: there is no instruction. It keeps the compiler from moving this sum into the chain.
    unsafe {
        std::arch::asm!("/* {0} */", inout(ymm_reg) sum, options(pure, nomem, nostack, preserves_flags))
    };
    sum
}

#[inline]
#[target_feature(enable = "avx512f,avx512vl")]
fn ternary_logic(round: usize, b: __m256i, c: __m256i, d: __m256i) -> __m256i {
    match round {
        0 => _mm256_ternarylogic_epi32::<{ TRUTH_TABLES[0] }>(d, b, c),
        1 => _mm256_ternarylogic_epi32::<{ TRUTH_TABLES[1] }>(d, b, c),
        2 => _mm256_ternarylogic_epi32::<{ TRUTH_TABLES[2] }>(d, b, c),
        _ => _mm256_ternarylogic_epi32::<{ TRUTH_TABLES[3] }>(d, b, c),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn binary_logic(round: usize, b: __m256i, c: __m256i, d: __m256i) -> __m256i {
    match round {
        0 => _mm256_xor_si256(d, _mm256_and_si256(b, _mm256_xor_si256(c, d))),
        1 => _mm256_or_si256(_mm256_and_si256(b, d), _mm256_andnot_si256(d, c)),
        2 => _mm256_xor_si256(b, _mm256_xor_si256(c, d)),
        _ => _mm256_xor_si256(c, _mm256_or_si256(b, _mm256_xor_si256(d, _mm256_set1_epi32(-1)))),
    }
}

#[inline]
#[target_feature(enable = "avx512f,avx512vl")]
fn rotate(words: __m256i, bits: i32) -> __m256i {
    _mm256_rolv_epi32(words, _mm256_set1_epi32(bits))
}

#[inline]
#[target_feature(enable = "avx2")]
fn shift_both_ways(words: __m256i, bits: i32) -> __m256i {
    let (left, right) = (_mm_cvtsi32_si128(bits), _mm_cvtsi32_si128(32 - bits));
    _mm256_or_si256(_mm256_sll_epi32(words, left), _mm256_srl_epi32(words, right))
}

/// Turns four words of each lane into a vector for each word.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose(by_lane: [__m128i; LANES]) -> [__m256i; 4] {
    let two = |lane: usize| _mm256_set_m128i(by_lane[lane + 4], by_lane[lane]);
    let (w, x, y, z) = (two(0), two(1), two(2), two(3));
    let low = [_mm256_unpacklo_epi32(w, x), _mm256_unpacklo_epi32(y, z)];
    let high = [_mm256_unpackhi_epi32(w, x), _mm256_unpackhi_epi32(y, z)];
    [
        _mm256_unpacklo_epi64(low[0], low[1]),
        _mm256_unpackhi_epi64(low[0], low[1]),
        _mm256_unpacklo_epi64(high[0], high[1]),
        _mm256_unpackhi_epi64(high[0], high[1]),
    ]
}
