//! The filter's first stage on vector instructions. Each search here has a portable twin in its caller.

#![allow(unsafe_code)]
#![cfg_attr(not(target_arch = "x86_64"), allow(unused, clippy::ptr_arg))]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;

use super::bloom::Pair;
use super::screen_tables::Tables;

/// Proof that this processor has AVX2, and perhaps the byte permutes of AVX-512.
#[derive(Clone, Copy, Debug)]
pub struct Simd {
    has_avx512: bool,
}

impl Simd {
    pub fn detect() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            let has_avx512 = is_x86_feature_detected!("avx512vbmi")
                && is_x86_feature_detected!("avx512vl")
                && is_x86_feature_detected!("bmi2");
            return Some(Self { has_avx512 });
        }
        None
    }

    #[cfg(any(test, fuzzing))]
    pub fn without_avx512(self) -> Self {
        Self { has_avx512: false }
    }

    /// Probes `bytes` from `from`, adds the positions that pass to `passed` in no set order, and gives the
    /// first position not probed. `bloom` stands in for `table` where it has pairs and can be run.
    pub fn probe<const TIER: usize>(
        self,
        (table, bloom): (&[u32], &[Pair]),
        bytes: &[u8],
        from: usize,
        passed: &mut Vec<u32>,
    ) -> usize {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx512 && !bloom.is_empty() {
            // SAFETY: `detect` has found the features.
            return unsafe { avx512::probe_bloom::<TIER>(bloom, bytes, from, passed) };
        } else if table.len().is_power_of_two() && table.len() <= 1 << 30 {
            // SAFETY: `detect` has found the features, and the length was just checked.
            return unsafe {
                match (self.has_avx512, TIER == super::paired::TIER) {
                    (true, true) => avx512::probe_pairs(table, bytes, from, passed),
                    (true, false) => avx512::probe::<TIER>(table, bytes, from, passed),
                    (false, true) => avx2::probe_pairs(table, bytes, from, passed),
                    (false, false) => avx2::probe::<TIER>(table, bytes, from, passed),
                }
            };
        }
        from
    }

    /// Screens windows that end at `end` or later, which is at least a window's width. Tells `passed` of
    /// each end and its buckets, and gives the first end not screened.
    pub fn screen(
        self,
        tables: &Tables,
        bytes: &[u8],
        end: usize,
        passed: &mut impl FnMut(usize, u8),
    ) -> usize {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx512 {
            // SAFETY: `detect` has found the features.
            unsafe { avx512::screen(tables, bytes, end, passed) }
        } else {
            // SAFETY: a `Simd` exists only where the processor has AVX2.
            unsafe { avx2::screen(&tables.by_nibble, bytes, end, passed) }
        }
        #[cfg(not(target_arch = "x86_64"))]
        end
    }
}

/// Starts to fetch a value that will soon be read.
#[inline]
pub fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, and it changes nothing.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(
            std::ptr::from_ref(value).cast(),
        );
    }
}
