//! The default: a vectorised search inside a chunk, and KMP wherever a match may overlap something.
//!
//! The vector search has no state, and starting it again one byte after each hit would cost O(n × m) on a run of
//! one byte. So KMP takes over at a chunk's edges and after a hit, and hands back once its partial match lies
//! wholly beyond that place. No byte is seen more than a few times, at any chunk size.

use std::ops::ControlFlow;

use memchr::memmem::Finder;

use super::kmp::Kmp;
use super::{Matcher, OnMatch};

pub(super) struct Auto {
    finder: Finder<'static>,
    kmp: Kmp,
    state: usize,
}

impl Auto {
    pub(super) fn new(pattern: &[u8]) -> Self {
        Self { finder: Finder::new(pattern).into_owned(), kmp: Kmp::new(pattern), state: 0 }
    }

    /// The state after `bytes`, which hold no match and continue none.
    fn state_after(&self, bytes: &[u8]) -> usize {
        let pattern = self.finder.needle();
        let tail = &bytes[bytes.len().saturating_sub(pattern.len() - 1)..];
        let start = memchr::memchr(pattern[0], tail).unwrap_or(tail.len());
        tail[start..].iter().fold(0, |state, &byte| self.kmp.step(state, byte))
    }
}

impl Matcher for Auto {
    fn feed(&mut self, chunk: &[u8], on_match: OnMatch<'_>) -> ControlFlow<()> {
        let length = self.finder.needle().len();
        let (mut state, mut at) = (self.state, 0);
        // The start of the chunk, or the end of the last match.
        let mut edge = 0;
        loop {
            while state > at - edge {
                let Some(&byte) = chunk.get(at) else {
                    self.state = state;
                    return ControlFlow::Continue(());
                };
                state = self.kmp.step(state, byte);
                at += 1;
                if state == length {
                    on_match(at)?;
                    edge = at;
                }
            }
            let from = at - state;
            let Some(start) = self.finder.find(&chunk[from..]) else {
                self.state = self.state_after(&chunk[from..]);
                return ControlFlow::Continue(());
            };
            at = from + start + length;
            on_match(at)?;
            (state, edge) = (length, at);
        }
    }

    fn reset(&mut self) {
        self.state = 0;
    }
}
