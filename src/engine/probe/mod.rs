//! Runs probes and object tests.

use super::evidence::{Matches, Subject};
use crate::object::{Layout, Object, Unexamined};
use crate::signature::probe::{ObjectTest, Probe};

/// A probe made ready to run. It is made on first use and shared between threads.
pub struct Prepared;

impl Prepared {
    /// Compiles a probe.
    pub fn new(probe: &Probe) -> Result<Self, Unexamined> {
        match *probe {}
    }
}

/// What a probe found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Found {
    /// How many matches, counted no further than was asked.
    pub count: u64,
    /// Where the first starts.
    pub first: Option<u64>,
}

/// Runs probes on one object, sharing what it reads between them.
pub struct Prober<'a> {
    _subject: Subject<'a>,
}

impl<'a> Prober<'a> {
    /// Costs nothing until a probe is run.
    pub fn new(subject: Subject<'a>) -> Self {
        Self { _subject: subject }
    }

    /// Counts a probe's matches, up to `enough`.
    pub fn run(
        &mut self,
        _probe: &Prepared,
        _matches: &dyn Matches,
        _enough: u64,
    ) -> Result<Found, Unexamined> {
        Ok(Found::default())
    }
}

/// Whether an object passes a test.
pub fn passes(test: &ObjectTest, _object: &Object, _layout: Option<&Layout>) -> bool {
    match *test {}
}
