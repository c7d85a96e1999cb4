//! Tests that run after the pass: PCRE, byte comparisons, and facts about the object.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::expr::Regex;
use super::{Anchor, Base};
use crate::object::KindSet;

/// A pattern that needs random access.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Probe {
    /// A regex that may backtrack.
    Pcre(Pcre),
    /// A test of a number near another pattern's match.
    Compare(Comparison),
}

impl Probe {
    /// The pattern whose match positions this reads, by index in the signature.
    pub fn reads_positions_of(&self) -> Option<usize> {
        match self {
            Self::Pcre(_) => None,
            Self::Compare(comparison) => Some(comparison.pattern),
        }
    }

    /// Whether this needs the executable's layout.
    pub fn needs_layout(&self) -> bool {
        matches!(self, Self::Pcre(Pcre { anchor: Some(anchor), .. }) if !matches!(anchor.base, Base::Start | Base::End))
    }
}

/// A PCRE. It sees the object from its anchor on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pcre {
    /// The regex, in the syntax of `fancy-regex`, over bytes.
    pub exact: String,
    /// A regex with no assertions that matches wherever `exact` does, in linear time.
    pub loose: String,
    /// Whether `exact` needs a backtracking engine.
    pub backtracks: bool,
    /// Where it starts to look.
    pub anchor: Option<Anchor>,
    /// Where a match may lie.
    pub reach: Reach,
    /// Whether every match is counted, not only the first.
    pub global: bool,
}

/// Where a PCRE's match may lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// At the anchor or after it.
    Anywhere,
    /// It starts at the anchor, or where the match before it ended.
    Anchored,
    /// It starts in the anchor's span.
    StartsWithin,
    /// It starts and ends in the anchor's span.
    Confined,
}

/// A test of a number that lies at some distance from the start of a match.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    /// Whose matches, by index in the signature.
    pub pattern: usize,
    /// The distance.
    pub offset: i64,
    /// How the number is written.
    pub notation: Notation,
    /// Whether its least byte, or pair of hex digits, comes first.
    pub little_endian: bool,
    /// Whether every byte has to be a digit.
    pub exact: bool,
    /// How many bytes are read.
    pub length: usize,
    /// Values, each with the sign that the number minus it must have.
    pub tests: Vec<(i8, i128)>,
}

/// How a number is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Notation {
    /// In hex digits.
    Hex,
    /// In decimal digits.
    Decimal,
    /// In hex after `0x`, otherwise in decimal.
    Either,
    /// As an unsigned integer.
    Binary,
}

/// A test of an object's layout or of the containers around it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ObjectTest {
    /// It is in no container.
    Outermost,
    /// Its innermost containers are of these kinds, listed from the outside in.
    Inside(Vec<KindSet>),
    /// Its container says this about it.
    Member(Box<MemberTest>),
    /// Its entry point is at such a file offset.
    EntryPoint(RangeInclusive<u64>),
    /// It has so many sections.
    Sections(RangeInclusive<u64>),
}

impl ObjectTest {
    /// Whether this needs the executable's layout. If not, it is decided before the pass.
    pub fn needs_layout(&self) -> bool {
        matches!(self, Self::EntryPoint(_) | Self::Sections(_))
    }
}

/// What each field of [`crate::object::MemberInfo`] must be, where it matters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct MemberTest {
    pub name: Option<Regex>,
    pub container_size: Option<RangeInclusive<u64>>,
    pub packed_size: Option<RangeInclusive<u64>>,
    pub size: Option<RangeInclusive<u64>>,
    pub position: Option<RangeInclusive<u64>>,
    pub encrypted: Option<bool>,
    pub crc32: Option<u32>,
}
