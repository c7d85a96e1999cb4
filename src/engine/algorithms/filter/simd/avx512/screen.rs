//! Runs a screen, 64 positions to a vector.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{look_up, vector};
use crate::engine::algorithms::filter::screen_tables::{Tables, WIDTH};

/// Vectors that are judged before their passes are reported: one for each bit of a word.
const BATCH: usize = 64;

/// Screens every window that ends at `end` or later.
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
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
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
fn by_seven_bits(tables: &Tables, span: &[u8]) -> __m512i {
    let allowed = |place: usize| look_up(&tables.by_seven_bits[place], vector(&span[place..]));
    _mm512_and_si512(_mm512_and_si512(allowed(0), allowed(1)), _mm512_and_si512(allowed(2), allowed(3)))
}

/// Only the high nibbles are asked, for the bit that the other tables ignore.
#[inline]
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
fn by_nibbles(tables: &Tables, span: &[u8]) -> __m512i {
    let allowed = |place: usize| {
        let table = _mm512_broadcast_i32x4(cast(tables.by_nibble[place][1]));
        _mm512_permutexvar_epi8(_mm512_srli_epi16::<4>(vector(&span[place..])), table)
    };
    _mm512_and_si512(_mm512_and_si512(allowed(0), allowed(1)), _mm512_and_si512(allowed(2), allowed(3)))
}

/// The first bytes, and zeros if there are too few.
#[inline]
fn padded<const LENGTH: usize>(bytes: &[u8]) -> [u8; LENGTH] {
    let (mut padded, count) = ([0; LENGTH], bytes.len().min(LENGTH));
    padded[..count].copy_from_slice(&bytes[..count]);
    padded
}
