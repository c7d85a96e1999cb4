//! What the engine asks of its caller, and what it answers.

use serde::{Deserialize, Serialize};

use crate::object::{Kind, Unexamined};
use crate::signature::Info;

/// Why an entry cannot be compiled, as a sentence for its author.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Rejected(pub String);

/// What must be kept of an object so that `finish` can read it again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Needs {
    /// How many of its first bytes; `u64::MAX` for all of it.
    pub head: u64,
    /// How many of its last bytes.
    pub tail: u64,
    /// Whether `finish` wants its layout.
    pub layout: bool,
    /// Whether a condition reads its name or path.
    pub path: bool,
    /// Whether a condition reads the time of day.
    pub clock: bool,
}

impl Needs {
    pub(super) fn include(&mut self, other: Self) {
        self.head = self.head.max(other.head);
        self.tail = self.tail.max(other.tail);
        self.layout |= other.layout;
        self.path |= other.path;
        self.clock |= other.clock;
    }
}

/// Whether `finish` may read the whole object again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plan {
    /// It may. The pass looks only for each signature's rarest patterns, which is much faster.
    TwoPass,
    /// It may read only what [`Needs`] names. The pass follows every pattern.
    OnePass,
}

/// A signature that matched.
#[derive(Clone, Debug, PartialEq)]
pub struct Match {
    /// The signature.
    pub info: Info,
    /// Where the match starts, if one place applies.
    pub offset: Option<u64>,
}

/// What matching one object came to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// Every signature that matched, in the order they became certain; the same at any chunking.
    pub matches: Vec<Match>,
    /// The types that signatures want it scanned as, too.
    pub retypes: Vec<Kind>,
    /// What could not be decided.
    pub unexamined: Vec<Unexamined>,
    /// Whether the object is allow-listed by digest. Then the lists are empty, and what was found in its views and members is to be dropped too.
    pub allowed: bool,
}
