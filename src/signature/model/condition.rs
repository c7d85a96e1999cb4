//! When a signature's patterns add up to a detection.

use serde::{Deserialize, Serialize};

use crate::signature::expr::Expr;
use crate::signature::probe::ObjectTest;

/// A Boolean skeleton that the engine can reason about, with opaque tests at its leaves.
///
/// The engine picks a signature's rarest required patterns from this skeleton, so readers
/// should keep as much as they can out of [`Condition::Expr`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Condition {
    /// Always or never.
    Constant(bool),
    /// The matches of these patterns, by index in the signature, add up to `min` or more.
    Count {
        /// Whose matches are added.
        patterns: Vec<usize>,
        /// The least total.
        min: u64,
    },
    /// At least this many of the parts hold.
    AtLeast(usize, Vec<Condition>),
    /// The part does not hold.
    Not(Box<Condition>),
    /// The object's size is in this inclusive range.
    Size(u64, u64),
    /// These bytes are at this offset.
    Bytes(u64, Vec<u8>),
    /// A test of the object's layout or of the containers around it.
    Object(ObjectTest),
    /// Any other expression of YARA's condition language. Undefined is false.
    Expr(Box<Expr>),
}

impl Condition {
    /// The pattern matches at least once.
    pub fn matched(pattern: usize) -> Self {
        Self::Count { patterns: vec![pattern], min: 1 }
    }

    /// Every part holds.
    pub fn all(parts: Vec<Self>) -> Self {
        Self::AtLeast(parts.len(), parts)
    }

    /// Some part holds.
    pub fn any(parts: Vec<Self>) -> Self {
        Self::AtLeast(1, parts)
    }

    /// This does not hold.
    pub fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }

    /// The matches of `patterns` add up to between `min` and `max`, inclusive.
    #[cfg(test)]
    pub fn count_between(patterns: Vec<usize>, min: u64, max: u64) -> Self {
        let too_many = Self::Count { patterns: patterns.clone(), min: max.saturating_add(1) };
        Self::all(vec![Self::Count { patterns, min }, too_many.negated()])
    }

    /// Calls `visit` on every leaf.
    pub fn for_each_leaf<'a>(&'a self, visit: &mut dyn FnMut(&'a Self)) {
        match self {
            Self::AtLeast(_, parts) => parts.iter().for_each(|part| part.for_each_leaf(visit)),
            Self::Not(part) => part.for_each_leaf(visit),
            leaf => visit(leaf),
        }
    }
}
