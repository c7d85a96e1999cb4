//! The things a signature looks for.

use serde::{Deserialize, Serialize};

use super::{Condition, Node};
use crate::signature::probe::Probe;

/// One thing whose matches a condition counts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Pattern {
    /// Matched by the streaming pass.
    Bytes(BytePattern),
    /// Run after the pass, with random access, and only if `trigger` holds.
    Probe {
        /// A condition over patterns that come earlier in the signature.
        trigger: Condition,
        /// What to run.
        probe: Probe,
    },
}

impl From<Node> for Pattern {
    fn from(node: Node) -> Self {
        Self::Bytes(BytePattern { node, anchor: None, counting: Counting::Starts })
    }
}

/// A regular pattern. It must not match the empty string.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BytePattern {
    /// The bytes. Encodings (ascii and wide, each xor key) are one alternation at the top.
    pub node: Node,
    /// Where a match may start; anywhere if absent.
    pub anchor: Option<Anchor>,
    /// What makes two matches different.
    pub counting: Counting,
}

/// What makes two matches of one pattern count as two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Counting {
    /// They start at different offsets, as in YARA.
    Starts,
    /// They end at different offsets, as in ClamAV.
    Ends,
}

/// A match starts from `base + offset` to `base + offset + span`, inclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Anchor {
    /// What the offset is measured from.
    pub base: Base,
    /// The distance from there.
    pub offset: i64,
    /// How much later the match may also start.
    pub span: u64,
}

/// A landmark in an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Base {
    /// Its first byte.
    Start,
    /// Just past its last byte.
    End,
    /// An executable's entry point.
    EntryPoint,
    /// The start of a section, counted from 0.
    Section(u16),
    /// The start of the last section.
    LastSection,
    /// Anywhere in a section, its end included.
    WithinSection(u16),
    /// The start of any key in a PE file's version information.
    VersionInfo,
}

impl Anchor {
    /// The inclusive ranges in which a match may start; none if the landmark is missing.
    pub fn resolve(&self, size: u64, layout: Option<&crate::object::Layout>) -> Vec<(u64, u64)> {
        let section = |index: u16| layout.and_then(|layout| layout.sections.get(usize::from(index)));
        let point = |at: Option<u64>| Vec::from_iter(at.map(|at| (at, 0)));
        let landmarks = match self.base {
            Base::Start => point(Some(0)),
            Base::End => point(Some(size)),
            Base::EntryPoint => point(layout.and_then(|layout| layout.entry_point)),
            Base::Section(index) => point(section(index).map(|section| section.offset)),
            Base::LastSection => point(layout.and_then(|layout| Some(layout.sections.last()?.offset))),
            Base::WithinSection(index) => Vec::from_iter(section(index).map(|s| (s.offset, s.size))),
            Base::VersionInfo => {
                layout.iter().flat_map(|layout| &layout.version_info).map(|&at| (at, 0)).collect()
            }
        };
        let range = |(at, extent): (u64, u64)| {
            let first = i128::from(at) + i128::from(self.offset);
            let last = first + i128::from(extent) + i128::from(self.span);
            let clamp = |value: i128| value.clamp(0, u64::MAX.into()) as u64;
            (last >= 0).then(|| (clamp(first), clamp(last)))
        };
        landmarks.into_iter().filter_map(range).collect()
    }
}
