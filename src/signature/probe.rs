//! Tests that run after the pass: PCRE, byte comparisons, and facts about the object.

use serde::{Deserialize, Serialize};

/// A pattern that needs random access.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Probe {}

impl Probe {
    /// The pattern whose match positions this reads, by index in the signature.
    pub fn reads_positions_of(&self) -> Option<usize> {
        match *self {}
    }

    /// Whether this needs the executable's layout.
    pub fn needs_layout(&self) -> bool {
        match *self {}
    }
}

/// A test of an object's layout or of the containers around it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ObjectTest {}

impl ObjectTest {
    /// Whether this needs the executable's layout. If not, it is decided before the pass.
    pub fn needs_layout(&self) -> bool {
        match *self {}
    }
}
