//! Boyer-Moore: compare from the right, and shift by the larger of the bad-character and good-suffix rules.
//!
//! The strong good-suffix rule makes misses linear. Galil's rule does the same for hits: after a match the pattern
//! moves by its period, and the part that overlaps the match is not compared again.

use std::ops::ControlFlow;

use super::kmp::prefix_function;
use super::window::Window;
use super::{Matcher, OnMatch};

pub(super) struct BoyerMoore {
    pattern: Box<[u8]>,
    /// For each byte, how far its last occurrence is from the pattern's end; the length if there is none.
    from_end: [usize; 256],
    /// The shift, by the number of bytes that matched. The last entry is the period.
    good_suffix: Vec<usize>,
    window: Window,
    /// How many of the window's first bytes are known to match.
    known: usize,
}

impl BoyerMoore {
    pub(super) fn new(pattern: &[u8]) -> Self {
        let mut from_end = [pattern.len(); 256];
        for (at, &byte) in pattern.iter().enumerate() {
            from_end[usize::from(byte)] = pattern.len() - 1 - at;
        }
        let good_suffix = good_suffix_shifts(pattern);
        Self { pattern: pattern.into(), from_end, good_suffix, window: Window::default(), known: 0 }
    }
}

impl Matcher for BoyerMoore {
    fn feed(&mut self, chunk: &[u8], on_match: OnMatch<'_>) -> ControlFlow<()> {
        let carried = self.window.bytes().len();
        self.window.push(chunk);
        let (text, length) = (self.window.bytes(), self.pattern.len());
        let mut start = 0;
        while let Some(place) = text.get(start..start + length) {
            if let Some(at) = (self.known..length).rfind(|&at| place[at] != self.pattern[at]) {
                let matched = length - 1 - at;
                let bad_character = self.from_end[usize::from(place[at])].saturating_sub(matched);
                start += bad_character.max(self.good_suffix[matched]);
                self.known = 0;
            } else {
                on_match(start + length - carried)?;
                start += self.good_suffix[length];
                self.known = length - self.good_suffix[length];
            }
        }
        self.window.advance(start);
        ControlFlow::Continue(())
    }

    fn reset(&mut self) {
        self.window.clear();
        self.known = 0;
    }
}

/// For each length of suffix, the least shift that agrees with it and puts another byte on the mismatch before it.
fn good_suffix_shifts(pattern: &[u8]) -> Vec<usize> {
    // Reversed, a suffix that recurs is a border, so the prefix function finds them all in O(m).
    let reversed: Vec<u8> = pattern.iter().rev().copied().collect();
    let borders = prefix_function(&reversed);
    let length = pattern.len();

    // Shifts that push the mismatch off the pattern's start need only a border no longer than the suffix.
    let mut shifts = vec![0; length + 1];
    let mut border = borders[length - 1];
    for matched in (0..=length).rev() {
        while border > matched {
            border = borders[border - 1];
        }
        shifts[matched] = length - border;
    }

    // A border that fails to grow is a copy of the suffix with another byte before it.
    for at in 1..length {
        let mut border = borders[at - 1];
        while reversed[border] != reversed[at] {
            shifts[border] = shifts[border].min(at - border);
            let Some(shorter) = border.checked_sub(1) else { break };
            border = borders[shorter];
        }
    }
    shifts
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shift_by_definition(pattern: &[u8], matched: usize) -> usize {
        let suffix = pattern.len() - matched;
        let fits = |&shift: &usize| {
            let agrees = (suffix.max(shift)..pattern.len()).all(|at| pattern[at - shift] == pattern[at]);
            agrees && (suffix <= shift || pattern[suffix - 1 - shift] != pattern[suffix - 1])
        };
        (1..=pattern.len()).find(fits).unwrap()
    }

    #[test]
    fn good_suffix_shifts_are_the_largest_safe_ones() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..5000 {
            let pattern: Vec<u8> =
                (0..random.usize(1..14)).map(|_| random.u8(..2 + (round % 2) as u8)).collect();
            let expected: Vec<_> = (0..=pattern.len()).map(|n| shift_by_definition(&pattern, n)).collect();
            assert_eq!(good_suffix_shifts(&pattern), expected, "{pattern:?}");
        }
    }
}
