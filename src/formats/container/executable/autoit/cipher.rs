//! AutoIt's two stream ciphers, which are its generators of random numbers.

use std::io::{BufRead, Read};

use super::Version;
use crate::formats::container::pieces::pieces;

const TWISTER_WORDS: usize = 624;
const RANROT_WORDS: usize = 17;
const PIECE: u64 = 32 << 10;

pub(super) enum Keystream {
    /// MT19937.
    Twister { state: Box<[u32; TWISTER_WORDS]>, next: usize },
    /// RANROT, type B.
    Ranrot { state: [u32; RANROT_WORDS], next: usize },
}

impl Keystream {
    pub fn new(version: Version, seed: u32) -> Self {
        let mut word = seed;
        match version {
            Version::Ea05 => {
                let state = Box::new(std::array::from_fn(|index| {
                    let next = (word ^ word >> 30).wrapping_mul(0x6c07_8965).wrapping_add(index as u32 + 1);
                    std::mem::replace(&mut word, next)
                }));
                Self::Twister { state, next: 0 }
            }
            Version::Ea06 => {
                let mut state = std::array::from_fn(|_| {
                    word = 1u32.wrapping_sub(word.wrapping_mul(0x53a9_b4fb));
                    word
                });
                let mut next = 0;
                for _ in 0..9 {
                    ranrot(&mut state, &mut next);
                }
                Self::Ranrot { state, next }
            }
        }
    }

    pub fn apply(&mut self, bytes: &mut [u8]) {
        match self {
            Self::Twister { state, next } => {
                for byte in bytes {
                    *byte ^= (twister(state, next) >> 1) as u8;
                }
            }
            Self::Ranrot { state, next } => {
                for byte in bytes {
                    ranrot(state, next);
                    *byte ^= (ranrot(state, next) >> 24) as u8;
                }
            }
        }
    }

    pub fn deciphering(mut self, mut input: impl Read) -> impl BufRead {
        pieces(move |output| {
            let result = input.by_ref().take(PIECE).read_to_end(output);
            self.apply(output);
            Ok(result? > 0)
        })
    }
}

/// The index `step` places after `index` in a ring of `size`.
#[inline]
fn after(index: usize, step: usize, size: usize) -> usize {
    if index + step < size { index + step } else { index + step - size }
}

#[inline]
fn twister(state: &mut [u32; TWISTER_WORDS], next: &mut usize) -> u32 {
    let index = std::mem::replace(next, after(*next, 1, TWISTER_WORDS));
    let joined = state[index] & 0x8000_0000 | state[*next] & 0x7fff_ffff;
    let mut word = state[after(index, 397, TWISTER_WORDS)] ^ joined >> 1 ^ ((joined & 1) * 0x9908_b0df);
    state[index] = word;
    word ^= word >> 11;
    word ^= word << 7 & 0x9d2c_5680;
    word ^= word << 15 & 0xefc6_0000;
    word ^ word >> 18
}

#[inline]
fn ranrot(state: &mut [u32; RANROT_WORDS], next: &mut usize) -> u32 {
    let index = std::mem::replace(next, after(*next, RANROT_WORDS - 1, RANROT_WORDS));
    let other = state[after(index, 10, RANROT_WORDS)];
    state[index] = state[index].rotate_left(9).wrapping_add(other.rotate_left(13));
    state[index]
}
