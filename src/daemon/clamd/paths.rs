//! Scans the files that a client names or passes.

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use tokio::task::JoinSet;

use super::command::Mode;
use super::reply::Reply;
use super::wire::{Broken, Peer};
use crate::daemon::alert::{Source, Subject};
use crate::daemon::files::FileScanner;
use crate::daemon::service::Service;
use crate::daemon::workers::CancelOnDrop;
use crate::os::files;
use crate::quarantine::Scanned;
use crate::scan::walk;
use crate::scan::{Entry, EntryKind, Report, ScanOptions, Verdict, WalkOptions};
use crate::signature::{escape, escape_message};

/// A directory's reply is sent in pieces of this size, so that it is never held whole.
const FLUSH_BYTES: usize = 32 << 10;
/// How many entries of a directory are read ahead of their scans.
const WALK_BATCH: usize = 64;

/// `FILDES`. The file is read through the client's descriptor alone, and never acted on.
pub async fn scan_descriptor(service: &Arc<Service>, descriptor: OwnedFd, reply: &mut Reply) {
    let (started, cancel) = (Instant::now(), CancelOnDrop::default());
    let name = format!("fd[{}]", descriptor.as_raw_fd());
    let link = format!("/proc/self/fd/{}", descriptor.as_raw_fd());
    let file = File::from(descriptor);
    let regular = move || file.metadata().ok().filter(Metadata::is_file).map(|metadata| (file, metadata));
    let Ok(Some((file, metadata))) = service.workers.run(0, regular).await else {
        return reply.about(name.as_bytes(), "Not a regular file ERROR");
    };
    let set = service.signatures.current();
    let scanner = service.file_scanner(&set, set.scanner.with_cancel(cancel.0.clone()));
    let (shared, fallback) = (service.clone(), PathBuf::from(&name));
    let scanned = service.workers.run(metadata.len(), move || {
        let path = std::fs::read_link(link).unwrap_or(fallback);
        let report = scanner.scan_file(&file, &path);
        shared.conclude(Subject { source: Source::Socket, path: &path, file: None }, &report, started);
        report
    });
    let report = scanned.await.unwrap_or_else(|panicked| panicked);
    reply.verdict(name.as_bytes(), &report, false, service.config.clamd.incomplete);
}

/// The commands that name a path. The last lines are left in `reply`.
pub async fn scan_path(peer: &Peer, mode: Mode, sent: PathBuf, reply: &mut Reply) -> Result<(), Broken> {
    let (service, cancel) = (&peer.service, CancelOnDrop::default());
    let set = service.signatures.current();
    let options = ScanOptions { all_matches: mode == Mode::AllMatches, ..set.scanner.options().clone() };
    let scanner = service.file_scanner(&set, set.scanner.with_options(options).with_cancel(cancel.0.clone()));
    let (name, asked) = (sent.as_os_str().as_bytes(), sent.clone());
    let found = service.workers.run(0, move || resolve(&asked)).await;
    match found.unwrap_or_else(|_| Err(io::Error::other("Internal error"))) {
        Ok((root, metadata)) if metadata.is_dir() => {
            return Directory { peer, scanner, mode, name, root }.scan(reply).await;
        }
        Ok((path, metadata)) if metadata.is_file() => {
            let report = scan_file(service.clone(), scanner, path, metadata.len()).await;
            reply.verdict(name, &report, mode == Mode::AllMatches, service.config.clamd.incomplete);
        }
        Ok(_) => reply.about(name, "Not supported file type ERROR"),
        Err(error) => reply.about(name, &format!("File path check failure: {}. ERROR", strerror(&error))),
    }
    Ok(())
}

fn resolve(path: &Path) -> io::Result<(PathBuf, Metadata)> {
    let metadata = path.metadata()?;
    Ok((path.canonicalize()?, metadata))
}

fn strerror(error: &io::Error) -> String {
    error.to_string().split(" (os error").next().unwrap_or_default().to_owned()
}

async fn scan_file(service: Arc<Service>, scanner: FileScanner, path: PathBuf, size: u64) -> Report {
    let (started, shared) = (Instant::now(), service.clone());
    let scanned = service.workers.run(size, move || {
        let opened = files::open_regular(&path);
        let (report, file) = match &opened {
            Ok((file, metadata)) => {
                (scanner.scan_file(file, &path), Some(Scanned { file, path: &path, metadata }))
            }
            Err(error) => (Report::unreadable(error), None),
        };
        let file = file.filter(|_| shared.config.actions.quarantine_socket_scans);
        shared.conclude(Subject { source: Source::Socket, path: &path, file }, &report, started);
        report
    });
    scanned.await.unwrap_or_else(|panicked| panicked)
}

/// A directory is answered with a line for each file that is not clean, or else with one `OK`.
struct Directory<'a> {
    peer: &'a Peer,
    scanner: FileScanner,
    mode: Mode,
    /// The path as the client sent it.
    name: &'a [u8],
    root: PathBuf,
}

impl Directory<'_> {
    async fn scan(&self, reply: &mut Reply) -> Result<(), Broken> {
        let service = &self.peer.service;
        let width = if self.mode == Mode::Parallel { service.config.thread_count() } else { 1 };
        static EVERYTHING: std::sync::LazyLock<WalkOptions> = std::sync::LazyLock::new(WalkOptions::default);
        let mut files = Files { walk: Some(Box::new(walk(&self.root, &EVERYTHING))), ahead: Vec::new() };
        let (mut scans, mut all_clean) = (JoinSet::new(), true);
        loop {
            while scans.len() < width
                && let Some((path, size)) = files.next(service).await
            {
                let (service, scanner) = (service.clone(), self.scanner.clone());
                scans.spawn(async move {
                    match size {
                        Ok(size) => (scan_file(service, scanner, path.clone(), size).await, path),
                        Err(report) => (report, path),
                    }
                });
            }
            let Some(joined) = scans.join_next().await else { break };
            let (report, path) =
                joined.unwrap_or_else(|error| (Report::unreadable(error), self.root.clone()));
            if report.verdict != Verdict::Clean {
                all_clean = false;
                let all_matches = self.mode == Mode::AllMatches;
                reply.verdict(&self.name_of(&path), &report, all_matches, service.config.clamd.incomplete);
            }
            if report.verdict == Verdict::Infected && self.mode == Mode::First {
                break;
            }
            if reply.bytes.len() >= FLUSH_BYTES {
                self.peer.send(&std::mem::take(&mut reply.bytes)).await?;
            }
        }
        if all_clean {
            reply.about(self.name, "OK");
        }
        Ok(())
    }

    /// Clients open the paths in a reply, so a name is changed only if it could forge a line.
    fn name_of(&self, path: &Path) -> Vec<u8> {
        let Ok(below) = path.strip_prefix(&self.root) else { return self.name.to_vec() };
        let below = below.as_os_str().as_bytes();
        let harmless = str::from_utf8(below).is_ok_and(|text| escape_message(text) == text);
        let shown = if harmless { below.to_vec() } else { escape(below).into_bytes() };
        let separator: &[u8] = if self.name.ends_with(b"/") || below.is_empty() { b"" } else { b"/" };
        [self.name, separator, &shown].concat()
    }
}

/// A file's size, or the report of a failure to reach it.
type Listed = (PathBuf, Result<u64, Report>);

/// A walk that runs on the scanning threads, a batch at a time.
struct Files {
    walk: Option<Box<dyn Iterator<Item = Entry> + Send>>,
    /// In reverse.
    ahead: Vec<Listed>,
}

impl Files {
    async fn next(&mut self, service: &Service) -> Option<Listed> {
        while self.ahead.is_empty() {
            let mut walk = self.walk.take()?;
            let batch = service.workers.run(0, || {
                let entries: Vec<_> = walk.by_ref().take(WALK_BATCH).collect();
                let rest = (entries.len() == WALK_BATCH).then_some(walk);
                (rest, entries.into_iter().rev().filter_map(list).collect())
            });
            (self.walk, self.ahead) =
                batch.await.unwrap_or_else(|panicked| (None, vec![(PathBuf::new(), Err(panicked))]));
        }
        self.ahead.pop()
    }
}

fn list(entry: Entry) -> Option<Listed> {
    let size = match entry.kind {
        EntryKind::File => Ok(entry.path.symlink_metadata().map_or(0, |metadata| metadata.len())),
        EntryKind::Failed(error) => Err(Report::unreadable(error)),
        _ => return None,
    };
    Some((entry.path, size))
}
