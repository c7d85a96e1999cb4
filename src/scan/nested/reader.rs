//! Reads an object once. Every byte goes to its scan, whether a container reader pulls it or not.

use std::cell::{Cell, RefCell};
use std::io::{self, BufRead, Read};

use super::context::Context;
use crate::formats::content::HEAD_BYTES;
use crate::object::ReadBuffer;
use crate::scan::ScanOptions;
use crate::scan::matching::object_scan::ObjectScan;
use crate::scan::matching::source::stopped;

/// A larger chunk size than this would only take memory.
const MAX_BUFFER: usize = 16 << 20;
/// How many buffers a thread keeps for its next objects.
const SPARE_BUFFERS: usize = 4;

thread_local! {
    static SPARE: RefCell<Vec<ReadBuffer>> = const { RefCell::new(Vec::new()) };
}

/// What a pipe's reader interrupts with when its writer keeps it waiting. Matching has time to catch up then.
#[derive(Debug, thiserror::Error)]
#[error("the writer has stalled")]
pub struct Stalled;

/// Why no more is read.
pub enum End {
    /// The object has no more.
    Reached,
    /// The rest cannot change the report.
    Settled,
    Failed(io::Error),
}

/// A reader, and its latest bytes.
pub struct Chunks<'a> {
    reader: &'a mut dyn Read,
    buffer: ReadBuffer,
    filled: usize,
    pub end: Option<End>,
    has_stalled: bool,
}

impl<'a> Chunks<'a> {
    pub fn new(reader: &'a mut dyn Read, chunk_size: usize) -> Self {
        let length = chunk_size.clamp(ScanOptions::DEFAULT_CHUNK_SIZE, MAX_BUFFER).max(HEAD_BYTES);
        let buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default().with_length(length);
        Self { reader, buffer, filled: 0, end: None, has_stalled: false }
    }

    pub fn latest(&self) -> &[u8] {
        &self.buffer[..self.filled]
    }

    /// Replaces the latest bytes with at least `least` new ones, or a full buffer, or all that are
    /// left. There may be none if the reader has [`Stalled`].
    pub fn advance(&mut self, least: usize) {
        self.filled = 0;
        while self.end.is_none() && self.filled < least.min(self.buffer.len()) {
            match self.reader.read(&mut self.buffer[self.filled..]) {
                Ok(0) => self.end = Some(End::Reached),
                Ok(count) => self.filled += count,
                Err(error) if error.get_ref().is_some_and(|inner| inner.is::<Stalled>()) => {
                    return self.has_stalled = true;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => self.end = Some(End::Failed(error)),
            }
        }
    }
}

impl Drop for Chunks<'_> {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| {
            if spare.len() < SPARE_BUFFERS {
                spare.push(std::mem::take(&mut self.buffer));
            }
        });
    }
}

/// An object being read.
pub struct Input<'a, 'c> {
    context: &'a Context<'c>,
    pub chunks: Chunks<'a>,
    pub scan: ObjectScan,
    /// Set once a reader has been given an error from here.
    failed: &'a Cell<bool>,
    is_root: bool,
    consumed: usize,
    announced: usize,
}

impl<'a, 'c> Input<'a, 'c> {
    /// `chunks` has the object's first bytes, and `scan` has not been fed them.
    pub fn new(
        context: &'a Context<'c>,
        chunks: Chunks<'a>,
        scan: ObjectScan,
        failed: &'a Cell<bool>,
        is_root: bool,
    ) -> Self {
        let mut input = Self { context, chunks, scan, failed, is_root, consumed: 0, announced: 0 };
        input.feed_latest();
        input
    }

    /// Reads what no container reader wanted, as far as it can still change the report.
    pub fn drain(&mut self) {
        let largest_allowed = self.context.scanner.database().largest_allowed_file();
        while self.chunks.end.is_none() {
            // A detection in a member stands unless the whole object turns out to be allow-listed.
            if self.context.has_enough() && largest_allowed.is_none_or(|size| size < self.scan.position()) {
                self.chunks.end = Some(End::Settled);
            } else {
                self.advance();
            }
        }
    }

    fn advance(&mut self) {
        if self.context.scanner.is_cancelled() {
            self.chunks.end = Some(End::Failed(stopped()));
        }
        self.chunks.advance(1);
        self.consumed = 0;
        self.feed_latest();
    }

    fn feed_latest(&mut self) {
        let context = self.context;
        self.scan.feed(context.scanner, self.chunks.latest());
        // A pipe's reader also gives up by itself, on a match that it saw before the type was known.
        let has_failed = self.is_root && matches!(self.chunks.end, Some(End::Failed(_)));
        if std::mem::take(&mut self.chunks.has_stalled) || has_failed && !context.scanner.is_cancelled() {
            self.scan.go_live(context.scanner);
        }
        if self.is_root {
            context.meter.root_has_size(self.scan.position());
            context
                .helpers
                .iter()
                .for_each(|helpers| helpers.file_grew(&self.scan, self.chunks.latest().len()));
        } else if let Some(helpers) = &context.helpers {
            helpers.member_grew(&mut self.scan, self.chunks.latest().len());
        }
        let certain = self.scan.certain_count();
        if context.scanner.options().all_matches {
            if self.is_root && certain > self.announced {
                self.announced = certain;
                context.announce(&self.scan.certain());
            }
        } else if self.chunks.end.is_none() && self.scan.is_settled() {
            self.chunks.end = Some(End::Settled);
        } else if self.is_root {
            context.has_fallback.set(certain > 0);
        }
    }
}

impl BufRead for Input<'_, '_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.chunks.filled && self.chunks.end.is_none() {
            if !self.context.meter.may_go_on() {
                return Err(stopped());
            }
            self.advance();
        }
        let rest = &self.chunks.latest()[self.consumed..];
        if rest.is_empty() && !matches!(self.chunks.end, Some(End::Reached)) {
            self.failed.set(true);
            return Err(stopped());
        }
        Ok(rest)
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
        if self.is_root {
            self.context.meter.root_used(count);
        }
    }
}

impl Read for Input<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
