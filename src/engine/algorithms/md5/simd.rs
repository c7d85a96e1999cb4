//! MD5's compression function on AVX-512, for four streams in one vector.
//!
//! Each step waits for the one before, so one stream leaves most of the processor idle, and three more cost nothing.

#![allow(unsafe_code)]

pub const LANES: usize = 4;
pub type State = [u32; 4];
pub type Block = [u8; 64];

/// Proof that this processor has AVX-512 for short vectors.
#[derive(Clone, Copy, Debug)]
pub struct Avx512(());

impl Avx512 {
    pub fn detect() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vl") {
            return Some(Self(()));
        }
        None
    }

    /// Takes as many blocks from each lane as the shortest has, and says how many.
    pub fn compress(self, states: &mut [State; LANES], blocks: [&[Block]; LANES]) -> usize {
        let count = blocks.iter().map(|blocks| blocks.len()).min().unwrap_or(0);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: an `Avx512` exists only where the processor has both features.
        unsafe {
            x86::compress(states, blocks, count);
        }
        #[cfg(not(target_arch = "x86_64"))]
        states
            .iter_mut()
            .zip(blocks)
            .for_each(|(state, blocks)| md5::block_api::compress(state, &blocks[..count]));
        count
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::{cast, pod_read_unaligned};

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

    /// Truth tables of the four rounds' functions, for inputs in the order `d`, `b`, `c`.
    const F: i32 = 0xb8;
    const G: i32 = 0xca;
    const H: i32 = 0x96;
    const I: i32 = 0x65;

    #[target_feature(enable = "avx512f,avx512vl")]
    pub fn compress(states: &mut [State; LANES], blocks: [&[Block]; LANES], count: usize) {
        let mut state = transpose(cast(*states));
        for index in 0..count {
            let quarter =
                |at: usize| transpose(blocks.map(|blocks| pod_read_unaligned(&blocks[index][at..at + 16])));
            let words: [__m128i; 16] = cast([quarter(0), quarter(16), quarter(32), quarter(48)]);
            let mut next = state;
            round::<0, F, 7, 12, 17, 22>(&mut next, &words, (0, 1));
            round::<16, G, 5, 9, 14, 20>(&mut next, &words, (1, 5));
            round::<32, H, 4, 11, 16, 23>(&mut next, &words, (5, 3));
            round::<48, I, 6, 10, 15, 21>(&mut next, &words, (0, 7));
            state = [0, 1, 2, 3].map(|word| _mm_add_epi32(state[word], next[word]));
        }
        *states = cast(transpose(state));
    }

    /// Sixteen steps, which take the message's words from `first` on, `stride` apart.
    #[inline]
    #[target_feature(enable = "avx512f,avx512vl")]
    fn round<
        const START: usize,
        const LOGIC: i32,
        const R0: i32,
        const R1: i32,
        const R2: i32,
        const R3: i32,
    >(
        [a, b, c, d]: &mut [__m128i; 4],
        words: &[__m128i; 16],
        (first, stride): (usize, usize),
    ) {
        let input = |step: usize| {
            _mm_add_epi32(words[(first + stride * step) % 16], _mm_set1_epi32(SINES[START + step] as i32))
        };
        for step in [0, 4, 8, 12] {
            *a = mix::<LOGIC, R0>(*a, *b, *c, *d, input(step));
            *d = mix::<LOGIC, R1>(*d, *a, *b, *c, input(step + 1));
            *c = mix::<LOGIC, R2>(*c, *d, *a, *b, input(step + 2));
            *b = mix::<LOGIC, R3>(*b, *c, *d, *a, input(step + 3));
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512vl")]
    fn mix<const LOGIC: i32, const ROTATION: i32>(
        a: __m128i,
        b: __m128i,
        c: __m128i,
        d: __m128i,
        input: __m128i,
    ) -> __m128i {
        let mut early = _mm_add_epi32(a, input);
        // SAFETY: there is no instruction. It keeps the compiler from moving this sum behind `b`, into the chain.
        unsafe {
            std::arch::asm!("/* {0} */", inout(xmm_reg) early, options(pure, nomem, nostack, preserves_flags))
        };
        _mm_add_epi32(
            b,
            _mm_rol_epi32::<ROTATION>(_mm_add_epi32(early, _mm_ternarylogic_epi32::<LOGIC>(d, b, c))),
        )
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512vl")]
    fn transpose([w, x, y, z]: [__m128i; 4]) -> [__m128i; 4] {
        let low = [_mm_unpacklo_epi32(w, x), _mm_unpacklo_epi32(y, z)];
        let high = [_mm_unpackhi_epi32(w, x), _mm_unpackhi_epi32(y, z)];
        [
            _mm_unpacklo_epi64(low[0], low[1]),
            _mm_unpackhi_epi64(low[0], low[1]),
            _mm_unpacklo_epi64(high[0], high[1]),
            _mm_unpackhi_epi64(high[0], high[1]),
        ]
    }
}
