//! Keeps a stream's bytes for reading again: in memory, then in an unlinked temporary file.
//!
//! A spool starts out keeping everything. Once that is no longer wanted or possible it is
//! narrowed to the stream's first and last bytes, and reading any others is an error.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::source::available;
use crate::object::{Recycled, Source, read_range};
use crate::os::host;
use crate::scan::{Cause, Limit, ScanOptions};

/// The most that a spool keeps in memory if that gains no speed in matching. A daemon has one for each upload.
const NEEDED_IN_MEMORY: u64 = 4 << 20;
/// The most that one spool keeps in memory.
pub const IN_MEMORY: u64 = 16 << 20;
/// The most that the spools of one scan keep in memory together.
const ALL_IN_MEMORY: u64 = 2 * IN_MEMORY;
/// How many full spools one scan may have on disk: an archive, its member and two views.
const SPOOLS_ON_DISK: u64 = 4;
/// How much any spool may hold in memory, and how much is written at a time.
const WRITE_SIZE: usize = 256 << 10;

/// The memory and disk that the spools of one scan share.
pub struct Store {
    max_spool: u64,
    directory: Option<PathBuf>,
    memory: AtomicU64,
    disk: AtomicU64,
}

impl Store {
    pub fn new(options: &ScanOptions) -> Arc<Self> {
        Arc::new(Self {
            max_spool: options.limits.max_spool,
            directory: options.spool_dir.clone(),
            memory: AtomicU64::new(0),
            disk: AtomicU64::new(0),
        })
    }
}

/// One spool's part of a [`Store`].
struct Share {
    store: Arc<Store>,
    memory: u64,
    disk: u64,
}

impl Share {
    fn set_memory(&mut self, bytes: u64) -> bool {
        resize(&self.store.memory, &mut self.memory, bytes, ALL_IN_MEMORY)
    }

    fn set_disk(&mut self, bytes: u64) -> bool {
        resize(&self.store.disk, &mut self.disk, bytes, self.store.max_spool.saturating_mul(SPOOLS_ON_DISK))
    }
}

/// Changes one part of `total`, unless that would take the total past `most`.
fn resize(total: &AtomicU64, part: &mut u64, wanted: u64, most: u64) -> bool {
    let with_change = |total: u64| Some(total - *part + wanted).filter(|&new| new <= most);
    let changed = total.fetch_update(Ordering::Relaxed, Ordering::Relaxed, with_change).is_ok();
    if changed {
        *part = wanted;
    }
    changed
}

/// A copy is only made to finish a stream early, and takes no share of its own.
impl Clone for Share {
    fn clone(&self) -> Self {
        Self { store: self.store.clone(), memory: 0, disk: 0 }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set_memory(0);
        self.set_disk(0);
    }
}

/// Which bytes of a stream to keep.
#[derive(Clone, Copy, Default)]
pub struct Keep {
    /// How many first bytes are needed, on disk if they must be.
    pub head: u64,
    /// How many first bytes are worth keeping as long as they fit in memory.
    pub if_cheap: u64,
    /// How many last bytes are needed.
    pub tail: u64,
    /// Whether part of the head is of use if the whole cannot be had.
    pub partial_head: bool,
}

#[derive(Clone)]
pub struct Spool {
    keep: Keep,
    share: Share,
    /// The head is the file's first `written` bytes, followed by `buffer`.
    file: Option<Arc<File>>,
    written: u64,
    buffer: Recycled,
    /// The last bytes, once the spool is narrowed.
    tail: Option<Vec<u8>>,
    size: u64,
    shortfall: Option<Cause>,
}

impl Spool {
    pub fn new(store: &Arc<Store>, keep: Keep) -> Self {
        Self {
            keep: Keep { tail: keep.tail.min(IN_MEMORY), ..keep },
            share: Share { store: store.clone(), memory: 0, disk: 0 },
            file: None,
            written: 0,
            buffer: Recycled::default(),
            tail: None,
            size: 0,
            shortfall: None,
        }
    }

    /// Makes room for so many bytes in a spool that is still empty, if they will be kept in memory.
    pub fn expect(&mut self, size: u64) {
        if size <= self.keep.if_cheap {
            self.buffer = Recycled::with_capacity(size as usize);
        }
    }

    /// How many of the first bytes are kept.
    pub fn kept(&self) -> u64 {
        self.written + self.buffer.len() as u64
    }

    /// What [`Source::as_slice`] gives, if it gives anything.
    pub fn into_buffer(self) -> Recycled {
        self.buffer
    }

    /// Why less was kept than is needed.
    pub fn shortfall(&self) -> Option<&Cause> {
        self.shortfall.as_ref()
    }

    /// Adds the stream's next bytes.
    pub fn push(&mut self, bytes: &[u8]) {
        let taken = if self.tail.is_none() { self.extend_head(bytes) } else { 0 };
        if taken == bytes.len() {
            return;
        }
        if self.tail.is_none() {
            self.narrow();
        }
        let (rest, wanted) = (&bytes[taken..], self.keep.tail as usize);
        self.size += rest.len() as u64;
        let tail = self.tail.get_or_insert_default();
        if rest.len() >= wanted {
            tail.clear();
        } else if tail.len() > 2 * wanted {
            tail.drain(..tail.len() - wanted);
        }
        tail.extend_from_slice(&rest[rest.len().saturating_sub(wanted)..]);
    }

    /// Adds as many of `bytes` as can be kept with all before them, and says how many. After a
    /// short count everything so far can still be read, until the rest is pushed.
    pub fn extend_head(&mut self, bytes: &[u8]) -> usize {
        if self.shortfall.is_some() {
            return 0;
        }
        let max_spool = self.share.store.max_spool;
        let most = self.keep.head.max(self.keep.if_cheap).min(max_spool);
        let mut count = available(most, self.size, bytes);
        if !self.fits_in_memory(count) {
            count = available(self.keep.head.min(max_spool), self.size, bytes);
            if let Err(cause) = self.make_room(count) {
                self.shortfall = Some(cause);
                return 0;
            }
        }
        self.buffer.append(&bytes[..count]);
        self.size += count as u64;
        if count < bytes.len() && self.size < self.keep.head {
            self.shortfall = Some(Cause::Limit(Limit::Spool));
        }
        count
    }

    fn fits_in_memory(&mut self, count: usize) -> bool {
        let length = self.buffer.len() + count;
        let most = self.keep.if_cheap.max(NEEDED_IN_MEMORY);
        length <= WRITE_SIZE
            || self.file.is_none() && length as u64 <= most && self.share.set_memory(length as u64)
    }

    /// Moves the buffer to disk, unless `count` more bytes fit after all.
    fn make_room(&mut self, count: usize) -> Result<(), Cause> {
        if count == 0 || self.fits_in_memory(count) {
            return Ok(());
        }
        if !self.share.set_disk(self.kept()) {
            return Err(Cause::Limit(Limit::Spool));
        }
        let directory = self.share.store.directory.clone().unwrap_or_else(std::env::temp_dir);
        let failed = |error| Cause::spool_failure(&directory, &error);
        host::reserve_spool(self.share.store.disk.load(Ordering::Relaxed)).map_err(failed)?;
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(Arc::new(host::spool_file(&directory).map_err(failed)?)),
        };
        file.write_all_at(&self.buffer, self.written).map_err(failed)?;
        self.written = self.kept();
        self.buffer.clear();
        self.buffer.shrink_to(2 * WRITE_SIZE);
        self.share.set_memory(0);
        Ok(())
    }

    /// Starts the tail, and frees what of the head is of no more use.
    fn narrow(&mut self) {
        let tail_start = self.size.saturating_sub(self.keep.tail);
        self.tail = Some(read_range(self, tail_start, self.keep.tail as usize).unwrap_or_default());
        let given_up = self.shortfall.is_some() && !self.keep.partial_head;
        let head = if given_up { WRITE_SIZE as u64 } else { self.keep.head };
        if head < self.kept() {
            *self.buffer = read_range(self, 0, head as usize).unwrap_or_default();
            (self.file, self.written) = (None, 0);
            self.share.set_memory(0);
            self.share.set_disk(0);
        }
    }

    fn read_head(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (on_disk, in_memory) = buffer.split_at_mut(available(self.written, offset, buffer));
        if let Some(file) = &self.file {
            file.read_exact_at(on_disk, offset)?;
        }
        let start = offset.saturating_sub(self.written) as usize;
        in_memory.copy_from_slice(&self.buffer[start..start + in_memory.len()]);
        Ok(())
    }
}

impl Source for Spool {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let count = available(self.size, offset, buffer);
        let in_head = available(self.kept(), offset, &buffer[..count]);
        let (from_head, from_tail) = buffer[..count].split_at_mut(in_head);
        if !from_head.is_empty() {
            self.read_head(offset, from_head)?;
        }
        if !from_tail.is_empty() {
            let tail = self.tail.as_deref().unwrap_or_default();
            let Some(start) = (offset + in_head as u64).checked_sub(self.size - tail.len() as u64) else {
                let why = self.shortfall.as_ref().map_or("it was not kept".into(), ToString::to_string);
                return Err(io::Error::other(why));
            };
            from_tail.copy_from_slice(&tail[start as usize..][..from_tail.len()]);
        }
        Ok(count)
    }

    fn as_slice(&self) -> Option<&[u8]> {
        (self.buffer.len() as u64 == self.size).then_some(&self.buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_needed_reads_back_and_the_rest_is_right_or_an_error() {
        let mut random = fastrand::Rng::with_seed(6);
        let mut bytes = vec![0; 4 * WRITE_SIZE];
        random.fill(&mut bytes);
        let size = bytes.len() as u64;
        for _ in 0..200 {
            let mut amount = || [0, random.u64(..size), u64::MAX][random.usize(..3)];
            let keep = Keep { head: amount(), if_cheap: amount(), tail: amount(), partial_head: true };
            let mut options = ScanOptions::default();
            options.limits.max_spool = amount();
            let store = Store::new(&options);
            // With the memory taken by another spool, this one has to use the disk.
            let mut other = Share { store: store.clone(), memory: 0, disk: 0 };
            other.set_memory(if random.bool() { ALL_IN_MEMORY } else { 0 });

            let mut spool = Spool::new(&store, keep);
            bytes.chunks(random.usize(1000..2 * WRITE_SIZE)).for_each(|chunk| spool.push(chunk));

            let head = keep.head.min(size);
            assert_eq!(spool.shortfall().is_some(), head > options.limits.max_spool);
            let head = head.min(options.limits.max_spool) as usize;
            assert!(read_range(&spool, 0, head).unwrap() == bytes[..head]);
            let start = size.saturating_sub(keep.tail);
            assert!(read_range(&spool, start, usize::MAX).unwrap() == bytes[start as usize..]);
            let at = random.usize(..bytes.len() - 5000);
            assert!(read_range(&spool, at as u64, 5000).map_or(true, |read| read == bytes[at..at + 5000]));
            drop((spool, other));
            assert_eq!(store.memory.load(Ordering::Relaxed) + store.disk.load(Ordering::Relaxed), 0);
        }
    }
}
