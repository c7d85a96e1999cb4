//! Single-pattern streaming matchers.
//!
//! Each finds every occurrence of one byte string, overlaps included, and finds the same ones however the input is
//! cut into chunks. The automata carry a state number between chunks; the others carry the bytes under the pattern.

mod auto;
mod boyer_moore;
mod fsa;
pub(crate) mod kmp;
mod naive;
mod rabin_karp;
#[cfg(test)]
mod tests;
mod window;

use std::ops::ControlFlow;

/// The longest pattern. The table of `fsa` takes 1 KiB for each byte of it.
pub const MAX_PATTERN_BYTES: usize = 128 * 1024;

/// Is told of each match, as the number of the chunk's bytes up to the match's end. It may stop the search.
pub type OnMatch<'a> = &'a mut dyn FnMut(usize) -> ControlFlow<()>;

/// A search for one byte string in one stream.
pub trait Matcher {
    /// Searches the next bytes, and reports the matches that end in them, in order.
    /// Once stopped, the matcher must be [`reset`](Self::reset) before it is fed again.
    fn feed(&mut self, chunk: &[u8], on_match: OnMatch<'_>) -> ControlFlow<()>;

    /// Starts a new stream.
    fn reset(&mut self);
}

/// A way to search. All give the same answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Algorithm {
    /// Vectorised, and linear on any input
    #[default]
    Auto,
    /// Compares at every position: the reference
    Naive,
    /// Knuth-Morris-Pratt, with the optimised failure table
    Kmp,
    /// A finite automaton with a full transition table
    Fsa,
    /// The bad-character and good-suffix rules, kept linear by Galil's
    BoyerMoore,
    /// A rolling hash, with each candidate verified
    RabinKarp,
}

/// Why a pattern cannot be searched for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadPattern {
    /// It has no bytes.
    #[error("the pattern is empty; give at least one byte")]
    Empty,
    /// It is longer than [`MAX_PATTERN_BYTES`].
    #[error("the pattern has {0} bytes and the limit is {MAX_PATTERN_BYTES}; search for a part of it")]
    TooLong(usize),
}

impl Algorithm {
    /// Prepares a search for `pattern`.
    pub fn matcher(self, pattern: &[u8]) -> Result<Box<dyn Matcher>, BadPattern> {
        if pattern.is_empty() {
            return Err(BadPattern::Empty);
        }
        if pattern.len() > MAX_PATTERN_BYTES {
            return Err(BadPattern::TooLong(pattern.len()));
        }
        Ok(match self {
            Self::Auto => Box::new(auto::Auto::new(pattern)),
            Self::Naive => Box::new(naive::Naive::new(pattern)),
            Self::Kmp => Box::new(kmp::KmpSearch::new(pattern)),
            Self::Fsa => Box::new(fsa::Fsa::new(pattern)),
            Self::BoyerMoore => Box::new(boyer_moore::BoyerMoore::new(pattern)),
            Self::RabinKarp => Box::new(rabin_karp::RabinKarp::new(pattern)),
        })
    }
}
