//! A sparse copy of an object. What is not copied reads as zeros and takes no memory.

use std::ops::Range;

use memmap2::{MmapMut, MmapOptions};

use super::{Result, within_cap};
use crate::engine::rules::expr::content::read_exactly;
use crate::object::{Source, Unexamined};
use crate::signature::expr::Module;

pub struct Excerpt {
    bytes: MmapMut,
    module: Module,
    copied: u64,
}

impl Excerpt {
    pub fn blank(length: u64, module: Module) -> Result<Self> {
        let length = usize::try_from(length).unwrap_or(usize::MAX);
        let bytes = MmapOptions::new().len(length).no_reserve_swap().map_anon();
        let bytes = bytes
            .map_err(|error| Unexamined(format!("no memory for the `{}` module: {error}", module.name())))?;
        Ok(Self { bytes, module, copied: 0 })
    }

    pub fn whole(source: &dyn Source, module: Module) -> Result<Self> {
        let mut excerpt = Self::blank(source.size(), module)?;
        excerpt.keep(source, 0..source.size())?;
        Ok(excerpt)
    }

    /// Copies as much of `range` as there is, to the same place.
    pub fn keep(&mut self, source: &dyn Source, range: Range<u64>) -> Result<()> {
        self.copy(source, range.clone(), range.start)
    }

    /// Copies as much of `range` as there is and as fits, to `to`.
    pub fn copy(&mut self, source: &dyn Source, range: Range<u64>, to: u64) -> Result<()> {
        let room = (self.bytes.len() as u64).saturating_sub(to);
        let length = range.end.min(source.size()).saturating_sub(range.start).min(room);
        if length == 0 {
            return Ok(());
        }
        self.copied += length;
        within_cap(self.module, self.copied)?;
        read_exactly(source, range.start, &mut self.bytes[to as usize..][..length as usize])
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    /// Overwrites bytes, if they are inside.
    pub fn put(&mut self, at: u64, bytes: &[u8]) {
        let place = usize::try_from(at).ok().and_then(|at| self.bytes.get_mut(at..)?.get_mut(..bytes.len()));
        place.into_iter().for_each(|place| place.copy_from_slice(bytes));
    }
}
