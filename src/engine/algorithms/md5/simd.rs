//! MD5's compression function for eight streams in one vector.
//!
//! Each step waits for the one before, so one stream leaves most of the processor idle, and more cost little.

#![allow(unsafe_code)]

pub const LANES: usize = 8;
pub type State = [u32; 4];
pub type Block = [u8; 64];

/// Proof that this processor has AVX2, and perhaps AVX-512 for vectors of that size.
#[derive(Clone, Copy, Debug)]
pub struct Simd {
    has_avx512: bool,
}

impl Simd {
    pub fn detect() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return Some(Self { has_avx512: is_x86_feature_detected!("avx512vl") });
        }
        None
    }

    #[cfg(test)]
    pub fn without_avx512(self) -> Self {
        Self { has_avx512: false }
    }

    /// Takes as many blocks from each lane as the shortest has, and says how many.
    pub fn compress(self, states: &mut [State; LANES], blocks: [&[Block]; LANES]) -> usize {
        let count = blocks.iter().map(|blocks| blocks.len()).min().unwrap_or(0);
        let blocks = blocks.map(|blocks| &blocks[..count]);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `detect` has found the features that each needs.
        unsafe {
            if self.has_avx512 { x86::on_avx512(states, blocks) } else { x86::on_avx2(states, blocks) }
        }
        #[cfg(not(target_arch = "x86_64"))]
        unreachable!("there are no vectors here for {:?}", (self.has_avx512, states, blocks));
        count
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{Block, LANES, State};

    /// RFC 1321's constant for each step: the first 32 bits of the sine of its number.
    #[rustfmt::skip]
    const SINES: [u32; 64] = [
        0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
        0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
        0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
        0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
        0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
        0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
        0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
        0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
    ];

    /// By round and step: how far to rotate.
    const ROTATIONS: [[i32; 4]; 4] = [[7, 12, 17, 22], [5, 9, 14, 20], [4, 11, 16, 23], [6, 10, 15, 21]];
    /// By round: the first word of the message that it takes, and how far apart the others are.
    const WORD_ORDERS: [(usize, usize); 4] = [(0, 1), (1, 5), (5, 3), (0, 7)];

    /// Makes a function of its own for each instruction set, since generic code cannot ask for features.
    macro_rules! compress {
        ($name:ident, $features:literal, $logic:expr, $rotate:expr) => {
            #[target_feature(enable = $features)]
            pub fn $name(states: &mut [State; LANES], blocks: [&[Block]; LANES]) {
                let mut state = transpose(cast(*states));
                for index in 0..blocks[0].len() {
                    let mut quarters = [[_mm_setzero_si128(); LANES]; 4];
                    for (lane, blocks) in blocks.iter().enumerate() {
                        for (quarter, bytes) in quarters.iter_mut().zip(blocks[index].as_chunks::<16>().0) {
                            quarter[lane] = cast(*bytes);
                        }
                    }
                    let [w, x, y, z] = quarters;
                    let words: [__m256i; 16] = cast([transpose(w), transpose(x), transpose(y), transpose(z)]);
                    let [mut a, mut b, mut c, mut d] = state;
                    each_step!(|step| {
                        let (round, (first, stride)) = (step / 16, WORD_ORDERS[step / 16]);
                        let early = early_sum(a, words[(first + stride * step) % 16], SINES[step]);
                        let sum = _mm256_add_epi32(early, $logic(round, b, c, d));
                        (a, b, c, d) =
                            (d, _mm256_add_epi32(b, $rotate(sum, ROTATIONS[round][step % 4])), b, c);
                    });
                    for (word, added) in state.iter_mut().zip([a, b, c, d]) {
                        *word = _mm256_add_epi32(*word, added);
                    }
                }
                let by_word: [[u32; LANES]; 4] = cast(state);
                *states = std::array::from_fn(|lane| by_word.map(|word| word[lane]));
            }
        };
    }

    /// Writes the 64 steps out, so that each has its constants.
    macro_rules! each_step {
        (|$step:ident| $body:block) => {
            each_step!($step $body 0 4 8 12 16 20 24 28 32 36 40 44 48 52 56 60)
        };
        ($step:ident $body:block $($first:literal)*) => {
            $(
                { let $step: usize = $first; $body }
                { let $step: usize = $first + 1; $body }
                { let $step: usize = $first + 2; $body }
                { let $step: usize = $first + 3; $body }
            )*
        };
    }

    compress!(on_avx512, "avx2,avx512f,avx512vl", ternary_logic, rotate);
    compress!(on_avx2, "avx2", binary_logic, shift_both_ways);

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
        // The truth tables are for the order `d`, `b`, `c`.
        match round {
            0 => _mm256_ternarylogic_epi32::<0xb8>(d, b, c),
            1 => _mm256_ternarylogic_epi32::<0xca>(d, b, c),
            2 => _mm256_ternarylogic_epi32::<0x96>(d, b, c),
            _ => _mm256_ternarylogic_epi32::<0x65>(d, b, c),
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
}
