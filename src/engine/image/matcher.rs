//! A pattern unpacked from the catalog, on the first occasion that something hits it.

use std::sync::OnceLock;

use super::catalog::{Approach, Catalog, NO_BLOB, PatternRecord};
use crate::engine::algorithms::automaton::{Automaton, Length, Program, ShiftAnd, check_shape};
use crate::engine::algorithms::required::RequiredParts;
use crate::engine::limits::{MAX_PATTERN_STATES, MAX_SHARED_STARTS};
use crate::matcher::kmp::Kmp;
use crate::signature::{Anchor, Node};

pub struct PatternMatcher {
    pub record: PatternRecord,
    pub anchor: Option<Anchor>,
    pub segments: Vec<SegmentMatcher>,
    /// How many bytes past a match must be seen before it is certain.
    pub lag: u64,
    pub max_length: Option<u64>,
    /// Whether two matches can have the same start.
    pub repeats_starts: bool,
}

pub struct SegmentMatcher {
    shape: SegmentShape,
    /// The gap to the next segment; none at the end of a form.
    pub gap: Option<Length>,
    pub required: RequiredParts,
    automaton: OnceLock<Automaton>,
}

enum SegmentShape {
    Fixed { values: Box<[u8]>, masks: Box<[u8]> },
    General(Node, Approach),
}

impl PatternMatcher {
    /// None only if the image is damaged.
    pub fn new(catalog: &Catalog<'_>, pattern: u32) -> Option<Self> {
        let structure = catalog.structure(pattern)?;
        let mut needles = catalog.needles_of(pattern).map(|(_, needle)| needle);
        let mut segments = Vec::with_capacity(structure.segments.len());
        for (index, segment) in structure.segments.into_iter().enumerate() {
            let needle = needles.find(|needle| usize::from(needle.record.segment) == index)?;
            let shape = match segment.body {
                Some(body)
                    if check_shape(&body.node, 0).is_err()
                        || Program::size(&body.node) > MAX_PATTERN_STATES =>
                {
                    return None;
                }
                Some(body) => SegmentShape::General(body.node, body.approach),
                None => SegmentShape::Fixed { values: needle.values.into(), masks: needle.masks.into() },
            };
            let required = match &shape {
                SegmentShape::General(node, _) => RequiredParts::of(node),
                SegmentShape::Fixed { .. } => RequiredParts::default(),
            };
            segments.push(SegmentMatcher { shape, gap: segment.gap, required, automaton: OnceLock::new() });
        }
        if segments.last()?.gap.is_some() || segments.iter().any(|segment| segment.lengths().0 == 0) {
            return None;
        }
        let longest = |form: &[SegmentMatcher]| {
            form.iter().try_fold(0u64, |sum, segment| {
                sum.checked_add(segment.lengths().1?)?
                    .checked_add(segment.gap.map_or(Some(0), |gap| gap.max)?)
            })
        };
        let mut forms = segments.split_inclusive(|segment| segment.gap.is_none());
        let max_length = forms.try_fold(0, |most, form| Some(longest(form)?.max(most)));
        Some(Self {
            record: *catalog.patterns.get(pattern as usize)?,
            anchor: structure.anchor,
            lag: segments.iter().map(SegmentMatcher::lookahead).max().unwrap_or(0),
            repeats_starts: segments.len() > 1 || Some(segments[0].lengths().0) != max_length,
            max_length,
            segments,
        })
    }

    /// The count past which no condition cares.
    pub fn need(&self) -> u64 {
        if self.record.need == u32::MAX { u64::MAX } else { self.record.need.into() }
    }

    /// How many bytes it takes to be certain of a match that ends at `end`; `u64::MAX` for all.
    pub fn certain_at(&self, end: u64) -> u64 {
        if self.record.has(PatternRecord::LATE) { u64::MAX } else { end + self.lag }
    }

    /// Whether it is one needle that may be anywhere, and its first match is all that counts.
    pub fn is_plain_and_wanted_once(&self) -> bool {
        self.record.structure == NO_BLOB && self.segments.len() == 1 && self.record.need == 1
    }

    pub fn counts_ends(&self) -> bool {
        self.record.has(PatternRecord::COUNTS_ENDS)
    }

    /// How many starts an automaton state has to tell apart.
    pub fn keep(&self) -> usize {
        if self.counts_ends() { 1 } else { (self.record.need as usize).clamp(1, MAX_SHARED_STARTS) }
    }
}

impl SegmentMatcher {
    pub fn lengths(&self) -> (u64, Option<u64>) {
        match &self.shape {
            SegmentShape::Fixed { values, .. } => (values.len() as u64, Some(values.len() as u64)),
            SegmentShape::General(node, _) => node.lengths(),
        }
    }

    /// Its length, if it is one needle and nothing else.
    #[inline]
    pub fn fixed_length(&self) -> Option<u64> {
        match &self.shape {
            SegmentShape::Fixed { values, .. } => Some(values.len() as u64),
            SegmentShape::General(..) => None,
        }
    }

    #[inline]
    pub fn approach(&self) -> Option<&Approach> {
        match &self.shape {
            SegmentShape::Fixed { .. } => None,
            SegmentShape::General(_, approach) => Some(approach),
        }
    }

    pub fn automaton(&self) -> &Automaton {
        self.automaton.get_or_init(|| match &self.shape {
            SegmentShape::Fixed { values, masks } if masks.is_empty() => {
                Automaton::Literal(Kmp::new(values), values.len() as u64)
            }
            SegmentShape::Fixed { values, masks } => {
                Automaton::Masked(ShiftAnd::new(values, masks), values.len() as u64)
            }
            SegmentShape::General(node, _) => Automaton::General(Program::new(node), node.lengths().1),
        })
    }

    fn lookahead(&self) -> u64 {
        fn of(node: &Node) -> usize {
            match node {
                Node::Look(look) if look.ahead => look.bytes.len(),
                Node::Concat(nodes) | Node::Alternation(nodes) => nodes.iter().map(of).max().unwrap_or(0),
                Node::Repeat { node, .. } => of(node),
                _ => 0,
            }
        }
        match &self.shape {
            SegmentShape::Fixed { .. } => 0,
            SegmentShape::General(node, _) => of(node) as u64,
        }
    }
}
