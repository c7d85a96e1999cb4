//! What the tests that run after the pass may ask about it.

use crate::object::{Layout, Object, Source, Unexamined};

/// An object whose pass has ended.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    /// What was known before the pass.
    pub object: &'a Object,
    /// Its bytes.
    pub source: &'a dyn Source,
    /// Its layout, if it is an executable and a signature needs it.
    pub layout: Option<&'a Layout>,
}

/// One match of a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// Its first byte.
    pub start: u64,
    /// Just past the shortest match from `start`.
    pub end: u64,
}

/// The matches of one signature's patterns, by index in the signature.
pub trait Matches {
    /// Whether the pattern matched.
    fn present(&self, pattern: usize) -> Result<bool, Unexamined>;
    /// How many times it matched.
    fn count(&self, pattern: usize) -> Result<u64, Unexamined>;
    /// Its matches in order of start, and whether those are all of them: past a limit, only the
    /// first are kept.
    fn spans(&self, pattern: usize) -> (&[Span], bool);
}
