//! Finds company for each MD5, since several are computed in about the time of the longest.
//!
//! An object alone has its views. In a batch of files, the scans go on as if no MD5 were listed, while
//! the inputs wait for others. That is nearly always so. A file for which it is not has no valid report
//! and is scanned again alone, so no verdict depends on what else was in the batch.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io;
use std::sync::Arc;

use super::source::OwnedFileSource;
use super::view_scan::ViewScan;
use crate::engine::{Md5Queue, WholeMd5};
use crate::object::{Kind, Recycled, Source, View};
use crate::scan::Scanner;

/// The most bytes of an object in memory that are copied, so as to wait for company.
const MAX_COPIED: usize = 2 << 20;
/// A larger file is not read again for its MD5, since its pages may have left the cache.
const MAX_REREAD: u64 = crate::os::page_cache::LONG_READ_BYTES;
/// Reading a file again costs about a sixth of hashing it alone. So it needs company of a quarter of its size.
const LEAST_COMPANY: u64 = 4;

/// Computes the MD5s that an object and its views need, if they are several.
pub fn compute_together(scanner: &Scanner, raw: &mut ViewScan, views: &mut [ViewScan], backing: &dyn Source) {
    if views.is_empty() {
        return;
    }
    let (mut queue, mut known) = (Md5Queue::default(), Vec::new());
    for (index, view_scan) in views.iter().chain([&*raw]).enumerate() {
        view_scan.unhashed(scanner, backing).inspect(|&source| queue.add(index, Box::new(Borrowed(source))));
    }
    // What cannot be read here is tried again by its own scan, which reports the error.
    queue.finish(|index, md5| known.extend(md5.map(|md5| (index, md5))));
    for (index, md5) in known {
        views.get_mut(index).unwrap_or(raw).set_md5(WholeMd5::Known(md5));
    }
}

/// The MD5s that the scans of a batch of files have left unchecked.
pub struct DeferredMd5s {
    scanner: Scanner,
    queue: RefCell<Md5Queue<'static, Owed>>,
    /// By file: how many of its MD5s are not known to be unlisted.
    unchecked: RefCell<Vec<usize>>,
    /// How many bytes in memory may wait for company.
    most_held: usize,
    /// The largest file that has company.
    largest_deferred: u64,
    /// The file that is being scanned, its index and its size.
    current: RefCell<Option<Arc<File>>>,
    place: Cell<(usize, u64)>,
}

/// What an MD5 is of.
struct Owed {
    file: usize,
    kind: Kind,
    view: View,
    size: u64,
}

impl DeferredMd5s {
    /// For files of these sizes; none if there is nothing to gain.
    pub fn new(scanner: &Scanner, sizes: &[u64], most_held: usize) -> Option<Self> {
        let queue = Md5Queue::default();
        if sizes.len() < 2 || !queue.has_lanes() || !scanner.database().has_sizeless_md5() {
            return None;
        }
        let mut ascending: Vec<_> = sizes.iter().copied().filter(|&size| size <= MAX_REREAD).collect();
        ascending.sort_unstable();
        let largest = ascending.array_windows().rfind(|&&[other, size]| other >= size / LEAST_COMPANY);
        Some(Self {
            scanner: scanner.clone(),
            queue: RefCell::new(queue),
            unchecked: RefCell::new(vec![0; sizes.len()]),
            most_held,
            largest_deferred: largest.map_or(0, |&[_, size]| size),
            current: RefCell::new(None),
            place: Cell::new((0, 0)),
        })
    }

    /// Says which file is scanned next.
    pub fn begin(&self, index: usize, file: Arc<File>, size: u64) {
        self.current.replace(Some(file));
        self.place.set((index, size));
    }

    /// Whether the file that is being scanned should leave its own MD5 to its end.
    pub fn has_company(&self) -> bool {
        self.place.get().1 <= self.largest_deferred
    }

    /// Takes on the MD5s of an object, or none of them. Each view is to be given to [`Self::add_view`] when done.
    pub(super) fn takes(&self, raw: &mut ViewScan, views: &mut [ViewScan], backing: &dyn Source) -> bool {
        if let Some(source) = raw.unhashed(&self.scanner, backing) {
            let kept: Box<dyn Source> = match (source.as_slice(), self.current.borrow().clone()) {
                (Some(bytes), _) if bytes.len() <= MAX_COPIED => Box::new(Held::copy(bytes)),
                // Only the file itself puts its MD5 off without being in memory.
                (None, Some(file)) => {
                    Box::new(OwnedFileSource { scanner: self.scanner.clone(), file, size: source.size() })
                }
                _ => return false,
            };
            self.add(raw, kept);
            raw.set_md5(WholeMd5::Deferred);
        }
        for view_scan in
            views.iter_mut().filter(|view_scan| view_scan.unhashed(&self.scanner, backing).is_some())
        {
            view_scan.set_md5(WholeMd5::Deferred);
        }
        true
    }

    pub(super) fn add_view(&self, mut view_scan: ViewScan) {
        if view_scan.md5() == WholeMd5::Deferred {
            let bytes = view_scan.take_bytes();
            self.add(&view_scan, Box::new(Held(bytes)));
        }
    }

    fn add(&self, view_scan: &ViewScan, source: Box<dyn Source>) {
        let (file, object) = (self.place.get().0, view_scan.object());
        self.unchecked.borrow_mut()[file] += 1;
        let owed = Owed { file, kind: object.kind, view: object.view, size: source.size() };
        self.queue.borrow_mut().add(owed, source);
    }

    /// Computes as much as there is company for, and no less than bounds the memory.
    pub(super) fn advance(&self) {
        self.queue.borrow_mut().advance(self.most_held, |owed, md5| self.check(&owed, md5));
    }

    /// Computes the rest, and says for each file whether its report is valid.
    pub fn finish(self) -> impl Iterator<Item = bool> {
        self.queue.take().finish(|owed, md5| self.check(&owed, md5));
        self.unchecked.into_inner().into_iter().map(|count| count == 0)
    }

    fn check(&self, owed: &Owed, md5: io::Result<[u8; 16]>) {
        if md5.is_ok_and(|md5| !self.scanner.database().lists_md5(owed.kind, owed.view, owed.size, md5)) {
            self.unchecked.borrow_mut()[owed.file] -= 1;
        }
    }
}

struct Held(Recycled);

impl Held {
    fn copy(bytes: &[u8]) -> Self {
        let mut copy = Recycled::with_capacity(bytes.len());
        copy.extend_from_slice(bytes);
        Self(copy)
    }
}

impl Source for Held {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.as_slice().read_at(offset, buffer)
    }

    fn as_slice(&self) -> Option<&[u8]> {
        Some(&self.0)
    }
}

struct Borrowed<'a>(&'a dyn Source);

impl Source for Borrowed<'_> {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(offset, buffer)
    }

    fn as_slice(&self) -> Option<&[u8]> {
        self.0.as_slice()
    }
}
