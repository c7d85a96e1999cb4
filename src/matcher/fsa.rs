//! A finite automaton: one table look-up for each byte, whatever the input.

use std::ops::ControlFlow;

use super::kmp::prefix_function;
use super::{Matcher, OnMatch};

pub(super) struct Fsa {
    /// The next state, by state and byte. A state is a count of bytes matched.
    table: Vec<[u32; 256]>,
    state: usize,
}

impl Fsa {
    /// Builds the table in O(m × 256): a state acts like its longest border, except on the byte that extends it.
    pub(super) fn new(pattern: &[u8]) -> Self {
        let mut table = Vec::with_capacity(pattern.len() + 1);
        table.push([0; 256]);
        for (state, border) in prefix_function(pattern).into_iter().enumerate() {
            table[state][usize::from(pattern[state])] = state as u32 + 1;
            table.push(table[border]);
        }
        Self { table, state: 0 }
    }
}

impl Matcher for Fsa {
    fn feed(&mut self, chunk: &[u8], on_match: OnMatch<'_>) -> ControlFlow<()> {
        let (mut state, accepting) = (self.state, self.table.len() - 1);
        for (at, &byte) in chunk.iter().enumerate() {
            state = self.table[state][usize::from(byte)] as usize;
            if state == accepting {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn table_has_the_known_values() {
        let fsa = Fsa::new(b"aabaaabb");
        let on = |byte: u8| fsa.table[..8].iter().map(|row| row[usize::from(byte)]).collect::<Vec<_>>();
        assert_eq!(on(b'a'), [1, 2, 2, 4, 5, 6, 2, 4]);
        assert_eq!(on(b'b'), [0, 0, 3, 0, 0, 3, 7, 8]);
        assert_eq!(on(b'c'), [0; 8]);
    }
}
