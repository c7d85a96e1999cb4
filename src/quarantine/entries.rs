//! Opens a quarantine, and lists, settles and deletes its entries.

use std::collections::HashMap;
use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use anyhow::Context;
use rustix::fs::FlockOperation;

use super::record::Record;
use super::store::{Store, TRANSIT_PREFIX};
use crate::os::thread::lock;
use crate::signature::escape_path;

/// How long a final copy that failed, as on a full disk, is not tried again.
const RETRY_PAUSE: Duration = Duration::from_secs(60);

/// A quarantine directory.
pub struct Quarantine {
    pub(super) store: Store,
    /// Whether an entry may be waiting for its writers. It spares reading the directory to find out.
    pub(super) unsettled: AtomicBool,
    /// When settling an entry last failed, by id.
    failures: Mutex<HashMap<String, Instant>>,
}

impl Quarantine {
    /// Opens a directory that exists.
    pub fn open(directory: &Path) -> anyhow::Result<Self> {
        let opened = fs::read_dir(directory).and_then(|_| directory.canonicalize());
        let context = || format!("cannot open the quarantine {}", escape_path(directory));
        Ok(Self {
            store: Store { directory: opened.with_context(context)? },
            unsettled: AtomicBool::new(true),
            failures: Mutex::default(),
        })
    }

    /// Makes the directory if need be, makes it private, and clears what a killed process left.
    pub fn prepare(directory: &Path) -> anyhow::Result<Self> {
        let context = || format!("cannot use {} as the quarantine", escape_path(directory));
        DirBuilder::new().recursive(true).mode(0o700).create(directory).with_context(context)?;
        let quarantine = Self::open(directory)?;
        quarantine.make_private().with_context(context)?;
        quarantine.clear_unfinished().with_context(context)?;
        quarantine.settle();
        Ok(quarantine)
    }

    /// Whether `path` is where one of the entries is for now. A name alone proves nothing.
    pub fn is_moving(&self, path: &Path) -> bool {
        let id = path.file_name().and_then(|name| name.to_str()?.strip_prefix(TRANSIT_PREFIX));
        id.is_some_and(|id| self.store.record_path(id).is_ok()) || self.store.holds(path)
    }

    /// Completes the entries whose writers have gone. One that fails loses nothing, and is tried again.
    pub fn settle(&self) {
        if !self.unsettled.swap(false, SeqCst) {
            return;
        }
        let left = self
            .store
            .lock(FlockOperation::NonBlockingLockExclusive)
            .and_then(|_lock| Ok(self.store.ids("held")?.iter().filter(|id| !self.settle_one(id)).count()));
        self.unsettled.fetch_or(!matches!(left, Ok(0)), SeqCst);
    }

    fn settle_one(&self, id: &str) -> bool {
        let mut failures = lock(&self.failures);
        failures.retain(|_, when| when.elapsed() < RETRY_PAUSE);
        !failures.contains_key(id)
            && self.store.settle(id).unwrap_or_else(|error| {
                failures.insert(id.to_owned(), Instant::now());
                tracing::error!(
                    event = "quarantine_failed",
                    quarantine_id = id,
                    "{id} stays held: {error:#}"
                );
                false
            })
    }

    /// Every entry, oldest first, and then an error for each record that cannot be read.
    pub fn list(&self) -> io::Result<Vec<anyhow::Result<Record>>> {
        self.settle();
        let read = |id: &String| {
            let mut record = self.store.record(id)?;
            record.held = self.store.file(id, "held").exists();
            Ok(record)
        };
        let mut records: Vec<anyhow::Result<_>> = self.store.ids("json")?.iter().map(read).collect();
        records.sort_by_key(|record| record.as_ref().map(|record| record.time.clone()).map_err(drop));
        Ok(records)
    }

    /// Destroys an entry, even one whose record is damaged.
    pub fn delete(&self, id: &str) -> anyhow::Result<()> {
        let _lock = self.store.lock(FlockOperation::LockExclusive)?;
        self.store.record_path(id)?;
        let released = self.store.release(id, self.store.record(id).ok().as_ref());
        released.and_then(|()| self.store.remove(id)).with_context(|| format!("cannot delete {id}"))
    }

    /// A directory with other things in it, such as a mistaken `/tmp`, keeps its mode.
    fn make_private(&self) -> io::Result<()> {
        let directory = &self.store.directory;
        rustix::fs::access(directory, rustix::fs::Access::WRITE_OK)?;
        if fs::read_dir(directory)?.next().is_none() {
            // Another user's directory refuses, and each file in it is private regardless.
            let _ = fs::set_permissions(directory, fs::Permissions::from_mode(0o700));
        }
        Ok(())
    }

    fn clear_unfinished(&self) -> io::Result<()> {
        let store = &self.store;
        // If another process is at work here, what looks unfinished may be in progress.
        let Ok(_lock) = store.lock(FlockOperation::NonBlockingLockExclusive) else { return Ok(()) };
        for ending in ["data", "draft", "copy"] {
            for id in store.ids(ending)? {
                if ending != "data" || !store.file(&id, "json").try_exists()? {
                    fs::remove_file(store.file(&id, ending))?;
                }
            }
        }
        Ok(())
    }
}
