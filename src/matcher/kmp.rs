//! Knuth-Morris-Pratt: the whole state of a search is how many bytes have matched.

use std::ops::ControlFlow;

use super::{Matcher, OnMatch};

/// A pattern and its failure table. It holds no search state, so any number of streams can share it.
#[derive(Clone, Debug)]
pub struct Kmp {
    pattern: Box<[u8]>,
    /// For each state, the one-based position to compare after a mismatch; 0 to give the byte up.
    /// The last entry is where a whole match goes on.
    fallback: Box<[usize]>,
}

impl Kmp {
    /// Builds the table in O(m).
    pub fn new(pattern: &[u8]) -> Self {
        let mut fallback = optimised_table(pattern);
        fallback.push(prefix_function(pattern).last().map_or(0, |border| border + 1));
        Self { pattern: pattern.into(), fallback: fallback.into() }
    }

    /// The state after `byte`. A state is a count of bytes matched: 0 at the start, the pattern's length at a
    /// match. Stepping on from a match finds those that overlap it.
    #[inline]
    pub fn step(&self, mut state: usize, byte: u8) -> usize {
        while self.pattern.get(state) != Some(&byte) {
            match self.fallback[state] {
                0 => return 0,
                position => state = position - 1,
            }
        }
        state + 1
    }
}

/// One stream's search with a [`Kmp`].
pub(super) struct KmpSearch {
    kmp: Kmp,
    state: usize,
}

impl KmpSearch {
    pub(super) fn new(pattern: &[u8]) -> Self {
        Self { kmp: Kmp::new(pattern), state: 0 }
    }
}

impl Matcher for KmpSearch {
    fn feed(&mut self, chunk: &[u8], on_match: OnMatch<'_>) -> ControlFlow<()> {
        let mut state = self.state;
        for (at, &byte) in chunk.iter().enumerate() {
            state = self.kmp.step(state, byte);
            if state == self.kmp.pattern.len() {
                on_match(at + 1)?;
            }
        }
        self.state = state;
        ControlFlow::Continue(())
    }

    fn reset(&mut self) {
        self.state = 0;
    }
}

/// For each prefix, the length of its longest border: a proper prefix that is also a suffix.
pub(super) fn prefix_function(pattern: &[u8]) -> Vec<usize> {
    let mut borders = vec![0; pattern.len()];
    let mut border = 0;
    for (at, &byte) in pattern.iter().enumerate().skip(1) {
        while border > 0 && pattern[border] != byte {
            border = borders[border - 1];
        }
        border += usize::from(pattern[border] == byte);
        borders[at] = border;
    }
    borders
}

/// For each position, the one-based position to compare after a mismatch there.
fn next_table(pattern: &[u8]) -> Vec<usize> {
    let after_borders = prefix_function(pattern).into_iter().map(|border| border + 1);
    std::iter::once(0).chain(after_borders).take(pattern.len()).collect()
}

/// The next table, without the positions that hold the very byte that has just failed.
fn optimised_table(pattern: &[u8]) -> Vec<usize> {
    let mut table = next_table(pattern);
    for at in 1..pattern.len() {
        let retry = table[at] - 1;
        if pattern[retry] == pattern[at] {
            table[at] = table[retry];
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_have_the_known_values() {
        assert_eq!(next_table(b"ababaaaba"), [0, 1, 1, 2, 3, 4, 2, 2, 3]);
        assert_eq!(optimised_table(b"ababaaaba"), [0, 1, 0, 1, 0, 4, 2, 1, 0]);
        assert_eq!(prefix_function(b"ababaca"), [0, 0, 1, 2, 3, 0, 1]);
    }
}
