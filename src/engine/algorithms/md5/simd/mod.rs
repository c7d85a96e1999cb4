//! MD5's compression function for eight or sixteen streams in one vector.
//!
//! Each step waits for the one before, so one stream leaves most of the processor idle, and more cost little.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
#[macro_use]
mod steps;
#[cfg(target_arch = "x86_64")]
mod eight;
#[cfg(target_arch = "x86_64")]
mod sixteen;

pub const MAX_LANES: usize = 16;
pub type State = [u32; 4];
pub type Block = [u8; 64];

/// Proof that this processor has AVX2, and perhaps AVX-512.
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

    pub fn lanes(self) -> usize {
        if self.has_avx512 { MAX_LANES } else { 8 }
    }

    /// Takes the blocks of each stream, of which there are from one to [`Self::lanes`], all of one length.
    pub fn compress(self, states: &mut [State], blocks: &[&[Block]]) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `detect` has found the features that each needs.
        unsafe {
            match (self.has_avx512, states.len()) {
                (true, 9..) => in_lanes(states, blocks, |states, blocks| sixteen::compress(states, blocks)),
                (true, _) => in_lanes(states, blocks, |states, blocks| eight::on_avx512(states, blocks)),
                (false, _) => in_lanes(states, blocks, |states, blocks| eight::on_avx2(states, blocks)),
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        unreachable!("there are no vectors here for {:?}", (states, blocks));
    }
}

/// A spare lane repeats another.
#[cfg(target_arch = "x86_64")]
fn in_lanes<const LANES: usize>(
    states: &mut [State],
    blocks: &[&[Block]],
    compress: impl Fn(&mut [State; LANES], [&[Block]; LANES]),
) {
    let stream = |lane: usize| if lane < states.len() { lane } else { 0 };
    let mut lanes = std::array::from_fn(|lane| states[stream(lane)]);
    compress(&mut lanes, std::array::from_fn(|lane| blocks[stream(lane)]));
    states.copy_from_slice(&lanes[..states.len()]);
}
