//! Scanning a growing file from where the last scan ended.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::entry::describe;
use crate::formats::container;
use crate::formats::content::{HEAD_BYTES, identify};
use crate::object::read_range;
use crate::scan::matching::object_scan::ObjectScan;
use crate::scan::matching::source::{FileReader, FileSource};
use crate::scan::matching::view_scan::Strategy;
use crate::scan::nested::context::{Checkpoint, Context};
use crate::scan::nested::descent::{self, Nesting};
use crate::scan::nested::reader::{Chunks, End};
use crate::scan::panics::guarded;
use crate::scan::{Report, Scanner, Verdict};

/// How many bytes at each end of what was scanned are compared, to notice a rewritten file.
const COMPARED_BYTES: u64 = 1024;

/// The matching state at the end of a file, so that a later scan reads only what was appended.
///
/// It starts over by itself for another database, inode or path, a shorter file, or changed
/// bytes at either end of what it has scanned. An overwrite in between goes unnoticed: a caller
/// that cannot rule one out must also scan in full now and then. Containers and small files are
/// always scanned in full.
#[derive(Default)]
pub struct Resume(Option<Saved>);

struct Saved {
    scanner: Scanner,
    inode: (u64, u64),
    end_hashes: [u64; 2],
    scan: ObjectScan,
}

impl Resume {
    /// How many of the file's bytes the saved state covers.
    pub fn position(&self) -> u64 {
        self.0.as_ref().map_or(0, |saved| saved.scan.position())
    }

    /// Gives the verdict on all of `file`, and saves the state at its end.
    pub fn scan(&mut self, scanner: &Scanner, file: &File, path: &Path) -> Report {
        guarded(|| self.try_scan(scanner, file, path).unwrap_or_else(Report::unreadable))
    }

    fn try_scan(&mut self, scanner: &Scanner, file: &File, path: &Path) -> io::Result<Report> {
        let (metadata, context) = (file.metadata()?, Context::new(scanner));
        let saved = self.0.take().filter(|saved| saved.continues(scanner, file, &metadata, path));
        let mut scan = match saved {
            Some(saved) => saved.scan,
            None => match start(&context, file, &metadata, path)? {
                Some(scan) => scan,
                None => return Ok(scanner.scan_file(file, path)),
            },
        };
        let mut reader = FileReader::new(file, scan.position(), metadata.len());
        let mut chunks = Chunks::new(&mut reader, scanner.options().chunk_size);
        while chunks.end.is_none() && !scanner.is_cancelled() {
            chunks.advance(1);
            scan.feed(scanner, chunks.latest());
        }
        if let Some(End::Failed(error)) = chunks.end.take() {
            return Err(error);
        }
        let source = FileSource { scanner, file, size: scan.position() };
        context.meter.root_has_size(source.size);
        let settled = descent::conclude(
            &context,
            Nesting::root(&context),
            &mut scan.clone(),
            &source,
            Checkpoint::default(),
            false,
        );
        let report = context.report(source.size, None);
        if report.verdict == Verdict::Clean {
            scan.forget_sites_before(settled);
        }
        if let Ok(end_hashes) = end_hashes(&source) {
            self.0 = Some(Saved { scanner: scanner.clone(), inode: inode(&metadata), end_hashes, scan });
        }
        Ok(scanner.with_file_digest(report, file))
    }
}

impl Saved {
    fn continues(&self, scanner: &Scanner, file: &File, metadata: &Metadata, path: &Path) -> bool {
        let scanned = FileSource { scanner, file, size: self.scan.position() };
        self.scanner.database().same_as(scanner.database())
            && self.inode == inode(metadata)
            && self.scan.object().path.as_deref() == Some(path)
            && end_hashes(&scanned).is_ok_and(|end_hashes| end_hashes == self.end_hashes)
    }
}

/// A pass that has seen nothing, if the file is of a kind that can be resumed.
fn start(
    context: &Context<'_>,
    file: &File,
    metadata: &Metadata,
    path: &Path,
) -> io::Result<Option<ObjectScan>> {
    if !metadata.is_file() || metadata.len() < HEAD_BYTES as u64 {
        return Ok(None);
    }
    let scanner = context.scanner;
    let head = read_range(&FileSource { scanner, file, size: metadata.len() }, 0, HEAD_BYTES)?;
    if container::format(identify(&head)).is_some_and(|format| format.reader.opens()) {
        return Ok(None);
    }
    Ok(Some(ObjectScan::new(scanner, &context.store, describe(metadata, path), &head, Strategy::Resumable)))
}

fn inode(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

fn end_hashes(source: &FileSource<'_>) -> io::Result<[u64; 2]> {
    let hash = |offset| read_range(source, offset, COMPARED_BYTES as usize).map(|bytes| xxh3_64(&bytes));
    Ok([hash(0)?, hash(source.size.saturating_sub(COMPARED_BYTES))?])
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::fs::FileExt;

    use super::*;
    use crate::scan::ScanOptions;

    #[test]
    fn base64_in_a_log_is_decoded_once_it_is_whole_and_not_again() {
        const MARK: &[u8] = b"U0lFVkUtTUFSSw==";
        let database = crate::compile_toml("[[signature]]\nname = 'M'\ntext = 'SIEVE-MARK'").unwrap();
        let scanner = Scanner::new(database, ScanOptions::default());
        let line = b"got base64,aGFybWxlc3Mgb25l, as usual\n";
        // With the larger count, the search has stopped listing its sites.
        for count in [1000, 3000] {
            let (mut file, mut resume) = (tempfile::tempfile().unwrap(), Resume::default());
            let mut append = |file: &mut File, bytes: &[u8]| {
                file.write_all(bytes).unwrap();
                resume.scan(&scanner, file, Path::new("log")).verdict
            };
            assert_eq!(append(&mut file, &line.repeat(count)), Verdict::Clean);
            // Only a scan that went back would see this.
            file.write_all_at(MARK, (count / 2 * line.len() + 11) as u64).unwrap();
            assert_eq!(scanner.scan_file(&file, Path::new("log")).verdict, Verdict::Infected);
            assert_eq!(
                append(&mut file, &[b"base64,", &b"AAAA".repeat(9000)[..], &MARK[..8]].concat()),
                Verdict::Clean
            );
            assert_eq!(append(&mut file, &MARK[8..]), Verdict::Infected);
            assert_eq!(append(&mut file, &line.repeat(count)), Verdict::Infected);
        }
    }
}
