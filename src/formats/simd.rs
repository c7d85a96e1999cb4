//! The loops over every byte that formats have, on vector instructions.

#![allow(unsafe_code)]
#![cfg_attr(not(target_arch = "x86_64"), allow(unused))]

pub mod prefilter;

/// Renders the first bytes of `input` as normalised text. It does as many as whole vectors allow and says
/// how many, which is none without AVX2. Its caller does the rest.
pub fn render_text(input: &[u8], after_space: &mut bool, output: &mut Vec<u8>) -> usize {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt") {
        // SAFETY: the processor has both.
        return unsafe { x86::render_text(input, after_space, output) };
    }
    0
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    /// By a mask of the bytes to keep out of eight: their places.
    static KEPT_PLACES: [u64; 256] = {
        let (mut table, mut index) = ([0; 256], 0);
        while index < 256 * 8 {
            let (mask, place) = (index / 8, 7 - index % 8);
            if mask >> place & 1 == 1 {
                table[mask] = table[mask] << 8 | place as u64;
            }
            index += 1;
        }
        table
    };

    #[target_feature(enable = "avx2,popcnt")]
    pub fn render_text(input: &[u8], after_space: &mut bool, output: &mut Vec<u8>) -> usize {
        let splat = |byte: u8| _mm256_set1_epi8(byte as i8);
        for &block in input.as_chunks::<32>().0 {
            let bytes: __m256i = cast(block);
            // The comparisons are signed, so that bytes outside ASCII are below every range.
            let below = |limit: u8| _mm256_cmpgt_epi8(splat(limit), bytes);
            let within = |first: u8, last: u8| _mm256_andnot_si256(below(first), below(last + 1));
            let bits = |lanes| u64::from(_mm256_movemask_epi8(lanes) as u32);
            let spaces = bits(within(b'\t', b'\r')) | bits(_mm256_cmpeq_epi8(bytes, splat(b' ')));
            let dropped = bits(below(b' ')) & !spaces;
            let lowered = _mm256_or_si256(bytes, _mm256_and_si256(within(b'A', b'Z'), splat(0x20)));
            let rendered = _mm256_max_epi8(lowered, splat(b' '));
            let next = spaces << 1 | u64::from(*after_space);
            // The addition carries "after a space" across each run of dropped bytes.
            let after = next | (dropped + (next & dropped)) ^ dropped;
            let kept = !(dropped | spaces & after) as u32;
            *after_space = after >> 32 == 1;
            for (eight, kept) in cast::<_, [u64; 4]>(rendered).into_iter().zip(kept.to_le_bytes()) {
                let packed = _mm_shuffle_epi8(cast([eight, 0]), cast([KEPT_PLACES[usize::from(kept)], 0]));
                output.extend_from_slice(&_mm_cvtsi128_si64(packed).to_le_bytes());
                output.truncate(output.len() - kept.count_zeros() as usize);
            }
        }
        input.len() / 32 * 32
    }
}
