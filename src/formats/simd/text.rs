//! What normalising does to runs of bytes. Each function does as much as the processor allows, which may be
//! nothing, and says how much. Its caller does the rest with a portable loop.

/// By ASCII byte: the classes that it is in, a bit each.
pub type Classes = [u8; 128];
pub type Renderer = fn(&[u8], &mut bool, &mut Vec<u8>) -> usize;

#[cfg(target_arch = "x86_64")]
#[inline]
fn has_avx512() -> bool {
    is_x86_feature_detected!("avx512vbmi2") && is_x86_feature_detected!("avx512vbmi")
}

/// Renders the first bytes of `input` as normalised text.
#[inline]
pub fn render(input: &[u8], after_space: &mut bool, output: &mut Vec<u8>) -> usize {
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the processor has the features.
        unsafe { avx512::render(input, after_space, output) };
        return input.len();
    } else if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2, which comes with `popcnt`.
        return unsafe { avx2::render(input, after_space, output) };
    }
    0
}

/// Renders the first bytes of ASCII `input` as in a script: in lower case, with double quotes and no white space.
#[inline]
pub fn squeeze(input: &[u8], output: &mut Vec<u8>) -> usize {
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the processor has the features.
        unsafe { avx512::squeeze(input, output) };
        return input.len();
    }
    0
}

/// Passes over the first bytes of `input` that are ASCII and not of this class.
#[inline]
pub fn skip(classes: &Classes, class: u8, input: &[u8]) -> usize {
    #[cfg(target_arch = "x86_64")]
    if has_avx512() {
        // SAFETY: the processor has the features.
        return unsafe { avx512::skip(classes, class, input) };
    }
    0
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::*;

    #[target_feature(enable = "avx512vbmi2,avx512vbmi,popcnt")]
    pub fn render(input: &[u8], after_space: &mut bool, output: &mut Vec<u8>) {
        for block in input.chunks(64) {
            // The zeros that follow a short block are dropped like any others.
            let bytes = load(block);
            let spaces = within(bytes, b'\t', b'\r') | _mm512_cmpeq_epi8_mask(bytes, splat(b' '));
            let dropped = _mm512_cmplt_epi8_mask(bytes, splat(b' ')) & !spaces;
            let next = spaces << 1 | u64::from(*after_space);
            // The addition carries "after a space" across each run of dropped bytes.
            let (sum, overflows) = dropped.overflowing_add(next & dropped);
            *after_space = overflows | (spaces >> 63 == 1);
            let kept = !(dropped | spaces & (next | sum ^ dropped));
            append(_mm512_max_epi8(lower(bytes), splat(b' ')), kept, output);
        }
    }

    #[target_feature(enable = "avx512vbmi2,avx512vbmi,popcnt")]
    pub fn squeeze(input: &[u8], output: &mut Vec<u8>) {
        for block in input.chunks(64) {
            let bytes = load(block);
            let quoted =
                _mm512_mask_mov_epi8(lower(bytes), _mm512_cmpeq_epi8_mask(bytes, splat(b'\'')), splat(b'"'));
            append(quoted, _mm512_cmpgt_epu8_mask(bytes, splat(b' ')), output);
        }
    }

    #[target_feature(enable = "avx512vbmi2,avx512vbmi")]
    pub fn skip(classes: &super::Classes, class: u8, input: &[u8]) -> usize {
        let (low, high) = (load(&classes[..64]), load(&classes[64..]));
        for (index, block) in input.chunks(64).enumerate() {
            let bytes = load(block);
            let of_class = _mm512_test_epi8_mask(_mm512_permutex2var_epi8(low, bytes, high), splat(class));
            let ends = of_class | _mm512_movepi8_mask(bytes);
            if ends != 0 {
                return input.len().min(64 * index + ends.trailing_zeros() as usize);
            }
        }
        input.len()
    }

    /// From one to 64 bytes, and zeros after them.
    #[inline]
    #[target_feature(enable = "avx512bw")]
    fn load(block: &[u8]) -> __m512i {
        // SAFETY: the mask covers just the block, and nothing outside it is read.
        unsafe { _mm512_maskz_loadu_epi8(u64::MAX >> (64 - block.len()), block.as_ptr().cast()) }
    }

    #[inline]
    #[target_feature(enable = "avx512vbmi2,popcnt")]
    fn append(bytes: __m512i, kept: u64, output: &mut Vec<u8>) {
        output.reserve(64);
        let length = output.len();
        // SAFETY: 64 bytes were just reserved, and are written before the length takes in some of them.
        unsafe {
            _mm512_storeu_si512(
                output.as_mut_ptr().add(length).cast(),
                _mm512_maskz_compress_epi8(kept, bytes),
            );
            output.set_len(length + kept.count_ones() as usize);
        }
    }

    #[inline]
    #[target_feature(enable = "avx512bw")]
    fn lower(bytes: __m512i) -> __m512i {
        _mm512_mask_add_epi8(bytes, within(bytes, b'A', b'Z'), bytes, splat(0x20))
    }

    #[inline]
    #[target_feature(enable = "avx512bw")]
    fn within(bytes: __m512i, first: u8, last: u8) -> u64 {
        _mm512_cmple_epu8_mask(_mm512_sub_epi8(bytes, splat(first)), splat(last - first))
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn splat(byte: u8) -> __m512i {
        _mm512_set1_epi8(byte as i8)
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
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
    pub fn render(input: &[u8], after_space: &mut bool, output: &mut Vec<u8>) -> usize {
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

/// Every way to render that this processor has, the one that does nothing included.
#[cfg(test)]
pub fn renderers() -> Vec<Renderer> {
    let mut all: Vec<Renderer> = vec![render, |_, _, _| 0];
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2.
        all.push(|input, after_space, output| unsafe { avx2::render(input, after_space, output) });
    }
    all
}
