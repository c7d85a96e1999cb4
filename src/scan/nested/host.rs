//! The bytes of an object after its pass, as its readers get them.

use std::cell::Cell;
use std::io;
use std::ops::Range;

use super::context::Context;
use super::coverage::Coverage;
use crate::object::Source;
use crate::scan::matching::source::{available, stopped};

/// A range of an object. Reading it counts towards the limits, and stops when they are reached.
#[derive(Clone, Copy)]
pub struct HostRange<'a, 'c> {
    pub context: &'a Context<'c>,
    pub source: &'a dyn Source,
    pub start: u64,
    pub end: u64,
    pub is_root: bool,
    /// Present if the search has found sites in the object.
    pub coverage: Option<&'a Coverage>,
    /// Set once a read has reached the end.
    pub met_end: &'a Cell<bool>,
}

impl Source for HostRange<'_, '_> {
    fn size(&self) -> u64 {
        self.end.saturating_sub(self.start)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.read_ahead(offset, buffer)?;
        self.mark_used(offset..offset + count as u64);
        Ok(count)
    }

    fn read_ahead(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        if self.context.scanner.is_cancelled() || !self.context.meter.may_go_on() {
            return Err(stopped());
        }
        let count = match available(self.size(), offset, buffer) {
            0 => 0,
            count => self.source.read_at(self.start + offset, &mut buffer[..count])?,
        };
        self.met_end.set(self.met_end.get() || count < buffer.len() || offset + count as u64 == self.size());
        if self.is_root {
            self.context.meter.root_used(count);
        }
        Ok(count)
    }

    fn mark_used(&self, range: Range<u64>) {
        if let Some(coverage) = self.coverage.filter(|_| range.start < range.end.min(self.size())) {
            coverage.mark(self.start + range.start..self.start + range.end.min(self.size()));
        }
    }
}

/// Reads the range from its start, which moves on.
impl io::Read for HostRange<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_at(0, buffer).inspect(|&count| self.start += count as u64)
    }
}
