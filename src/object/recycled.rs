//! Large buffers that a thread keeps for its next objects. Fresh memory costs a page fault for every 4 KB,
//! which is more than normalising those bytes does.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut, RangeInclusive};

/// The allocator reuses smaller blocks well enough by itself.
const MIN_KEPT: usize = 64 << 10;

thread_local! {
    static SPARE: RefCell<Spare> = const { RefCell::new(Spare { buffers: Vec::new(), most_bytes: 0 }) };
}

struct Spare {
    /// By capacity.
    buffers: Vec<Vec<u8>>,
    most_bytes: usize,
}

/// A `Vec` that goes to the thread's spare buffers when it is dropped.
#[derive(Clone, Default)]
pub struct Recycled(Vec<u8>);

impl Recycled {
    /// Frees this thread's spare buffers, and has it keep up to so many bytes from now on. At first it keeps none.
    pub fn keep(most_bytes: usize) {
        SPARE.set(Spare { buffers: Vec::new(), most_bytes });
    }

    pub fn has_spare() -> bool {
        SPARE.with_borrow(|spare| !spare.buffers.is_empty())
    }

    /// An empty one, which is spare if one is at least that large and not many times larger.
    pub fn with_capacity(capacity: usize) -> Self {
        if capacity < MIN_KEPT {
            return Self(Vec::with_capacity(capacity));
        }
        // Round sizes fit more of the objects that follow.
        Self::spare(capacity..=capacity.saturating_mul(8))
            .unwrap_or_else(|| Self(Vec::with_capacity(capacity.next_power_of_two())))
    }

    /// Adds bytes. If they do not fit it moves to any spare buffer in which they do, since one that lay idle
    /// while this one grew would add to the peak.
    pub fn append(&mut self, bytes: &[u8]) {
        let length = self.len() + bytes.len();
        if length > self.capacity()
            && length >= MIN_KEPT
            && let Some(mut larger) = Self::spare(length..=usize::MAX)
        {
            larger.extend_from_slice(self);
            *self = larger;
        }
        self.extend_from_slice(bytes);
    }

    fn spare(capacities: RangeInclusive<usize>) -> Option<Self> {
        SPARE.with_borrow_mut(|Spare { buffers, .. }| {
            let index = buffers.iter().position(|buffer| capacities.contains(&buffer.capacity()))?;
            Some(Self(buffers.remove(index)))
        })
    }
}

impl Drop for Recycled {
    fn drop(&mut self) {
        if self.0.capacity() < MIN_KEPT {
            return;
        }
        // A thread that is ending has no more use for it.
        let _ = SPARE.try_with(|spare| spare.borrow_mut().add(std::mem::take(&mut self.0)));
    }
}

impl Spare {
    fn add(&mut self, mut buffer: Vec<u8>) {
        if self.buffers.iter().chain([&buffer]).map(Vec::capacity).sum::<usize>() <= self.most_bytes {
            buffer.clear();
            let index = self.buffers.partition_point(|other| other.capacity() < buffer.capacity());
            self.buffers.insert(index, buffer);
        }
    }
}

impl Deref for Recycled {
    type Target = Vec<u8>;

    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Recycled {
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_comes_back_empty_and_only_as_many_are_kept_as_were_asked_for() {
        drop(Recycled::with_capacity(MIN_KEPT));
        assert!(!Recycled::has_spare());
        Recycled::keep(3 * MIN_KEPT);
        let [mut kept, too_many] = [2 * MIN_KEPT; 2].map(Recycled::with_capacity);
        kept.push(1);
        let address = kept.as_ptr();
        drop((kept, too_many));
        let again = Recycled::with_capacity(MIN_KEPT + 1);
        assert_eq!((again.as_ptr(), again.len(), Recycled::has_spare()), (address, 0, false));
        drop(again);
        let mut growing = Recycled::default();
        [&[1][..], &[2; MIN_KEPT]].into_iter().for_each(|bytes| growing.append(bytes));
        assert_eq!((growing.as_ptr(), &growing[..2], growing.len()), (address, &[1, 2][..], MIN_KEPT + 1));
        drop(growing);
        Recycled::keep(0);
        assert!(!Recycled::has_spare());
    }
}
