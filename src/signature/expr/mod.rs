//! The parts of YARA's condition language that the Boolean skeleton cannot express.

use serde::{Deserialize, Serialize};

/// An expression, evaluated after the pass.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expr {
    /// True or false.
    Boolean(bool),
}

/// What evaluating an expression takes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Demands {
    /// The patterns it reads, by index in the signature.
    pub patterns: Vec<(usize, Detail)>,
    /// How many of the object's first bytes it may read; `u64::MAX` for any of them.
    pub head: u64,
    /// How many of the object's last bytes it may read.
    pub tail: u64,
    /// Whether it parses or digests the object, so that everything else should be tried first.
    pub costly: bool,
}

/// How much is asked about one pattern's matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// Whether there is one.
    Presence,
    /// How many there are, and where.
    Positions,
}

impl Expr {
    /// What evaluating this takes.
    pub fn demands(&self) -> Demands {
        Demands::default()
    }
}
