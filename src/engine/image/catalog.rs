//! Patterns as flat records, the same while they are being compiled and in a mapped image.
//!
//! A pattern is one or more *forms* (its encodings). A form is a chain of *segments*, split at
//! long gaps. A segment has *needles*: runs of masked bytes of which every match contains one.
//! A needle's *atom* is the part that the filter knows.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::engine::algorithms::automaton::Length;
use crate::engine::algorithms::filter::FOLD;
use crate::signature::{Anchor, ByteSet, Node};

/// The offset of a blob that is not there.
pub const NO_BLOB: u32 = u32::MAX;
/// The longest needle that is compared in one go, and the furthest into a needle that an atom ends.
pub const SHORT_NEEDLE: usize = 256;

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct PatternRecord {
    /// Its needles end where the next pattern's begin.
    pub first_needle: u32,
    /// The blob of its [`Structure`]; none if each needle is a whole form, free to be anywhere.
    pub structure: u32,
    /// The count past which no condition cares; `u32::MAX` if there is none.
    pub need: u32,
    /// The classes of object in which some signature uses it, a bit each.
    pub classes: u8,
    /// Those in which it is in the hot filter.
    pub hot_classes: u8,
    pub zone: u8,
    pub flags: u8,
}

impl PatternRecord {
    /// It has a form of more than one segment.
    pub const CHAINED: u8 = 1;
    /// Where it may start is known only once the object has ended.
    pub const LATE: u8 = 2;
    /// Matches are counted by their ends.
    pub const COUNTS_ENDS: u8 = 4;
    /// It has a segment with an unbounded or long way to its needles.
    pub const FAR: u8 = 8;
    /// For each of the size steps: it is hot for a signature that can match an object past that size.
    pub const HOT_PAST: [u8; 2] = [16, 32];

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct NeedleRecord {
    pub pattern: u32,
    /// Where its values are; its masks follow them, if it is masked.
    pub bytes: u32,
    pub length: u32,
    pub segment: u16,
    /// Where its atom starts.
    pub atom: u8,
    /// The filter tier of its atom; past the last tier if it has none.
    pub tier: u8,
    pub flags: u32,
}

impl NeedleRecord {
    pub const MASKED: u32 = 1;
    /// It is the whole of its segment.
    pub const WHOLE: u32 = 2;
    /// It is the first needle of a form.
    pub const OPENS_FORM: u32 = 4;
    /// It belongs to the rarest segment of its form.
    pub const LEADS: u32 = 8;

    pub fn has(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Needle<'a> {
    pub record: &'a NeedleRecord,
    pub values: &'a [u8],
    /// Empty if every bit counts.
    pub masks: &'a [u8],
}

impl Needle<'_> {
    /// Whether the byte at `index` is fixed but for its case.
    #[inline]
    pub fn is_known(&self, index: usize) -> bool {
        index < self.values.len() && self.masks.get(index).is_none_or(|mask| mask | FOLD == 0xff)
    }

    /// Whether the needle and `bytes` agree as far as both go.
    #[inline]
    pub fn agrees_with(&self, bytes: &[u8]) -> bool {
        let length = bytes.len().min(self.values.len());
        if self.masks.is_empty() {
            return bytes[..length] == self.values[..length];
        }
        let wanted = self.values.iter().zip(self.masks);
        bytes.iter().zip(wanted).fold(0, |wrong, (byte, (value, mask))| wrong | (byte ^ value) & mask) == 0
    }
}

/// What the needles alone do not say about a pattern.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Structure {
    pub anchor: Option<Anchor>,
    pub segments: Vec<Segment>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Segment {
    /// None if its one needle is the whole of it.
    pub body: Option<Body>,
    /// The gap to the next segment; none at the end of a form.
    pub gap: Option<Length>,
}

/// A segment that takes a general automaton.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Body {
    pub node: Node,
    pub approach: Approach,
}

/// What can lie between the start of a match and the place where the filter notices it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Approach {
    pub max_length: u64,
    pub alphabet: ByteSet,
    /// Whether that place is the end of the gram rather than the start of the needle. With several
    /// needles, only the former arrive in order.
    pub to_gram_end: bool,
}

impl Approach {
    /// The longest approach that the history always holds.
    pub const MAX_NEAR: u64 = crate::engine::algorithms::window::NEAR - SHORT_NEEDLE as u64;

    pub fn is_far(&self) -> bool {
        self.max_length > Self::MAX_NEAR
    }
}

#[derive(Clone, Copy, Default)]
pub struct Catalog<'a> {
    pub patterns: &'a [PatternRecord],
    pub needles: &'a [NeedleRecord],
    pub needle_bytes: &'a [u8],
    pub blobs: &'a [u8],
}

impl<'a> Catalog<'a> {
    #[inline]
    pub fn needle(&self, id: u32) -> Option<Needle<'a>> {
        let record = self.needles.get(id as usize)?;
        let (values, rest) =
            self.needle_bytes.get(record.bytes as usize..)?.split_at_checked(record.length as usize)?;
        let masks = if record.has(NeedleRecord::MASKED) { rest.get(..values.len())? } else { &[] };
        Some(Needle { record, values, masks })
    }

    pub fn needle_ids(&self, pattern: u32) -> Range<u32> {
        let count = self.needles.len() as u32;
        let first = |pattern: usize| {
            self.patterns.get(pattern).map_or(count, |record| record.first_needle.min(count))
        };
        first(pattern as usize)..first(pattern as usize + 1)
    }

    pub fn needles_of(&self, pattern: u32) -> impl Iterator<Item = (u32, Needle<'a>)> + use<'a> {
        let catalog = *self;
        self.needle_ids(pattern).filter_map(move |id| Some((id, catalog.needle(id)?)))
    }

    pub fn structure(&self, pattern: u32) -> Option<Structure> {
        match self.patterns.get(pattern as usize)?.structure {
            NO_BLOB => Some(Structure {
                anchor: None,
                segments: vec![Segment::default(); self.needle_ids(pattern).len()],
            }),
            offset => read_blob(self.blobs, offset),
        }
    }
}

pub fn read_blob<T: DeserializeOwned>(blobs: &[u8], offset: u32) -> Option<T> {
    postcard::from_bytes(blobs.get(offset as usize..)?).ok()
}
