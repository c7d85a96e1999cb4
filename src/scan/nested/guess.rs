//! What differs for a container that the search found, from one that was declared.

use std::cell::Cell;

use crate::formats::container::Fault;
use crate::formats::container::search::Evidence;

/// How many guesses any object is allowed, and how many of its bytes earn one more.
const FIRST_TRIES: u64 = 16_384;
const BYTES_PER_TRY: u64 = 1024;

/// How many more sites of one object may be tried. Each costs some microseconds, so a file full of
/// headers would otherwise be slow.
pub struct Tries(Cell<Option<u64>>);

impl Tries {
    pub fn for_size(size: u64) -> Self {
        Self(Cell::new(Some(FIRST_TRIES + size / BYTES_PER_TRY)))
    }

    /// Says whether there was one left.
    pub fn take_one(&self) -> bool {
        self.0.set(self.0.get().and_then(|left| left.checked_sub(1)));
        !self.ran_out()
    }

    pub fn ran_out(&self) -> bool {
        self.0.get().is_none()
    }
}

/// One site that is being opened.
pub struct Guess<'a> {
    pub evidence: Evidence,
    pub tries: &'a Tries,
    /// Set once its reader has met a fault.
    pub has_failed: Cell<bool>,
}

impl Guess<'_> {
    /// Whether a fault of its reader makes the verdict `incomplete`. Damage never does: a whole zip
    /// looks damaged when a database has cut it into pages.
    pub fn reports(&self, fault: &Fault) -> bool {
        self.has_failed.set(true);
        self.evidence == Evidence::Confirmed && !matches!(fault, Fault::Damaged(_))
    }
}
