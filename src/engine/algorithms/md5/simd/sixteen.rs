//! Sixteen streams, on AVX-512.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::steps::TRUTH_TABLES;
use super::{Block, MAX_LANES as LANES, State};

#[target_feature(enable = "avx512f")]
pub fn compress(states: &mut [State; LANES], blocks: [&[Block]; LANES]) {
    let by_word: [[u32; LANES]; 4] = std::array::from_fn(|word| states.map(|state| state[word]));
    let mut state = by_word.map(|word| vector(&cast(word)));
    for index in 0..blocks[0].len() {
        let mut rows = [_mm512_setzero_si512(); LANES];
        for (row, blocks) in rows.iter_mut().zip(&blocks) {
            *row = vector(&blocks[index]);
        }
        let words = transpose(rows);
        add_block!(state, words, _mm512_add_epi32, ternary_logic, rotate);
    }
    let by_word: [[u32; LANES]; 4] =
        state.map(|word| cast([_mm512_castsi512_si256(word), _mm512_extracti64x4_epi64::<1>(word)]));
    *states = std::array::from_fn(|lane| by_word.map(|word| word[lane]));
}

#[inline]
#[target_feature(enable = "avx512f")]
fn vector(block: &Block) -> __m512i {
    // SAFETY: a block has the 64 bytes that are read.
    unsafe { _mm512_loadu_si512(block.as_ptr().cast()) }
}

/// Turns the sixteen words of each lane into a vector for each word: first within each quarter of four
/// vectors, and then the quarters.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose(mut rows: [__m512i; LANES]) -> [__m512i; LANES] {
    for [w, x, y, z] in rows.as_chunks_mut().0 {
        let low = [_mm512_unpacklo_epi32(*w, *x), _mm512_unpacklo_epi32(*y, *z)];
        let high = [_mm512_unpackhi_epi32(*w, *x), _mm512_unpackhi_epi32(*y, *z)];
        (*w, *x) = (_mm512_unpacklo_epi64(low[0], low[1]), _mm512_unpackhi_epi64(low[0], low[1]));
        (*y, *z) = (_mm512_unpacklo_epi64(high[0], high[1]), _mm512_unpackhi_epi64(high[0], high[1]));
    }
    let even = |one, other| _mm512_shuffle_i32x4::<0b10_00_10_00>(one, other);
    let odd = |one, other| _mm512_shuffle_i32x4::<0b11_01_11_01>(one, other);
    for word in 0..4 {
        let (w, x, y, z) = (rows[word], rows[word + 4], rows[word + 8], rows[word + 12]);
        (rows[word], rows[word + 8]) = (even(even(w, x), even(y, z)), odd(even(w, x), even(y, z)));
        (rows[word + 4], rows[word + 12]) = (even(odd(w, x), odd(y, z)), odd(odd(w, x), odd(y, z)));
    }
    rows
}

/// The part of a step that need not wait for the step before.
#[inline]
#[target_feature(enable = "avx512f")]
fn early_sum(a: __m512i, word: __m512i, sine: u32) -> __m512i {
    let mut sum = _mm512_add_epi32(a, _mm512_add_epi32(word, _mm512_set1_epi32(sine as i32)));
    // SAFETY: there is no instruction. It keeps the compiler from moving this sum into the chain.
    unsafe {
        std::arch::asm!("/* {0} */", inout(zmm_reg) sum, options(pure, nomem, nostack, preserves_flags))
    };
    sum
}

#[inline]
#[target_feature(enable = "avx512f")]
fn ternary_logic(round: usize, b: __m512i, c: __m512i, d: __m512i) -> __m512i {
    match round {
        0 => _mm512_ternarylogic_epi32::<{ TRUTH_TABLES[0] }>(d, b, c),
        1 => _mm512_ternarylogic_epi32::<{ TRUTH_TABLES[1] }>(d, b, c),
        2 => _mm512_ternarylogic_epi32::<{ TRUTH_TABLES[2] }>(d, b, c),
        _ => _mm512_ternarylogic_epi32::<{ TRUTH_TABLES[3] }>(d, b, c),
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn rotate(words: __m512i, bits: i32) -> __m512i {
    _mm512_rolv_epi32(words, _mm512_set1_epi32(bits))
}
