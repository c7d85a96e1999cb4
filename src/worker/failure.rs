//! Why a job ended without its reports.

use crate::scan::{Cause, Limit, Report};

/// How a worker was lost to the object that it was scanning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    /// It aborted, overflowed its stack, or broke the protocol.
    Crash,
    Memory,
    Deadline,
    /// Another process or the kernel killed it.
    Killed,
}

impl Loss {
    pub const ALL: [Self; 4] = [Self::Crash, Self::Memory, Self::Deadline, Self::Killed];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Crash => "crash",
            Self::Memory => "memory",
            Self::Deadline => "deadline",
            Self::Killed => "killed",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The text completes "the worker ...".
    Lost(Loss, String),
    /// No worker began on the object, for this reason.
    NotBegun(String),
    /// The scan was stopped to keep all workers within the memory budget.
    MemoryShort,
    /// The scan was stopped, because it kept quick ones waiting and the long class was full.
    Overtime,
    /// The compiled signatures were written to, so no answer from them counts.
    ImageChanged,
    /// They could not be compiled again, for this reason.
    NoImage(String),
    /// The time that the caller gave is up.
    OutOfTime,
    /// An upload could be neither kept nor streamed.
    Busy,
    Cancelled,
}

impl Failure {
    pub fn report(&self) -> Report {
        let error = |text: &str| Cause::Unreadable(text.to_owned());
        Report::unscanned(match self {
            Self::Lost(Loss::Memory, _) | Self::MemoryShort => Cause::Limit(Limit::Memory),
            Self::Lost(Loss::Deadline, _) | Self::OutOfTime | Self::Overtime => Cause::Limit(Limit::Time),
            Self::Lost(Loss::Crash | Loss::Killed, how) => Cause::Crashed(how.clone()),
            Self::NotBegun(why) => error(&format!("no worker could scan it: {why}")),
            Self::ImageChanged => error("the cached signatures were overwritten during the scan"),
            Self::NoImage(why) => error(&format!("the cached signatures were overwritten: {why}")),
            Self::Busy => error("there is no worker, memory or spool space for this upload; see [budget]"),
            Self::Cancelled => Cause::Cancelled,
        })
    }
}

/// What is left of a job that failed.
pub struct Failed {
    /// Of its first objects. They stand.
    pub reports: Vec<Report>,
    /// Which object was being scanned.
    pub culprit: Option<usize>,
    pub failure: Failure,
}

impl From<Failure> for Failed {
    fn from(failure: Failure) -> Self {
        Self { reports: Vec::new(), culprit: None, failure }
    }
}
