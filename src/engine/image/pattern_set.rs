//! Pattern sets: sets of segments that are looked for together, over the same part of an object.

use serde::{Deserialize, Serialize};

use super::catalog::{Catalog, NeedleRecord, PatternRecord};
use crate::engine::algorithms::filter::{Filter, FilterBuilder, Shape, TableStore};
use crate::object::{Kind, KindSet, Object, View};
use crate::signature::{ByteSet, Target};

/// The objects that share their pattern sets, so that a Windows signature costs a text file nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Pe,
    Elf,
    /// Neither, though it starts like one or its start is not known.
    Lookalike,
    Other,
    Html,
    Text,
}

/// The magic numbers that conditions test often enough to be worth a class.
pub const PE_MAGIC: &[u8] = b"MZ";
pub const ELF_MAGIC: &[u8] = b"\x7fELF";

impl Class {
    pub const ALL: [Self; 6] = [Self::Pe, Self::Elf, Self::Lookalike, Self::Other, Self::Html, Self::Text];

    pub fn of(object: &Object, head: &[u8]) -> Self {
        let may_start = |magic: &[u8]| magic.iter().zip(head).all(|(a, b)| a == b);
        match (object.view, object.kind) {
            (View::Html, _) => Self::Html,
            (View::Text, _) => Self::Text,
            (View::Raw, Kind::Pe) => Self::Pe,
            (View::Raw, Kind::Elf) => Self::Elf,
            _ if may_start(PE_MAGIC) || may_start(ELF_MAGIC) => Self::Lookalike,
            _ => Self::Other,
        }
    }

    pub fn bit(self) -> u8 {
        1 << self as u8
    }

    pub fn overlaps(self, target: Target) -> bool {
        match self {
            Self::Pe => target.includes(Kind::Pe, View::Raw),
            Self::Elf => target.includes(Kind::Elf, View::Raw),
            Self::Lookalike | Self::Other => {
                let others = target.kinds.without(KindSet::of(&[Kind::Pe, Kind::Elf]));
                target.views.contains(View::Raw) && !others.is_empty()
            }
            Self::Html => target.views.contains(View::Html),
            Self::Text => target.views.contains(View::Text),
        }
    }
}

/// The part of an object to which a pattern's anchor confines it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zone {
    Anywhere,
    Head,
    Tail,
    Entry,
}

/// Many YARA rules apply only to small files, while most bytes are in large ones. So an object that is
/// expected to be past one of these sizes is searched without those rules' patterns.
pub const SIZE_STEPS: [u64; PatternRecord::HOT_PAST.len()] = [1 << 20, 8 << 20];

/// How far from its landmark a zone reaches.
pub const ZONE_REACH: u64 = 4096;

/// Most patterns at the head are magic numbers, and end long before the zone does. So the head has a set
/// for those that reach no further than each of these.
pub const HEAD_REACHES: [u64; 3] = [64, 512, ZONE_REACH];

/// The pattern sets of one class.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClassSets {
    /// The rarest segments of the rarest patterns: what every pass looks for.
    pub hot: PatternSetShape,
    /// By size step, what is left of `hot` past it, if that is much less.
    pub hot_past: [Option<PatternSetShape>; SIZE_STEPS.len()],
    /// All the rest, for a stream that cannot be read again.
    pub cold: PatternSetShape,
    pub heads: [PatternSetShape; HEAD_REACHES.len()],
    /// The segments of chained patterns at the head that are not hot, for a stream that cannot be read again.
    pub cold_head: PatternSetShape,
    pub tail: PatternSetShape,
    pub entry: PatternSetShape,
    /// The signatures that can match with no pattern present.
    pub untriggered: Vec<u32>,
}

impl ClassSets {
    /// The last size step that `size` is past and that has a set of its own.
    pub fn size_step(&self, size: u64) -> Option<usize> {
        (0..SIZE_STEPS.len()).rfind(|&step| size > SIZE_STEPS[step] && self.hot_past[step].is_some())
    }

    pub fn hot_at(&self, size_step: Option<usize>) -> &PatternSetShape {
        size_step.and_then(|step| self.hot_past[step].as_ref()).unwrap_or(&self.hot)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SegmentId {
    pub pattern: u32,
    pub segment: u16,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PatternSetShape {
    pub filter: Shape,
    /// Segments with no atom, whose automata see every byte.
    pub unfiltered: Vec<SegmentId>,
    /// Segments whose matches can start long before their needles, and the bytes in between.
    pub far: Vec<(SegmentId, ByteSet)>,
    /// For a zone, how far from the landmark its matches reach; 0 if it has no patterns.
    pub reach: u64,
}

#[derive(Clone, Copy)]
pub struct PatternSet<'a> {
    pub shape: &'a PatternSetShape,
    pub filter: Filter<'a>,
    /// No match in it ends after this.
    pub end: u64,
}

#[derive(Default)]
pub struct PatternSetBuilder {
    filter: FilterBuilder,
    shape: PatternSetShape,
}

impl PatternSetBuilder {
    /// For a set that will search only this many bytes.
    pub fn for_bytes(count: u64) -> Self {
        Self { filter: FilterBuilder::for_bytes(count), ..Self::default() }
    }

    /// Adds the segments of `pattern` whose needles are `wanted`.
    pub fn add(&mut self, catalog: &Catalog<'_>, pattern: u32, wanted: impl Fn(&NeedleRecord) -> bool) {
        let is_far =
            catalog.patterns.get(pattern as usize).is_some_and(|record| record.has(PatternRecord::FAR));
        let structure = if is_far { catalog.structure(pattern) } else { None };
        for (id, needle) in catalog.needles_of(pattern).filter(|(_, needle)| wanted(needle.record)) {
            let segment = SegmentId { pattern, segment: needle.record.segment };
            if !self.filter.add(id, &needle) {
                self.add_unfiltered(segment);
            } else if let Some(structure) = &structure
                && let Some(body) =
                    structure.segments.get(usize::from(segment.segment)).and_then(|s| s.body.as_ref())
                && body.approach.is_far()
                && self.shape.far.last().is_none_or(|last| last.0 != segment)
            {
                self.shape.far.push((segment, body.approach.alphabet));
            }
        }
    }

    pub fn add_unfiltered(&mut self, segment: SegmentId) {
        if self.shape.unfiltered.last() != Some(&segment) {
            self.shape.unfiltered.push(segment);
        }
    }

    pub fn reach_at_least(&mut self, reach: u64) {
        self.shape.reach = self.shape.reach.max(reach);
    }

    pub fn finish(self, store: &mut TableStore) -> PatternSetShape {
        PatternSetShape { filter: self.filter.finish(store), ..self.shape }
    }
}
