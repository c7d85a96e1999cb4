//! A walk that can stop at any entry, so that one thread serves several and none floods the queue.

use std::fs::{DirEntry, ReadDir};
use std::path::PathBuf;

use super::cover::Cover;
use super::queue::{Change, Job, Origin};
use super::shared::Shared;
use crate::daemon::status::GapKind;
use crate::os::files;
use crate::os::stamp::Stamp;

/// How many entries one step reads.
const STEP: usize = 64;
/// A walk pauses while this many of its files wait for a scan.
const MAX_BACKLOG: usize = 1024;

pub struct Walk {
    /// What its files are queued as. With none, it only places watches.
    origin: Option<Origin>,
    /// The directories still to be entered, the next one last.
    pub pending: Vec<PathBuf>,
    listing: Option<(PathBuf, ReadDir)>,
}

impl Walk {
    pub fn new(origin: Option<Origin>) -> Self {
        Self { origin, pending: Vec::new(), listing: None }
    }

    pub fn is_done(&self) -> bool {
        self.pending.is_empty() && self.listing.is_none()
    }

    /// Goes a little further, and says whether it could.
    pub fn step(&mut self, shared: &Shared, cover: &mut Cover) -> bool {
        if self.is_done() || self.origin.is_some_and(|origin| shared.queue.backlog(origin) >= MAX_BACKLOG) {
            return false;
        }
        let listing = self.listing.take().or_else(|| {
            let directory = self.pending.pop()?;
            cover.enter(&directory, self.origin == Some(Origin::Recovery)).map(|entries| (directory, entries))
        });
        let Some((directory, mut entries)) = listing else { return true };
        let generation = shared.service.signatures.current().generation;
        for _ in 0..STEP {
            match entries.next() {
                Some(Ok(entry)) => self.meet(shared, &entry, generation),
                Some(Err(error)) if !files::is_gone(&error) => {
                    shared.gaps.open(
                        &directory,
                        GapKind::Unreadable,
                        format_args!("cannot be listed: {error}"),
                    );
                    return true;
                }
                _ => return true,
            }
        }
        self.listing = Some((directory, entries));
        true
    }

    fn meet(&mut self, shared: &Shared, entry: &DirEntry, generation: u64) {
        let path = entry.path();
        if shared.ignored.matches(&path) {
            return;
        }
        match (entry.file_type(), self.origin) {
            (Ok(kind), _) if kind.is_dir() => self.pending.push(path),
            (Ok(kind), _) if !kind.is_file() => {}
            (_, None) => {}
            // What cannot be looked at is queued too, so that its scan reports why.
            (_, Some(origin)) => {
                let is_current = |now| shared.ledger.is_current(&path, Stamp::of(&now), origin, generation);
                if !entry.metadata().is_ok_and(is_current) {
                    shared.queue.add(Job::new(&path, origin, Change::Possible));
                }
            }
        }
    }
}
