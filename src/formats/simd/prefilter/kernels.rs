//! The loop over every byte, for each instruction set.

use super::patterns::PLACES;

/// How many positions are judged at a time: one for each bit of a mask.
pub const BLOCK: usize = 64;
/// How many blocks are judged before their candidates are given out, which keeps branches out of the loops.
pub const BATCH: usize = 64;
/// The bytes that the patterns of one block's positions lie in.
type Span = [u8; SPAN];
pub const SPAN: usize = BLOCK + PLACES - 1;
/// The fewest base64 digits in a row that count as a run.
pub const MIN_RUN: usize = 32;

const IN_RUN: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'\\');
        byte += 1;
    }
    table
};

/// Whether a byte can be part of a run. String literals put backslashes among the digits.
pub const fn is_in_run(byte: u8) -> bool {
    IN_RUN[byte as usize]
}

pub struct Tables {
    /// By byte, the buckets that allow it in each place. The first place is the lowest byte.
    pub by_byte: [u32; 256],
    /// The same by place and by the low and the high nibble, which allows more.
    pub by_nibble: [[[u8; 16]; 2]; PLACES],
    /// The same by place and by the low seven bits.
    pub by_seven_bits: [[u8; 128]; PLACES],
}

/// For each block of a batch, a bit for each position.
pub struct Batch {
    pub patterns: [u64; BATCH + 1],
    /// These start with the block before.
    pub digits: [u64; BATCH + 2],
    pub runs: [u64; BATCH],
}

/// Fills a batch from its blocks and one more span, and gives the blocks that have candidates. It
/// calls nothing, so its tables stay in registers.
pub type Kernel = fn(&Tables, &[u8], &mut Batch) -> u64;

pub fn fastest(tables: &Tables, text: &[u8], batch: &mut Batch) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512vbmi") && is_x86_feature_detected!("avx512bw") {
        // SAFETY: the processor has both.
        return unsafe { x86::avx512(tables, text, batch) };
    } else if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2.
        return unsafe { x86::avx2(tables, text, batch) };
    }
    portable(tables, text, batch)
}

pub fn portable(tables: &Tables, text: &[u8], batch: &mut Batch) -> u64 {
    fill(text, batch, |span| {
        let (mut allowed, mut patterns, mut digits) = (0, 0, 0);
        // Going backwards, byte `n` of `allowed` has the buckets that fit the text here from their place `n` on.
        for &byte in span.iter().rev() {
            allowed = (allowed >> 8 | 0xff << 24) & tables.by_byte[usize::from(byte)];
            patterns = patterns << 1 | u64::from(allowed as u8 != 0);
            digits = digits << 1 | u64::from(IN_RUN[usize::from(byte)]);
        }
        (patterns, digits)
    })
}

/// What every kernel does. `masks` gives a block's pattern candidates and its digits.
#[inline(always)]
fn fill(text: &[u8], batch: &mut Batch, masks: impl Fn(&Span) -> (u64, u64)) -> u64 {
    let Batch { patterns, digits, runs } = batch;
    let count = ((text.len() - SPAN) / BLOCK).min(BATCH);
    for index in 0..count + 1 {
        let Some(span) = text[index * BLOCK..].first_chunk() else { break };
        (patterns[index], digits[index + 1]) = masks(span);
    }
    // Kept apart from the look-ups, this loop is vectorised too.
    let mut busy = 0;
    for index in 0..count {
        runs[index] = run_starts(digits[index], digits[index + 1], digits[index + 2]);
        busy |= u64::from(patterns[index] | runs[index] != 0) << index;
    }
    busy
}

/// Where runs start in a block, given its digits and those of its neighbours.
#[inline(always)]
fn run_starts(before: u64, digits: u64, after: u64) -> u64 {
    let (mut long, mut later) = (digits, after);
    // Each step doubles how many digits in a row a set bit stands for.
    for step in 0..MIN_RUN.ilog2() {
        long &= long >> (1 << step) | later << (BLOCK - (1 << step));
        later &= later >> (1 << step);
    }
    long & !(digits << 1 | before >> (BLOCK - 1))
}

#[cfg(target_arch = "x86_64")]
pub mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::{cast, pod_read_unaligned};

    use super::{Batch, IN_RUN, PLACES, Span, Tables, fill, is_in_run};

    /// By low nibble, a bit for each high nibble with which it makes a digit.
    const DIGITS: [u8; 16] = {
        let (mut table, mut byte) = ([0; 16], 0);
        while byte < 128 {
            table[byte as usize & 15] |= (is_in_run(byte) as u8) << (byte >> 4);
            byte += 1;
        }
        table
    };
    const HIGH_NIBBLE_BITS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0];

    #[target_feature(enable = "avx2")]
    pub fn avx2(tables: &Tables, text: &[u8], batch: &mut Batch) -> u64 {
        let widen = |tables: [[u8; 16]; 2]| -> [__m256i; 2] { tables.map(|table| cast([table; 2])) };
        let (tables, digits) = (tables.by_nibble.map(widen), widen([DIGITS, HIGH_NIBBLE_BITS]));
        let look_up = |[low, high]: [__m256i; 2], span: &Span, at: usize| {
            let (input, nibble) = (pod_read_unaligned(&span[at..at + 32]), _mm256_set1_epi8(15));
            _mm256_and_si256(
                _mm256_shuffle_epi8(low, _mm256_and_si256(input, nibble)),
                _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi16::<4>(input), nibble)),
            )
        };
        let zeros =
            |lanes| u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(lanes, _mm256_setzero_si256())) as u32);
        fill(text, batch, |span| {
            let (mut patterns, mut others) = (0, 0);
            for half in [0, 32] {
                let mut buckets = look_up(tables[0], span, half);
                for (place, &table) in tables.iter().enumerate().skip(1) {
                    buckets = _mm256_and_si256(buckets, look_up(table, span, half + place));
                }
                patterns |= zeros(buckets) << half;
                others |= zeros(look_up(digits, span, half)) << half;
            }
            (!patterns, !others)
        })
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    pub fn avx512(tables: &Tables, text: &[u8], batch: &mut Batch) -> u64 {
        let widen = |table: &[u8]| [0, 64].map(|half| vector(&table[half..]));
        let tables: [_; PLACES] = tables.by_seven_bits.each_ref().map(|table| widen(table));
        let digits = widen(bytemuck::cast_slice(&IN_RUN));
        let look_up = |[low, high]: [__m512i; 2], input| _mm512_permutex2var_epi8(low, input, high);
        fill(text, batch, |span| {
            let allowed = |place: usize| look_up(tables[place], vector(&span[place..]));
            let (first, last) =
                (_mm512_and_si512(allowed(0), allowed(1)), _mm512_and_si512(allowed(2), allowed(3)));
            // The look-up ignores a byte's highest bit, which no digit has.
            let (is_digit, is_ascii) = (look_up(digits, vector(span)), !_mm512_movepi8_mask(vector(span)));
            (_mm512_test_epi8_mask(first, last), _mm512_mask_test_epi8_mask(is_ascii, is_digit, is_digit))
        })
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn vector(bytes: &[u8]) -> __m512i {
        // SAFETY: the slice has been checked to hold the 64 bytes that are read.
        unsafe { _mm512_loadu_si512(bytes[..64].as_ptr().cast()) }
    }
}
