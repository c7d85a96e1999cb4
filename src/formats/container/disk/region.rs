//! Stretches of an image put end to end: a virtual disk, a partition, a directory or a file.

use std::cell::Cell;
use std::hash::Hash;
use std::io::{self, Read};

use crate::formats::container::Fault;
use crate::object::Source;

/// The tables and directories of an image may be read this many times its size, and a little more.
const MAX_REREADING: u64 = 4;
const LEAST_BUDGET: u64 = 64 << 20;
/// What a read or an extent costs, counted in bytes, and how much cheaper zeros are.
const STEP_COST: u64 = 64;
const ZEROS_PER_BYTE: u64 = 8;
const MAX_EXTENTS: usize = 1 << 20;

/// The file that holds the disk.
pub struct Image<'a> {
    source: &'a dyn Source,
    budget: Cell<u64>,
}

impl<'a> Image<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        let budget = source.size().saturating_mul(MAX_REREADING).saturating_add(LEAST_BUDGET);
        Self { source, budget: Cell::new(budget) }
    }

    pub fn whole(&'a self) -> Region<'a> {
        let size = self.source.size();
        Region { image: self, extents: vec![Extent { start: 0, at: 0, length: size }], size, is_cut: false }
    }

    fn spend(&self, cost: u64) -> Result<(), Fault> {
        let left = self.budget.get().checked_sub(cost);
        self.budget.set(left.unwrap_or(0));
        left.map(drop).ok_or(Fault::Overlap)
    }
}

/// `length` bytes from `start` in a region, which lie `at` this offset in the image.
#[derive(Clone, Copy, Hash)]
struct Extent {
    start: u64,
    at: u64,
    length: u64,
}

/// What no extent covers is a hole, and reads as zeros.
#[derive(Clone)]
pub struct Region<'a> {
    image: &'a Image<'a>,
    extents: Vec<Extent>,
    size: u64,
    /// Whether more was to follow, from beyond the end of the image or the partition.
    is_cut: bool,
}

impl<'a> Region<'a> {
    /// An empty region of the same image.
    pub fn empty(&self) -> Self {
        Self { image: self.image, extents: Vec::new(), size: 0, is_cut: false }
    }

    pub fn slice(&self, start: u64, length: u64) -> Result<Self, Fault> {
        let mut slice = self.empty();
        slice.append(self, start, length).map(|()| slice)
    }

    /// Adds `length` bytes of `other`, from `start`, or as many as it has.
    pub fn append(&mut self, other: &Self, start: u64, length: u64) -> Result<(), Fault> {
        self.image.spend(STEP_COST / 8)?;
        if self.is_cut {
            return Ok(());
        }
        let available = other.size.saturating_sub(start).min(length).min(u64::MAX - self.size);
        let end = start + available;
        for extent in other.extents_from(start).iter().take_while(|extent| extent.start < end) {
            let (from, to) = (extent.start.max(start), (extent.start + extent.length).min(end));
            let at = extent.at + (from - extent.start);
            self.push(Extent { start: self.size + (from - start), at, length: to - from })?;
        }
        (self.size, self.is_cut) = (self.size + available, available < length);
        Ok(())
    }

    fn push(&mut self, extent: Extent) -> Result<(), Fault> {
        match self.extents.last_mut() {
            _ if extent.length == 0 => {}
            Some(last) if (last.start + last.length, last.at + last.length) == (extent.start, extent.at) => {
                last.length += extent.length
            }
            _ => {
                self.image.spend(STEP_COST)?;
                self.extents.push(extent);
            }
        }
        if self.extents.len() > MAX_EXTENTS { Err(Fault::Memory) } else { Ok(()) }
    }

    pub fn append_hole(&mut self, length: u64) {
        if !self.is_cut {
            self.size = self.size.saturating_add(length);
        }
    }

    fn extents_from(&self, offset: u64) -> &[Extent] {
        &self.extents[self.extents.partition_point(|extent| extent.start + extent.length <= offset)..]
    }

    /// How many of its bytes lie in the image.
    pub fn stored(&self) -> u64 {
        self.extents.iter().fold(0, |sum, extent| sum.saturating_add(extent.length))
    }

    /// Where its first stored byte lies in the image.
    pub fn first_offset(&self) -> Option<u64> {
        self.extents.first().map(|extent| extent.at)
    }

    /// What is equal for two regions with the same bytes of the image.
    pub fn identity(&self) -> impl Hash {
        (self.size, self.is_cut, &self.extents)
    }

    /// The same bytes without the hole at the end, and without any if the others pass `max_holes` bytes.
    pub fn compacted(mut self, max_holes: u64) -> Self {
        let end = self.extents.last().map_or(0, |last| last.start + last.length);
        (self.size, self.is_cut) = (end, false);
        if end - self.stored() > max_holes {
            self.size = 0;
            for extent in &mut self.extents {
                extent.start = self.size;
                self.size += extent.length;
            }
        }
        self
    }

    /// Exactly `length` bytes of a table or a header.
    pub fn bytes(&self, start: u64, length: usize) -> Result<Vec<u8>, Fault> {
        let bytes = crate::object::read_range(self, start, length)?;
        if bytes.len() < length { Err(Fault::truncated()) } else { Ok(bytes) }
    }

    /// Its bytes as a file's content, which the budget for tables does not count.
    pub fn content(&self) -> impl Read {
        Content { region: self, position: 0 }
    }

    /// Reads within one extent or hole, and says how much and whether it was a hole.
    fn read_once(&self, offset: u64, buffer: &mut [u8]) -> io::Result<(usize, bool)> {
        let up_to = |end: u64| end.saturating_sub(offset).min(buffer.len() as u64) as usize;
        match self.extents_from(offset).first() {
            Some(extent) if extent.start <= offset => {
                let count = up_to(extent.start + extent.length);
                if self.image.source.read_at(extent.at + (offset - extent.start), &mut buffer[..count])?
                    < count
                {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                Ok((count, false))
            }
            next => {
                let count = up_to(next.map_or(self.size, |extent| extent.start));
                buffer[..count].fill(0);
                Ok((count, true))
            }
        }
    }
}

impl Source for Region<'_> {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while let (count @ 1.., is_hole) = self.read_once(offset + filled as u64, &mut buffer[filled..])? {
            self.image.spend(STEP_COST + count as u64 / if is_hole { ZEROS_PER_BYTE } else { 1 })?;
            filled += count;
        }
        Ok(filled)
    }
}

struct Content<'r, 'a> {
    region: &'r Region<'a>,
    position: u64,
}

impl Read for Content<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position == self.region.size && self.region.is_cut {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (count, _) = self.region.read_once(self.position, buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}
