//! Keeps a scan from pushing other programs' data out of the page cache.
//!
//! The parts of a file that are not cached are noted before its scan, and dropped during and after
//! it. That works on the file and not on the reads, so it covers every reader, in any process.

use std::fs::File;
use std::io::IoSliceMut;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use rustix::fs::Advice;
use rustix::io::{Errno, ReadWriteFlags};

use super::filesystem::is_overlay;

/// When more than this is to be read from disk, it is also dropped while the scan goes on.
pub const LONG_READ_BYTES: u64 = 64 << 20;
/// Each drop also takes what the kernel had read ahead, so they should not be frequent.
const DROP_INTERVAL: Duration = Duration::from_millis(250);
/// How much of a file is asked about at a time.
const WINDOW_BYTES: u64 = 1 << 30;
/// The rest of a file that is cached in more pieces than this is left alone.
const MAX_RANGES: usize = 1 << 16;
/// The number of cachestat(2), which is the same on every architecture but MIPS.
const SYS_CACHESTAT: libc::c_long = 451;

/// While it lives, and when it is dropped, it evicts the pages of a file that were not cached at its start.
pub struct DropBehind {
    uncached: Arc<Uncached>,
    /// Closing this ends the thread that drops at intervals.
    _stop: Option<mpsc::Sender<()>>,
}

struct Uncached {
    file: File,
    ranges: Vec<Range<u64>>,
}

impl DropBehind {
    /// There is none for a file that is wholly cached, which costs one system call a gigabyte to learn.
    pub fn start(file: &File, size: u64) -> Option<Self> {
        let ranges = uncached_ranges(file, size);
        let bytes: u64 = ranges.iter().map(|range| range.end - range.start).sum();
        if bytes == 0 {
            return None;
        }
        let uncached = Arc::new(Uncached { file: file.try_clone().ok()?, ranges });
        let stop = (bytes > LONG_READ_BYTES).then(|| evict_at_intervals(uncached.clone()));
        Some(Self { uncached, _stop: stop })
    }
}

impl Drop for DropBehind {
    fn drop(&mut self) {
        self.uncached.evict();
    }
}

impl Uncached {
    /// The kernel keeps the pages that are dirty or mapped.
    fn evict(&self) {
        for range in &self.ranges {
            let length = NonZeroU64::new(range.end - range.start);
            let _ = rustix::fs::fadvise(&self.file, range.start, length, Advice::DontNeed);
        }
    }
}

fn evict_at_intervals(uncached: Arc<Uncached>) -> mpsc::Sender<()> {
    let (stop, stopped) = mpsc::channel();
    // Without the thread, the pages still go at the end.
    let _ = super::thread::named("drop-behind").spawn(move || {
        while stopped.recv_timeout(DROP_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
            uncached.evict();
        }
    });
    stop
}

fn page_bytes() -> u64 {
    rustix::param::page_size() as u64
}

fn uncached_ranges(file: &File, size: u64) -> Vec<Range<u64>> {
    let Some(end @ 1..) = size.checked_next_multiple_of(page_bytes()) else { return Vec::new() };
    let mut ranges = Ranges::default();
    let mut windows =
        (0..end).step_by(WINDOW_BYTES as usize).map(|start| start..end.min(start + WINDOW_BYTES));
    match windows.try_for_each(|window| ranges.add_uncached(file, window)) {
        Some(()) => ranges.0,
        None => Vec::from_iter(start_is_uncached(file).then_some(0..end)),
    }
}

#[derive(Default)]
struct Ranges(Vec<Range<u64>>);

impl Ranges {
    /// Fails if the kernel will not say which pages are cached.
    fn add_uncached(&mut self, file: &File, window: Range<u64>) -> Option<()> {
        let page = page_bytes();
        match cached_pages(file, &window) {
            Some(pages) if pages * page >= window.end - window.start => {}
            // An overlay counts none, since its pages belong to the file beneath.
            Some(0) if !is_overlay(file) => self.add(window),
            None if !may_ask(file) => return None,
            _ => {
                let offsets = window.clone().step_by(page as usize);
                for (offset, _) in offsets.zip(residency(file, window)?).filter(|(_, flag)| flag & 1 == 0) {
                    self.add(offset..offset + page);
                }
            }
        }
        Some(())
    }

    fn add(&mut self, range: Range<u64>) {
        if let Some(last) = self.0.last_mut().filter(|last| last.end == range.start) {
            last.end = range.end;
        } else if self.0.len() < MAX_RANGES {
            self.0.push(range);
        }
    }
}

/// Linux answers from 6.5 on, and to those whom `may_ask` allows.
fn cached_pages(file: &File, range: &Range<u64>) -> Option<u64> {
    let (range, mut counts) = ([range.start, range.end - range.start], [0u64; 5]);
    // SAFETY: the two arrays have the layouts of `cachestat_range` and `cachestat`, and outlive the call.
    let result = unsafe { libc::syscall(SYS_CACHESTAT, file.as_raw_fd(), &range, &mut counts, 0) };
    (result == 0).then_some(counts[0])
}

/// To anyone else, mincore(2) says that every page is cached.
fn may_ask(file: &File) -> bool {
    use rustix::thread::{CapabilitySet, capabilities};
    capabilities(None).is_ok_and(|sets| sets.effective.contains(CapabilitySet::FOWNER))
        || file.metadata().is_ok_and(|metadata| metadata.uid() == rustix::process::geteuid().as_raw())
}

/// Anyone may learn this, and it stands for the whole file.
fn start_is_uncached(file: &File) -> bool {
    let before = blocks_read();
    let read = rustix::io::preadv2(file, &mut [IoSliceMut::new(&mut [0])], 0, ReadWriteFlags::NOWAIT);
    // Such a read sets off the disk, and succeeds if the disk is quick enough.
    read == Err(Errno::AGAIN) || blocks_read() > before
}

/// How much this thread has had read from disk.
fn blocks_read() -> libc::c_long {
    // SAFETY: `rusage` is made of plain integers, and outlives the call that fills it.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage.ru_inblock
    }
}

/// One byte for each page of a range of whole pages. Its lowest bit says that the page is cached.
fn residency(file: &File, range: Range<u64>) -> Option<Vec<u8>> {
    use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};
    let length = (range.end - range.start) as usize;
    let mut flags = vec![0; length / page_bytes() as usize];
    // SAFETY: the mapping allows no access and nothing reads it, so truncating the file cannot raise
    // a signal. `flags` has a byte for each of its pages, and it is unmapped once.
    let result = unsafe {
        let (anywhere, no_access) = (std::ptr::null_mut(), ProtFlags::empty());
        let address = mmap(anywhere, length, no_access, MapFlags::SHARED, file, range.start).ok()?;
        let result = libc::mincore(address, length, flags.as_mut_ptr());
        let _ = munmap(address, length);
        result
    };
    (result == 0).then_some(flags)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    const PART: u64 = 4 << 20;

    /// Three parts, of which the middle one is a hole: no filesystem has that cached before it is read.
    fn file_with_a_hole() -> File {
        let file = tempfile::tempfile().unwrap();
        for offset in [0, 2 * PART] {
            file.write_all_at(&vec![7; PART as usize], offset).unwrap();
        }
        file.sync_all().unwrap();
        file
    }

    #[test]
    fn only_what_the_scan_brought_in_is_dropped() {
        let file = file_with_a_hole();
        let hole = Vec::from_iter(Some(PART..2 * PART));
        assert_eq!(uncached_ranges(&file, 3 * PART), hole);
        let dropping = DropBehind::start(&file, 3 * PART).unwrap();
        file.read_exact_at(&mut vec![0; 3 * PART as usize], 0).unwrap();
        drop(dropping);
        assert_eq!(uncached_ranges(&file, 3 * PART), hole);
    }

    #[test]
    fn a_cached_or_empty_file_needs_nothing() {
        let file = tempfile::tempfile().unwrap();
        assert!(DropBehind::start(&file, 0).is_none());
        file.write_all_at(&[7; 5000], 0).unwrap();
        assert!(DropBehind::start(&file, 5000).is_none());
        assert!(!start_is_uncached(&file));
    }
}
