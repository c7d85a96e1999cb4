//! Probes a bit table. A batch is hashed before any of it is looked up, which keeps the loads independent.

use std::arch::x86_64::*;
use std::mem::MaybeUninit;

use bytemuck::cast;

use super::{
    BATCH, OVERHANG, hash_sixteen, one_bit_in_each_byte, probe_rounds, splat, vector, vector_offset,
};
use crate::engine::algorithms::filter::paired::{self, CORE_MULTIPLIERS, EDGE_MULTIPLIERS, WORD_OFFSETS};
use crate::engine::algorithms::filter::tier::{BIT_MULTIPLIERS, FOLD_WORD, MULTIPLIER, TIERS};

/// The slots of `LOADS` vectors of words, and the bits that a round's four vectors of probes want in them.
#[derive(Clone, Copy)]
struct Round<const LOADS: usize> {
    slots: [__m512i; LOADS],
    bits: [__m512i; 4],
}

/// `table`'s length must be a power of two, and at most 2^30.
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
pub unsafe fn probe<const TIER: usize>(
    table: &[u32],
    bytes: &[u8],
    from: usize,
    passed: &mut Vec<u32>,
) -> usize {
    let hash = |input: &[u8]| {
        let hash = |vector| hash_sixteen::<TIER>(&input[vector_offset(vector, TIERS[TIER].stride)..]);
        let bits = |hash| one_bit_in_each_byte(_mm512_madd_epi16(hash, splat(cast(BIT_MULTIPLIERS))));
        let [a, b, c, d] = [hash(0), hash(1), hash(2), hash(3)];
        ([a, b, c, d], [bits(a), bits(b), bits(c), bits(d)])
    };
    // SAFETY: the caller has checked the length.
    unsafe { probe_with::<TIER, 4>(table, bytes, from, passed, hash) }
}

/// The same for the paired tier.
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
pub unsafe fn probe_pairs(table: &[u32], bytes: &[u8], from: usize, passed: &mut Vec<u32>) -> usize {
    let hash = |input: &[u8]| {
        let ([one, a, b], [other, c, d]) = (hash_sixteen_pairs(input), hash_sixteen_pairs(&input[64..]));
        ([one, other], [a, b, c, d])
    };
    // SAFETY: the caller has checked the length.
    unsafe { probe_with::<{ paired::TIER }, 2>(table, bytes, from, passed, hash) }
}

/// The hashes of the cores, the bits of the first grams, and those of the second.
#[inline]
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
fn hash_sixteen_pairs(input: &[u8]) -> [__m512i; 3] {
    let weigh = |word: usize, multipliers: [i16; 2]| {
        let folded = _mm512_or_si512(vector(&input[WORD_OFFSETS[word]..]), splat(FOLD_WORD));
        _mm512_madd_epi16(folded, splat(cast(multipliers)))
    };
    let core = _mm512_add_epi32(weigh(0, CORE_MULTIPLIERS[0]), weigh(1, CORE_MULTIPLIERS[1]));
    let hash = _mm512_mullo_epi32(core, splat(MULTIPLIER));
    let bits =
        |side: usize| one_bit_in_each_byte(_mm512_add_epi32(hash, weigh(2 * side, EDGE_MULTIPLIERS[side])));
    [hash, bits(0), bits(1)]
}

/// `hash` gives a round's hashes and bits. `table`'s length must be a power of two, and at most 2^30.
#[inline]
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
unsafe fn probe_with<const TIER: usize, const LOADS: usize>(
    table: &[u32],
    bytes: &[u8],
    from: usize,
    passed: &mut Vec<u32>,
    hash: impl Fn(&[u8]) -> ([__m512i; LOADS], [__m512i; 4]),
) -> usize {
    // Clearing this much would take longer than probing a small file.
    let mut rounds = [MaybeUninit::<Round<LOADS>>::uninit(); BATCH];
    probe_rounds::<TIER>(bytes, from, passed, |input, results| {
        let (length, shift) = (64 * TIERS[TIER].stride, splat(32 - table.len().trailing_zeros()));
        for (index, round) in rounds[..results.len()].iter_mut().enumerate() {
            let (mut slots, bits) = hash(&input[index * length..][..length + OVERHANG]);
            for slot in &mut slots {
                *slot = _mm512_srlv_epi32(*slot, shift);
            }
            round.write(Round { slots, bits });
        }
        for (result, round) in results.iter_mut().zip(&rounds) {
            // SAFETY: the loop above has written one round for each result.
            let Round { slots, bits } = unsafe { round.assume_init_ref() };
            let (mut lanes, sharing) = ([0_u16; 4], 4 / LOADS);
            for (load, slots) in slots.iter().enumerate() {
                // SAFETY: `shift` left each slot as many bits as index the table.
                let unset = _mm512_xor_si512(unsafe { load_sixteen(table, slots) }, splat(u32::MAX));
                for vector in load * sharing..(load + 1) * sharing {
                    lanes[vector] = _mm512_testn_epi32_mask(unset, bits[vector]);
                }
            }
            *result = cast(lanes);
        }
    })
}

/// Every slot must be within `table`. Masked broadcasts beat the gather instruction, which is microcoded on
/// AMD processors and slowed by a mitigation on many of Intel's.
#[inline]
#[target_feature(enable = "avx512vbmi,avx512vl,bmi2")]
unsafe fn load_sixteen(table: &[u32], slots: &__m512i) -> __m512i {
    // SAFETY: a vector is sixteen words.
    let slots = unsafe { &*std::ptr::from_ref(slots).cast::<[[u32; 8]; 2]>() };
    let load_eight = |slots: &[u32; 8]| {
        let mut words;
        // SAFETY: the caller keeps the slots within the table. It is assembly only so that the compiler cannot
        // turn the broadcasts into slower inserts or a gather.
        unsafe {
            std::arch::asm!(
                "vpbroadcastd {words}, dword ptr [{table} + 4 * {slot}]",
                words = lateout(ymm_reg) words,
                table = in(reg) table.as_ptr(),
                slot = in(reg) slots[0] as usize,
                options(pure, readonly, nostack, preserves_flags),
            );
            for (lane, &slot) in slots.iter().enumerate().skip(1) {
                std::arch::asm!(
                    "vpbroadcastd {words} {{{lane}}}, dword ptr [{table} + 4 * {slot}]",
                    words = inout(ymm_reg) words,
                    lane = in(kreg) 1_u16 << lane,
                    table = in(reg) table.as_ptr(),
                    slot = in(reg) slot as usize,
                    options(pure, readonly, nostack, preserves_flags),
                );
            }
        }
        words
    };
    _mm512_inserti64x4::<1>(_mm512_castsi256_si512(load_eight(&slots[0])), load_eight(&slots[1]))
}
