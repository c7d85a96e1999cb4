//! The filter's first stage on AVX2: eight probes with each gather.

#![allow(unsafe_code)]

/// Proof that this processor has AVX2.
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return Some(Self(()));
        }
        None
    }

    /// Probes `bytes` from `from` for as long as whole vectors fit, adds the positions that pass
    /// to `passed` in no set order, and gives the first position not probed.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables, clippy::ptr_arg))]
    pub fn probe<const TIER: usize>(
        self,
        table: &[u32],
        bytes: &[u8],
        from: usize,
        passed: &mut Vec<u32>,
    ) -> usize {
        #[cfg(target_arch = "x86_64")]
        if table.len().is_power_of_two() && table.len() <= 1 << 30 {
            // SAFETY: an `Avx2` exists only where the processor has it.
            return unsafe { x86::probe::<TIER>(table, bytes, from, passed) };
        }
        from
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use crate::engine::filter::tier::{FOLD_WORD, MULTIPLIERS, TIERS};

    /// Rounds between two looks at the results, so that the probing loop has no branch on them.
    const BATCH: usize = 64;

    /// Where in a round the `gather`th eight probes begin; they are four bytes apart.
    const fn gather_offset(gather: usize, stride: usize) -> usize {
        gather * stride % 4 + gather * stride / 4 * 32
    }

    #[target_feature(enable = "avx2")]
    pub fn probe<const TIER: usize>(
        table: &[u32],
        bytes: &[u8],
        mut from: usize,
        passed: &mut Vec<u32>,
    ) -> usize {
        let stride = TIERS[TIER].stride;
        let (round, overhang) = (32 * stride, 16);
        let shift = _mm_cvtsi32_si128(32 - table.len().trailing_zeros() as i32);
        let mut results = [(0u32, 0u32); BATCH];
        while from + round + overhang <= bytes.len() {
            let mut count = 0;
            for _ in 0..BATCH {
                let Some(input) = bytes.get(from..from + round + overhang) else { break };
                let mut mask = 0;
                for gather in 0..4 {
                    mask |= probe_eight::<TIER>(table, shift, &input[gather_offset(gather, stride)..])
                        << (8 * gather);
                }
                results[count % BATCH] = (from as u32, mask);
                count += usize::from(mask != 0);
                from += round;
            }
            for &(base, mut mask) in &results[..count] {
                while mask != 0 {
                    let bit = mask.trailing_zeros() as usize;
                    passed.push(base + (gather_offset(bit / 8, stride) + bit % 8 * 4) as u32);
                    mask &= mask - 1;
                }
            }
        }
        from
    }

    /// `shift` must reduce any hash to an index of `table`.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn probe_eight<const TIER: usize>(table: &[u32], shift: __m128i, input: &[u8]) -> u32 {
        let tier = TIERS[TIER];
        let splat = |value: u32| _mm256_set1_epi32(value as i32);
        let mut sum = _mm256_setzero_si256();
        for (index, &multiplier) in MULTIPLIERS.iter().enumerate().take(tier.words()) {
            let vector = &input[tier.word_offset(index)..][..32];
            // SAFETY: `vector` has 32 bytes, and this load needs no alignment.
            let words = unsafe { _mm256_loadu_si256(vector.as_ptr().cast()) };
            let folded = _mm256_and_si256(_mm256_or_si256(words, splat(FOLD_WORD)), splat(tier.word_mask()));
            sum = _mm256_add_epi32(sum, _mm256_mullo_epi32(folded, splat(multiplier)));
        }
        let hash = _mm256_xor_si256(sum, _mm256_srli_epi32::<15>(sum));
        // SAFETY: the table's length is a power of two, and `shift` leaves as many bits as index it.
        let words =
            unsafe { _mm256_i32gather_epi32::<4>(table.as_ptr().cast(), _mm256_srl_epi32(hash, shift)) };
        let first = _mm256_sllv_epi32(words, _mm256_and_si256(hash, splat(31)));
        let second = _mm256_sllv_epi32(words, _mm256_and_si256(_mm256_srli_epi32::<5>(hash), splat(31)));
        _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_and_si256(first, second))) as u32
    }
}
