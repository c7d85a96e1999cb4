//! The directories of a file system that are still to be read. None is read twice.

use std::collections::HashSet;
use std::hash::Hash;

use super::{Fault, Visitor};

/// Of a longer path the end is kept, since the file's own name says the most.
const MAX_PATH: usize = 2048;
/// What remembering one directory costs, apart from its path.
const OVERHEAD: u64 = 48;

/// `T` says where a directory lies.
pub(super) struct Directories<T> {
    pending: Vec<(Vec<u8>, T)>,
    seen: HashSet<T>,
    memory_left: u64,
}

impl<T: Copy + Eq + Hash> Directories<T> {
    pub fn new(path: &[u8], root: T, visitor: &dyn Visitor) -> Self {
        let memory_left = visitor.decoder_memory() / 4;
        Self { pending: vec![(path.to_vec(), root)], seen: HashSet::from([root]), memory_left }
    }

    pub fn contains(&self, place: T) -> bool {
        self.seen.contains(&place)
    }

    pub fn push(&mut self, path: Vec<u8>, place: T, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        if !self.seen.insert(place) {
            visitor.problem(Fault::Cycle);
            return Ok(());
        }
        self.memory_left = self.memory_left.checked_sub(OVERHEAD + path.len() as u64).ok_or(Fault::Memory)?;
        self.pending.push((path, place));
        Ok(())
    }

    /// Calls `read` on each directory, also those that it adds. Damage in one does not hide the others.
    pub fn read_each(
        mut self,
        visitor: &mut dyn Visitor,
        mut read: impl FnMut(&mut Self, &[u8], T, &mut dyn Visitor) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        while let Some((path, place)) = self.pending.pop() {
            self.memory_left += path.len() as u64;
            let first_new = self.pending.len();
            match read(&mut self, &path, place, visitor) {
                Err(fault @ (Fault::Damaged(_) | Fault::Unsupported(_))) => visitor.problem(fault),
                result => result?,
            }
            // Content mostly lies in the order of the names.
            self.pending[first_new..].reverse();
        }
        Ok(())
    }
}

/// The path of `name` in a directory; the root's path is empty.
pub(super) fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    let mut path = if directory.is_empty() { name.to_vec() } else { [directory, b"/", name].concat() };
    path.drain(..path.len().saturating_sub(MAX_PATH));
    path
}
