//! The ways to hand an object to the scanner.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use rustix::fs::{FileType, OFlags};
use sha2::{Digest, Sha256};

use super::kernel_file::KernelFile;
use super::pipe::{self, Pipe};
use crate::object::Object;
use crate::os::files::open_to_read;
use crate::os::filesystem::Filesystem;
use crate::os::page_cache::DropBehind;
use crate::scan::matching::md5s::DeferredMd5s;
use crate::scan::matching::source::FileReader;
use crate::scan::nested::context::Context;
use crate::scan::nested::descent::{self, InputKind};
use crate::scan::nested::helpers::Helpers;
use crate::scan::panics::guarded;
use crate::scan::tree::entry::not_a_file;
use crate::scan::{Detection, Entry, EntryKind, Report, Scanner, Verdict, WalkOptions};

/// A smaller file is scanned before other threads could be of use.
const MIN_SHARED_BYTES: u64 = 1 << 20;

impl Scanner {
    /// Scans the file at `path`, following links. A FIFO or a device is read to its end.
    pub fn scan_path(&self, path: &Path) -> Report {
        match open(path, OFlags::empty()) {
            Ok((file, metadata)) => self.scan_named(&file, &metadata, path),
            Err(error) => Report::unreadable(error),
        }
    }

    /// Scans what was just opened by name. A FIFO may have no writer yet.
    pub(crate) fn scan_named(&self, file: &File, metadata: &Metadata, path: &Path) -> Report {
        if !metadata.file_type().is_fifo() {
            return self.scan_open(file, metadata, path);
        }
        match pipe::await_writer(file) {
            Ok(first) => self.scan_live(file.as_fd(), first, path, &mut |_| {}),
            Err(error) => Report::unreadable(error),
        }
    }

    /// Scans an open file from its first byte, and leaves its position alone. `path` is only for
    /// signatures that test the name.
    pub fn scan_file(&self, file: &File, path: &Path) -> Report {
        file.metadata().map_or_else(Report::unreadable, |metadata| self.scan_open(file, &metadata, path))
    }

    /// Scans what a [`walk`](crate::scan::tree::walk) with these options found.
    pub(crate) fn scan_entry(&self, entry: &Entry, options: &WalkOptions) -> Report {
        match entry.open(options) {
            Ok((file, metadata)) => {
                let _drop_behind = DropBehind::start(&file, metadata.len());
                self.scan_named(&file, &metadata, &entry.path)
            }
            Err(report) => report,
        }
    }

    /// Scans bytes in memory.
    pub fn scan_bytes(&self, bytes: &[u8]) -> Report {
        self.scan_slice(bytes, Object::default())
    }

    pub(crate) fn scan_slice(&self, bytes: &[u8], object: Object) -> Report {
        let object = Object { expected_size: Some(bytes.len() as u64), ..object };
        let report =
            guarded(|| descent::root(&Context::new(self), object, &mut &*bytes, InputKind::Bytes(bytes)));
        self.with_digest(Report { bytes: bytes.len() as u64, ..report }, || {
            Some(Sha256::digest(bytes).into())
        })
    }

    /// Scans what `reader` gives, in bounded memory. `name` is only for signatures that test it.
    ///
    /// After a detection the rest may be left unread, unless [`all_matches`](crate::ScanOptions::all_matches) or
    /// [`sha256`](crate::ScanOptions::sha256) is set.
    pub fn scan_reader(&self, mut reader: impl Read, name: &Path) -> Report {
        self.scan_stream(&mut reader, named(name))
    }

    /// Scans a pipe, terminal or socket that may never end, such as standard input.
    ///
    /// It returns at the first detection, even if the writer has stalled. With
    /// [`all_matches`](crate::ScanOptions::all_matches) it reads to the end, and calls `on_detection` for each match
    /// in the stream's own bytes once it is certain; the report has those too.
    pub fn scan_pipe(
        &self,
        pipe: impl AsFd,
        name: &Path,
        mut on_detection: impl FnMut(&Detection),
    ) -> Report {
        match whole_file(pipe.as_fd()) {
            Some((file, metadata)) => self.scan_open(&file, &metadata, name),
            None => self.scan_live(pipe.as_fd(), None, name, &mut on_detection),
        }
    }

    fn scan_open(&self, file: &File, metadata: &Metadata, path: &Path) -> Report {
        if metadata.is_dir() {
            return Report::unreadable(io::Error::from_raw_os_error(libc::EISDIR));
        }
        if !metadata.is_file() && !metadata.file_type().is_block_device() {
            return self.scan_live(file.as_fd(), None, path, &mut |_| {});
        }
        let object = describe(metadata, path);
        if metadata.is_file() && metadata.blocks() == 0 && Filesystem::of_file(file) == Filesystem::Kernel {
            let mut reader = KernelFile::new(file, self.options().limits.max_time);
            let report = self.scan_stream(&mut reader, Object { expected_size: None, ..object });
            return reader.account_for_the_rest(report);
        }
        if metadata.is_file() && metadata.len() == 0 {
            // A FUSE program may make such a file as it is read, so a second reading may differ.
            return self
                .scan_stream(&mut FileReader::new(file, 0, 0), Object { expected_size: None, ..object });
        }
        self.scan_seekable(file, metadata.len(), object, None)
    }

    /// Scans an ordinary file whose size and owner are known, and so spares asking for them.
    pub(crate) fn scan_regular(
        &self,
        file: &File,
        size: u64,
        owner: Option<u32>,
        path: &Path,
        deferred: Option<&DeferredMd5s>,
    ) -> Report {
        self.scan_seekable(file, size, Object { expected_size: Some(size), owner, ..named(path) }, deferred)
    }

    fn scan_seekable(
        &self,
        file: &File,
        size: u64,
        object: Object,
        deferred: Option<&DeferredMd5s>,
    ) -> Report {
        let scan = |context: &Context<'_>, object| {
            descent::root(context, object, &mut FileReader::new(file, 0, size), InputKind::File(file))
        };
        let mut report = guarded(|| {
            let spare_threads = self.options().spare_threads;
            if spare_threads > 0 && size >= MIN_SHARED_BYTES {
                let mut context = Context::new(self);
                context.helpers = Some(Helpers::start(self, spare_threads));
                let report = scan(&context, object.clone());
                if context.helpers.is_some_and(Helpers::finish) {
                    return report;
                }
            }
            let mut context = Context::new(self);
            context.deferred = deferred;
            scan(&context, object)
        });
        if report.verdict == Verdict::Infected {
            report.bytes = report.bytes.max(size);
        }
        self.with_file_digest(report, file)
    }

    fn scan_stream(&self, reader: &mut dyn Read, object: Object) -> Report {
        let mut reader = Digesting::new(self, reader);
        let report = guarded(|| descent::root(&Context::new(self), object, &mut reader, InputKind::Stream));
        let report = self.with_digest(report, || reader.finish());
        Report { bytes: reader.count, ..report }
    }

    fn scan_live(
        &self,
        fd: BorrowedFd<'_>,
        first: Option<u8>,
        name: &Path,
        on_detection: &mut dyn FnMut(&Detection),
    ) -> Report {
        guarded(|| {
            let context = Context::new(self).announcing_to(on_detection);
            let mut reader = Digesting::new(self, Pipe::new(&context, fd, first, named(name)));
            let report = descent::root(&context, named(name), &mut reader, InputKind::Live);
            self.with_digest(report, || if reader.ended { reader.finish() } else { None })
        })
    }

    pub(crate) fn with_file_digest(&self, report: Report, file: &File) -> Report {
        self.with_digest(report, || Digesting::new(self, FileReader::new(file, 0, u64::MAX)).finish())
    }

    pub(crate) fn with_digest(&self, report: Report, digest: impl FnOnce() -> Option<[u8; 32]>) -> Report {
        let wanted = self.options().sha256 && report.verdict == Verdict::Infected;
        Report { sha256: wanted.then(digest).flatten(), ..report }
    }
}

impl Entry {
    /// Opens what a walk with these options found, or gives the report that says why it is not scanned.
    pub(crate) fn open(&self, options: &WalkOptions) -> Result<(File, Metadata), Report> {
        let flags = if options.follow_links || self.is_root { OFlags::empty() } else { OFlags::NOFOLLOW };
        match &self.kind {
            EntryKind::Skipped(cause) => Err(Report::unscanned(cause.clone())),
            EntryKind::Known(report) => Err(Report::clone(report)),
            EntryKind::Failed(error) => Err(Report::unreadable(error)),
            EntryKind::Stream => open(&self.path, OFlags::empty()).map_err(Report::unreadable),
            EntryKind::File | EntryKind::Directory => match open(&self.path, flags) {
                Ok((file, metadata)) if metadata.is_file() => Ok((file, metadata)),
                // It was replaced after it was listed.
                Ok((_, metadata)) => {
                    Err(Report::unscanned(not_a_file(FileType::from_raw_mode(metadata.mode()))))
                }
                Err(error) => Err(Report::unreadable(error)),
            },
        }
    }
}

/// Opens without waiting, since a FIFO may have no writer.
fn open(path: &Path, flags: OFlags) -> io::Result<(File, Metadata)> {
    let file = open_to_read(path, flags)?;
    let metadata = file.metadata()?;
    Ok((file, metadata))
}

/// The regular file behind `fd`, if none of it has been read: `scan - < file` needs no spool.
fn whole_file(fd: BorrowedFd<'_>) -> Option<(File, Metadata)> {
    let file = File::from(fd.try_clone_to_owned().ok()?);
    let metadata = file.metadata().ok()?;
    (metadata.is_file() && rustix::fs::tell(fd) == Ok(0)).then_some((file, metadata))
}

pub fn named(name: &Path) -> Object {
    Object { path: Some(name.to_owned()), ..Object::default() }
}

pub fn describe(metadata: &Metadata, path: &Path) -> Object {
    let expected_size = metadata.is_file().then_some(metadata.len());
    Object { expected_size, owner: Some(metadata.uid()), ..named(path) }
}

/// Counts what passes through, and hashes it if the options ask for a digest.
struct Digesting<'a, R> {
    scanner: &'a Scanner,
    reader: R,
    digest: Option<Sha256>,
    count: u64,
    ended: bool,
}

impl<'a, R: Read> Digesting<'a, R> {
    fn new(scanner: &'a Scanner, reader: R) -> Self {
        Self { scanner, reader, digest: scanner.options().sha256.then(Sha256::new), count: 0, ended: false }
    }

    /// Reads what is left, and gives the digest of it all.
    fn finish(&mut self) -> Option<[u8; 32]> {
        let mut buffer = vec![0; 64 << 10];
        while !self.ended && self.digest.is_some() && !self.scanner.is_cancelled() {
            // An error that matters has discarded the digest.
            let _ = self.read(&mut buffer);
        }
        self.digest.take().filter(|_| self.ended).map(|digest| digest.finalize().into())
    }
}

impl<R: Read> Read for Digesting<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer).inspect_err(|error| {
            if error.kind() != io::ErrorKind::Interrupted {
                self.digest = None;
            }
        })?;
        if let Some(digest) = &mut self.digest {
            digest.update(&buffer[..count]);
        }
        self.count += count as u64;
        self.ended = count == 0;
        Ok(count)
    }
}
