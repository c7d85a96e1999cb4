//! Scans the files that a client names or passes.

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use tokio::task::JoinSet;

use super::command::Mode;
use super::reply::{Reply, answer_for};
use super::wire::{Broken, Peer};
use crate::clamav_answer::{Answer, file_name, strerror};
use crate::daemon::alert::{Source, Subject};
use crate::daemon::files::{FileScanner, Prepared};
use crate::daemon::service::Service;
use crate::os::files;
use crate::scan::walk;
use crate::scan::{Cause, Entry, EntryKind, Report, ScanOptions, Verdict, WalkOptions};

/// A directory's reply is sent in pieces of this size, so that it is never held whole.
const FLUSH_BYTES: usize = 32 << 10;
/// How many entries of a directory are opened ahead of their scans.
const WALK_BATCH: usize = 16;
const EXCLUDED: &str = "Excluded";

/// `FILDES`. The file is read through the client's descriptor alone, and never acted on.
pub async fn scan_descriptor(service: &Arc<Service>, descriptor: OwnedFd, reply: &mut Reply) {
    let name = format!("fd[{}]", descriptor.as_raw_fd());
    let (link, fallback) = (format!("/proc/self/fd/{}", descriptor.as_raw_fd()), PathBuf::from(&name));
    let (file, set) = (File::from(descriptor), service.signatures.current());
    let scanner = service.file_scanner(&set, set.scanner.clone());
    let preparer = scanner.clone();
    let prepare = move || {
        let metadata = file.metadata().ok().filter(Metadata::is_file)?;
        Some(preparer.prepare(file, metadata, std::fs::read_link(link).unwrap_or(fallback)))
    };
    let Ok(Some(prepared)) = service.threads.run(0, prepare).await else {
        return reply.about(name.as_bytes(), "Not a regular file ERROR");
    };
    let report = scanner.scan(service, prepared, false).await;
    reply.verdict(name.as_bytes(), &report, false, &service.config.clamd);
}

/// The commands that name a path. The last lines are left in `reply`.
pub async fn scan_path(peer: &Peer, mode: Mode, sent: PathBuf, reply: &mut Reply) -> Result<(), Broken> {
    let (service, set) = (&peer.service, peer.service.signatures.current());
    let options = ScanOptions { all_matches: mode == Mode::AllMatches, ..set.scanner.options().clone() };
    let scanner = service.file_scanner(&set, set.scanner.with_options(options));
    let (name, asked, preparer) = (sent.as_os_str().as_bytes(), sent.clone(), scanner.clone());
    let found = service.threads.run(0, move || resolve(&preparer, &asked)).await;
    match found.unwrap_or_else(|_| Err(io::Error::other("Internal error"))) {
        Ok((path, ..)) if walk_options(service).excludes.covers(&path) => reply.about(name, EXCLUDED),
        Ok((root, metadata, _)) if metadata.is_dir() => {
            return Directory { peer, scanner, mode, name, root }.scan(reply).await;
        }
        Ok((path, _, Some(opened))) => {
            let report = scan_file(service, &scanner, path, opened).await;
            reply.verdict(name, &report, mode == Mode::AllMatches, &service.config.clamd);
        }
        Ok(_) => reply.about(name, "Not supported file type ERROR"),
        Err(error) => reply.about(name, &format!("File path check failure: {}. ERROR", strerror(&error))),
    }
    Ok(())
}

/// A regular file is opened too, which spares its scan another thread.
fn resolve(
    scanner: &FileScanner,
    path: &Path,
) -> io::Result<(PathBuf, Metadata, Option<io::Result<Prepared>>)> {
    let (metadata, path) = (path.metadata()?, path.canonicalize()?);
    let opened = metadata.is_file().then(|| open(scanner, &path));
    Ok((path, metadata, opened))
}

fn open(scanner: &FileScanner, path: &Path) -> io::Result<Prepared> {
    files::open_regular(path).map(|(file, metadata)| scanner.prepare(file, metadata, path.to_owned()))
}

/// A walk outlives the task that starts it, and these settings last as long as the process.
fn walk_options(service: &Service) -> &'static WalkOptions {
    static OPTIONS: OnceLock<WalkOptions> = OnceLock::new();
    OPTIONS.get_or_init(|| service.config.clamd.walk_options())
}

async fn scan_file(
    service: &Arc<Service>,
    scanner: &FileScanner,
    path: PathBuf,
    opened: io::Result<Prepared>,
) -> Report {
    let report = match opened {
        Ok(prepared) => {
            return scanner.scan(service, prepared, service.config.actions.quarantine_socket_scans).await;
        }
        Err(error) => Report::unreadable(error),
    };
    let conclude = move |service: &Service, report: &Report| {
        service.conclude(Subject { source: Source::Socket, path: &path, file: None }, report, Instant::now());
    };
    service.conclude_aside(None, report, conclude).await
}

/// A directory is answered with a line for each file that is excluded or not OK, and then with one `OK`
/// if all the rest are.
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
        let mut files =
            Files { walk: Some(Box::new(walk(&self.root, walk_options(service)))), ahead: Vec::new() };
        let (mut scans, mut all_clean) = (JoinSet::new(), true);
        loop {
            while scans.len() < width
                && let Some((path, opened)) = files.next(service, &self.scanner).await
            {
                let (service, scanner) = (service.clone(), self.scanner.clone());
                scans.spawn(async move {
                    match opened {
                        Ok(opened) => (scan_file(&service, &scanner, path.clone(), opened).await, path),
                        Err(report) => (report, path),
                    }
                });
            }
            let Some(joined) = scans.join_next().await else { break };
            let (report, path) =
                joined.unwrap_or_else(|error| (Report::unreadable(error), self.root.clone()));
            let answer = answer_for(&report, &service.config.clamd);
            if report.verdict == Verdict::Skipped {
                reply.about(&self.name_of(&path), EXCLUDED);
            } else if answer != Answer::Ok {
                all_clean = false;
                reply.answer(&self.name_of(&path), &answer, self.mode == Mode::AllMatches);
            }
            if matches!(answer, Answer::Found(_)) && self.mode == Mode::First {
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

    fn name_of(&self, path: &Path) -> Vec<u8> {
        let Ok(below) = path.strip_prefix(&self.root) else { return self.name.to_vec() };
        let below = below.as_os_str().as_bytes();
        let separator: &[u8] = if self.name.ends_with(b"/") || below.is_empty() { b"" } else { b"/" };
        [self.name, separator, &file_name(below)].concat()
    }
}

/// What came of opening a file, or the report of a failure to list it.
type Listed = (PathBuf, Result<io::Result<Prepared>, Report>);

/// A walk that runs on the blocking threads, a batch at a time.
struct Files {
    walk: Option<Box<dyn Iterator<Item = Entry> + Send>>,
    /// In reverse.
    ahead: Vec<Listed>,
}

impl Files {
    async fn next(&mut self, service: &Service, scanner: &FileScanner) -> Option<Listed> {
        let follows_links = service.config.clamd.follow_links;
        while self.ahead.is_empty() {
            let (mut walk, scanner) = (self.walk.take()?, scanner.clone());
            let batch = service.threads.run(0, move || {
                let entries: Vec<_> = walk.by_ref().take(WALK_BATCH).collect();
                let rest = (entries.len() == WALK_BATCH).then_some(walk);
                (
                    rest,
                    entries
                        .into_iter()
                        .rev()
                        .filter_map(|entry| list(&scanner, entry, follows_links))
                        .collect(),
                )
            });
            (self.walk, self.ahead) =
                batch.await.unwrap_or_else(|panicked| (None, vec![(PathBuf::new(), Err(panicked))]));
        }
        self.ahead.pop()
    }
}

fn list(scanner: &FileScanner, entry: Entry, follows_links: bool) -> Option<Listed> {
    let opened = match entry.kind {
        EntryKind::File if follows_links => {
            Ok(entry.path.canonicalize().and_then(|real| open(scanner, &real)))
        }
        EntryKind::File => Ok(open(scanner, &entry.path)),
        EntryKind::Skipped(cause @ (Cause::Excluded | Cause::KernelFilesystem)) => {
            Err(Report::unscanned(cause))
        }
        EntryKind::Failed(error) => Err(Report::unreadable(error)),
        _ => return None,
    };
    Some((entry.path, opened))
}
