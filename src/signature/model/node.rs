//! The one representation of text, hex and regular-expression patterns.

use serde::{Deserialize, Serialize};

use super::ByteSet;

/// A regular expression over bytes.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Node {
    /// These bytes.
    Literal(Vec<u8>),
    /// One byte of the set.
    Class(ByteSet),
    /// Each in turn.
    Concat(Vec<Node>),
    /// Any one of them.
    Alternation(Vec<Node>),
    /// `node`, from `min` to `max` times. Repeats of one class cost the same at any size.
    Repeat {
        /// What repeats.
        node: Box<Node>,
        /// The fewest times.
        min: u64,
        /// The most times, if there is a most.
        max: Option<u64>,
    },
    /// A test of the bytes beside a position, consuming none.
    Look(Look),
}

/// A test of the few bytes before or after a position.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Look {
    /// Whether the bytes start at the position rather than end there.
    pub ahead: bool,
    /// Whether the test passes when the bytes are *not* there, as at the object's edges.
    pub negated: bool,
    /// The bytes in stream order: at most [`Look::MAX_BYTES`].
    pub bytes: Vec<ByteSet>,
}

impl Look {
    /// The most bytes that one test may read.
    pub const MAX_BYTES: usize = 4;
}

impl Node {
    /// From `min` to `max` bytes of any value.
    pub fn gap(min: u64, max: Option<u64>) -> Self {
        Self::Class(ByteSet::ANY).repeated(min, max)
    }

    /// This, from `min` to `max` times.
    pub fn repeated(self, min: u64, max: Option<u64>) -> Self {
        Self::Repeat { node: Box::new(self), min, max }
    }

    /// Passes where `bytes` do (or with `negated`, do not) come just before.
    pub fn behind(bytes: Vec<ByteSet>, negated: bool) -> Self {
        Self::Look(Look { ahead: false, negated, bytes })
    }

    /// Passes where `bytes` do (or with `negated`, do not) come next.
    pub fn ahead(bytes: Vec<ByteSet>, negated: bool) -> Self {
        Self::Look(Look { ahead: true, negated, bytes })
    }

    /// The object's start.
    pub fn start() -> Self {
        Self::behind(vec![ByteSet::ANY], true)
    }

    /// The object's end.
    pub fn end() -> Self {
        Self::ahead(vec![ByteSet::ANY], true)
    }

    /// `\b`, or with `negated`, `\B`.
    pub fn word_boundary(negated: bool) -> Self {
        let word = || vec![ByteSet::from_fn(|byte| byte.is_ascii_alphanumeric() || byte == b'_')];
        let side = |after_word: bool| {
            Self::Concat(vec![Self::behind(word(), !after_word), Self::ahead(word(), after_word != negated)])
        };
        Self::Alternation(vec![side(true), side(false)])
    }

    /// Any string as long as `strings` (which are equally long) that is none of them.
    pub fn none_of(strings: &[&[u8]]) -> Self {
        let length = strings.first().map_or(0, |string| string.len());
        let mut branches = Vec::new();
        for depth in 0..length {
            let mut prefixes: Vec<_> = strings.iter().filter_map(|string| string.get(..depth)).collect();
            prefixes.sort_unstable();
            prefixes.dedup();
            for prefix in prefixes {
                let taken: ByteSet =
                    strings.iter().filter_map(|s| s.strip_prefix(prefix)?.first().copied()).collect();
                let rest = (length - depth - 1) as u64;
                branches.push(Self::Concat(vec![
                    Self::Literal(prefix.to_vec()),
                    Self::Class(taken.complement()),
                    Self::gap(rest, Some(rest)),
                ]));
            }
        }
        Self::Alternation(branches)
    }

    /// This, with ASCII letters in either case.
    pub fn ignoring_case(self) -> Self {
        self.map_leaves(&|leaf| match leaf {
            Self::Literal(bytes) => {
                Self::Concat(bytes.iter().map(|&b| Self::Class(ByteSet::single(b).ignoring_case())).collect())
            }
            Self::Class(set) => Self::Class(set.ignoring_case()),
            other => other,
        })
    }

    /// This, with a zero after each byte, as in UTF-16LE.
    pub fn widened(self) -> Self {
        self.map_leaves(&|leaf| match leaf {
            Self::Literal(bytes) => Self::Literal(bytes.iter().flat_map(|&byte| [byte, 0]).collect()),
            Self::Class(_) => Self::Concat(vec![leaf, Self::Literal(vec![0])]),
            // A test for the object's edge is the same in any encoding.
            Self::Look(look) if look.bytes != [ByteSet::ANY] => Self::Look(Look {
                bytes: look.bytes.iter().flat_map(|&set| [set, ByteSet::single(0)]).collect(),
                ..look
            }),
            other => other,
        })
    }

    /// This, with no letter or digit on either side. Apply it before [`Node::widened`].
    pub fn fullword(self) -> Self {
        let letter = || vec![ByteSet::from_fn(|byte| byte.is_ascii_alphanumeric())];
        Self::Concat(vec![Self::behind(letter(), true), self, Self::ahead(letter(), true)])
    }

    /// This, with `change` applied to each literal, class and look.
    pub fn map_leaves(self, change: &dyn Fn(Self) -> Self) -> Self {
        let each = |nodes: Vec<Self>| nodes.into_iter().map(|node| node.map_leaves(change)).collect();
        match self {
            Self::Concat(nodes) => Self::Concat(each(nodes)),
            Self::Alternation(nodes) => Self::Alternation(each(nodes)),
            Self::Repeat { node, min, max } => node.map_leaves(change).repeated(min, max),
            leaf => change(leaf),
        }
    }

    /// The length of the shortest match and, if there is one, of the longest.
    pub fn lengths(&self) -> (u64, Option<u64>) {
        match self {
            Self::Literal(bytes) => (bytes.len() as u64, Some(bytes.len() as u64)),
            Self::Class(_) => (1, Some(1)),
            Self::Look(_) => (0, Some(0)),
            Self::Concat(nodes) => Self::total_lengths(nodes),
            Self::Alternation(nodes) => nodes
                .iter()
                .map(Self::lengths)
                .reduce(|a, b| (a.0.min(b.0), a.1.zip(b.1).map(|(a, b)| a.max(b))))
                .unwrap_or((0, Some(0))),
            Self::Repeat { node, min, max } => {
                let (shortest, longest) = node.lengths();
                (shortest.saturating_mul(*min), longest.zip(*max).and_then(|(a, b)| a.checked_mul(b)))
            }
        }
    }

    /// [`Node::lengths`] of `nodes` in turn.
    pub fn total_lengths(nodes: &[Self]) -> (u64, Option<u64>) {
        nodes.iter().map(Self::lengths).fold((0, Some(0)), |a, b| {
            (a.0.saturating_add(b.0), a.1.zip(b.1).and_then(|(a, b)| a.checked_add(b)))
        })
    }
}
