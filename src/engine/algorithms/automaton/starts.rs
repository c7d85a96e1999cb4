//! Where the partial matches that share one automaton state began.

use std::sync::Arc;

/// The earliest few start offsets of partial matches that have the same future.
///
/// A pattern that only has to be present keeps one. One that must occur `n` times keeps `n`:
/// if that many share a state, any match through it is enough, so the rest are never missed.
#[derive(Clone, Debug)]
pub enum Starts {
    One(u64),
    /// Two or more, ascending.
    Many(Arc<Vec<u64>>),
}

impl Starts {
    pub fn as_slice(&self) -> &[u64] {
        match self {
            Self::One(start) => std::slice::from_ref(start),
            Self::Many(starts) => starts,
        }
    }

    /// Whether both are known to be equal without reading them.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::One(a), Self::One(b)) => a == b,
            (Self::Many(a), Self::Many(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// Keeps the `keep` earliest of both sets, and says whether that changed this one.
    #[inline]
    pub fn absorb(&mut self, other: &Self, keep: usize) -> bool {
        if let (Self::One(mine), Self::One(theirs), 1) = (&mut *self, other, keep) {
            let earlier = theirs < mine;
            *mine = (*mine).min(*theirs);
            return earlier;
        }
        !self.is_same(other) && self.merge(other, keep)
    }

    fn merge(&mut self, other: &Self, keep: usize) -> bool {
        let (mine, theirs) = (self.as_slice(), other.as_slice());
        if mine.last() < theirs.first() {
            let room = keep.saturating_sub(mine.len()).min(theirs.len());
            match self {
                _ if room == 0 => return false,
                Self::Many(starts) => Arc::make_mut(starts).extend(&theirs[..room]),
                Self::One(start) => *self = Self::Many(Arc::new([&[*start], &theirs[..room]].concat())),
            }
            return true;
        }
        if theirs.len() >= keep && theirs.last() < mine.first() {
            *self = other.clone();
            return true;
        }
        let mut both = [mine, theirs].concat();
        both.sort();
        both.dedup();
        both.truncate(keep);
        let changed = both != mine;
        if changed {
            *self = Self::Many(Arc::new(both));
        }
        changed
    }
}
