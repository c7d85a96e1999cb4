//! Runs probes and object tests.

mod compare;
mod long_search;
mod object;
mod pcre;
mod regex_settings;

pub use object::passes;

use super::subject::{Matches, Subject};
use crate::object::Unexamined;
use crate::signature::probe::{Comparison, Probe};

/// A probe made ready to run. It is made on first use and shared between threads.
pub struct Prepared(Test);

enum Test {
    Pcre(Box<pcre::Compiled>),
    Compare(Comparison),
}

impl Prepared {
    /// Compiles a probe.
    pub fn new(probe: &Probe) -> Result<Self, Unexamined> {
        Ok(Self(match probe {
            Probe::Pcre(pcre) => Test::Pcre(Box::new(pcre::Compiled::new(pcre)?)),
            Probe::Compare(comparison) => Test::Compare(comparison.clone()),
        }))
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
    subject: Subject<'a>,
    scratch: pcre::Scratch,
}

impl<'a> Prober<'a> {
    /// Costs nothing until a probe is run.
    pub fn new(subject: Subject<'a>) -> Self {
        Self { subject, scratch: pcre::Scratch::default() }
    }

    /// Counts a probe's matches, up to `enough`.
    pub fn run(&mut self, probe: &Prepared, matches: &dyn Matches, enough: u64) -> Result<Found, Unexamined> {
        match &probe.0 {
            Test::Pcre(pcre) => pcre.run(self.subject, &mut self.scratch, enough),
            Test::Compare(comparison) => compare::run(comparison, self.subject.source, matches),
        }
    }
}
