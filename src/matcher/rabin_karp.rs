//! Rabin-Karp: a rolling hash picks candidates, and each is verified. O(n × m) where nearly every place matches.

use std::ops::ControlFlow;

use super::window::Window;
use super::{Matcher, OnMatch};

/// A prime, since modulo a power of two the Thue-Morse strings collide under every base.
const MODULUS: u64 = (1 << 61) - 1;
const BASE: u64 = 0x0135_7bd1_9e37_79b9;

pub(super) struct RabinKarp {
    pattern: Box<[u8]>,
    base: u64,
    wanted: u64,
    /// For each byte, what to add to take it off the front of a full window.
    leaving: [u64; 256],
    window: Window,
    /// The hash of the window, which between chunks is shorter than the pattern.
    hash: u64,
}

impl RabinKarp {
    pub(super) fn new(pattern: &[u8]) -> Self {
        Self::with_base(pattern, BASE)
    }

    pub(super) fn with_base(pattern: &[u8], base: u64) -> Self {
        let wanted = pattern.iter().fold(0, |hash, &byte| multiply_add(hash, base, byte));
        let front_weight = (1..pattern.len()).fold(1, |weight, _| multiply_add(weight, base, 0));
        let leaving = std::array::from_fn(|byte| MODULUS - multiply_add(front_weight, byte as u64, 0));
        Self { pattern: pattern.into(), base, wanted, leaving, window: Window::default(), hash: 0 }
    }
}

impl Matcher for RabinKarp {
    fn feed(&mut self, chunk: &[u8], on_match: OnMatch<'_>) -> ControlFlow<()> {
        let carried = self.window.bytes().len();
        self.window.push(chunk);
        let (text, length) = (self.window.bytes(), self.pattern.len());
        let mut hash = self.hash;
        for (at, &byte) in chunk.iter().enumerate() {
            hash = multiply_add(hash, self.base, byte);
            let Some(start) = (carried + at + 1).checked_sub(length) else { continue };
            if hash == self.wanted && text[start..start + length] == *self.pattern {
                on_match(at + 1)?;
            }
            hash += self.leaving[usize::from(text[start])];
        }
        self.hash = hash;
        self.window.advance(text.len().saturating_sub(length - 1));
        ControlFlow::Continue(())
    }

    fn reset(&mut self) {
        self.window.clear();
        self.hash = 0;
    }
}

/// `value × factor + byte` modulo [`MODULUS`], for a value below 2⁶² and a factor below 2⁶¹.
fn multiply_add(value: u64, factor: u64, byte: u8) -> u64 {
    let wide = u128::from(value) * u128::from(factor) + u128::from(byte);
    // 2⁶¹ is 1 modulo the prime, so the high bits fold onto the low ones.
    let folded = (wide as u64 & MODULUS) + (wide >> 61) as u64;
    let folded = (folded & MODULUS) + (folded >> 61);
    if folded >= MODULUS { folded - MODULUS } else { folded }
}
