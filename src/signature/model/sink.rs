//! Where readers put what they read, one entry at a time, so that no set is ever held whole.

use serde::{Deserialize, Serialize};

use super::{Allow, HashSignature, Password, Release, Retype, Signature};

/// One thing read from a signature source.
#[derive(Clone, Debug, PartialEq)]
pub enum Entry {
    /// A signature of patterns.
    Signature(Signature),
    /// A signature that gives what it matches another type.
    Retype(Signature, Retype),
    /// A signature that is one digest.
    Hash(HashSignature),
    /// An exception.
    Allow(Allow),
    /// The identity of the container being read.
    Release(Release),
    /// A password to try on encrypted archives.
    Password(Password),
}

/// A line of a signature source.
#[derive(Clone, Copy, Debug)]
pub struct Place<'a> {
    /// The file, as it is shown to the user.
    pub file: &'a str,
    /// The line, from 1; 0 for the file as a whole.
    pub line: usize,
}

/// What a problem means for the load.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Level {
    /// The load fails.
    Error,
    /// Worth telling; the load goes on.
    Warning,
    /// One signature is left out, and is counted under this short reason.
    Unsupported(String),
}

/// Something wrong in a signature source.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Problem {
    /// What it means for the load.
    pub level: Level,
    /// The file, as it is shown to the user.
    pub file: String,
    /// The line, from 1; 0 for the file as a whole.
    pub line: usize,
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub remedy: Option<String>,
    /// The source line, and the bytes of it to underline.
    pub excerpt: Option<(String, std::ops::Range<usize>)>,
}

impl Problem {
    /// A problem at `place`.
    pub(crate) fn new(level: Level, place: Place<'_>, cause: impl Into<String>) -> Self {
        Self {
            level,
            file: place.file.to_owned(),
            line: place.line,
            cause: cause.into(),
            remedy: None,
            excerpt: None,
        }
    }

    /// Adds what to do about it.
    pub(crate) fn with_remedy(self, remedy: impl Into<String>) -> Self {
        Self { remedy: Some(remedy.into()), ..self }
    }

    /// Adds the source line, and the bytes of it to underline.
    pub(crate) fn with_excerpt(self, line: impl Into<String>, underline: std::ops::Range<usize>) -> Self {
        Self { excerpt: Some((line.into(), underline)), ..self }
    }
}

/// Receives what a reader finds.
pub trait Sink {
    /// Takes one entry.
    fn entry(&mut self, place: Place<'_>, entry: Entry);
    /// Takes one problem. Readers go on after it, so that every problem is reported.
    fn problem(&mut self, problem: Problem);
}
