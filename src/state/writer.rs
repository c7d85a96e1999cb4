//! The store as a process sees it. No scan waits for a commit, or for another process's.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::entry::{self, Entry, Key};
use super::store::{BOUNDS, Changes, Fault, Store, contain};
use crate::os::thread::{self, lock};
use crate::signature::escape_path;

/// The least time between commits, and so about how much work `kill -9` loses.
const LEAST_PAUSE: Duration = Duration::from_millis(200);
/// A slow disk gets this many times as long as a commit took, up to `LONGEST_PAUSE`.
const PAUSE_FACTOR: u32 = 10;
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How many entries may wait for a commit. Later ones are dropped.
const MAX_PENDING: usize = 1 << 18;
/// So many end the pause, which leaves room for those that come during the commit.
const HURRIED_PENDING: usize = MAX_PENDING / 4;
/// How long to wait for the store at the start and the end: a stopped process may hold its lock.
const MAX_WAIT: Duration = Duration::from_secs(10);

/// An open state directory. Clones share it.
#[derive(Clone)]
pub struct State(Arc<Shared>);

struct Shared {
    directory: PathBuf,
    warn: Box<dyn Fn(&str) + Send + Sync>,
    inner: Mutex<Inner>,
    changed: Condvar,
}

#[derive(Default)]
struct Inner {
    store: Option<Arc<Store>>,
    pending: Changes,
    /// What is being committed.
    writing: Arc<Changes>,
    /// What a look-up ran into.
    fault: Option<Fault>,
    phase: Phase,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    #[default]
    Opening,
    Open,
    Closing,
    Closed,
}

impl State {
    /// This cannot fail: `warn` is told what is wrong, and files are then scanned as if there were no state.
    pub fn open(directory: &Path, warn: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let shared = Arc::new(Shared {
            directory: directory.to_owned(),
            warn: Box::new(warn),
            inner: Mutex::default(),
            changed: Condvar::new(),
        });
        let writer = Writer { shared: shared.clone(), last_warning: None, has_written: false };
        match thread::named("state").spawn(|| writer.run()) {
            Ok(_) => shared.await_phase(Phase::Open),
            Err(error) => {
                (shared.warn)(&shared.complaint(&error.into()));
                shared.advance(Phase::Closed);
            }
        }
        Self(shared)
    }

    /// The file that is kept in a state directory.
    pub fn file_in(directory: &Path) -> PathBuf {
        Store::path_in(directory)
    }

    /// Commits what is pending, and closes the file.
    pub fn close(&self) {
        self.0.advance(Phase::Closing);
        self.0.await_phase(Phase::Closed);
    }

    pub(super) fn get(&self, keys: &[Key]) -> Vec<Option<Entry>> {
        // The changes are read first, so that none slips into the store between the two readings.
        let (store, recent) = {
            let inner = lock(&self.0.inner);
            let recent =
                |&key: &Key| change_of(&inner.pending, key).or_else(|| change_of(&inner.writing, key));
            (inner.store.clone(), keys.iter().map(recent).collect::<Vec<_>>())
        };
        let stored = match store.map(|store| store.get(keys)) {
            Some(Ok(stored)) => stored,
            Some(Err(fault)) => {
                lock(&self.0.inner).fault = Some(fault);
                self.0.changed.notify_all();
                vec![None; keys.len()]
            }
            None => vec![None; keys.len()],
        };
        recent.into_iter().zip(stored).map(|(recent, stored)| recent.unwrap_or(stored)).collect()
    }

    pub(super) fn insert(&self, key: Key, entry: Entry) {
        self.change(MAX_PENDING, |pending| {
            pending.insert(key, Some(entry));
        });
    }

    /// Removes every entry of a file. Losing this would be worse than losing an entry, so it has more room.
    pub(super) fn remove(&self, whole_file: Key) {
        self.change(2 * MAX_PENDING, |pending| {
            pending.extract_if(whole_file.same_file(), |_, _| true).for_each(drop);
            pending.insert(whole_file, None);
        });
    }

    fn change(&self, room: usize, edit: impl FnOnce(&mut Changes)) {
        let pending = &mut lock(&self.0.inner).pending;
        if pending.is_empty() || pending.len() + 1 == HURRIED_PENDING {
            self.0.changed.notify_all();
        }
        if pending.len() < room {
            edit(pending);
        }
    }
}

/// What `changes` make of the entry under `key`, if they touch it.
fn change_of(changes: &Changes, key: Key) -> Option<Option<Entry>> {
    changes.get(&key).or_else(|| changes.get(key.same_file().start())).copied()
}

impl Shared {
    fn advance(&self, phase: Phase) {
        let mut inner = lock(&self.inner);
        inner.phase = inner.phase.max(phase);
        self.changed.notify_all();
    }

    /// Waits for at most `limit`, and says whether `is_done` came true.
    fn wait(&self, limit: Duration, is_done: impl Fn(&Inner) -> bool) -> bool {
        let waited = self.changed.wait_timeout_while(lock(&self.inner), limit, |inner| !is_done(inner));
        !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
    }

    fn await_phase(&self, phase: Phase) {
        if !self.wait(MAX_WAIT, |inner| inner.phase >= phase) {
            (self.warn)(&self.complaint(&Fault::Unavailable("it is busy, or the disk is slow".into())));
        }
    }

    fn complaint(&self, fault: &Fault) -> String {
        let directory = escape_path(&self.directory);
        format!("cannot use the state in {directory}, so some files will be scanned again: {fault}")
    }
}

/// The thread that opens, writes and replaces the store.
struct Writer {
    shared: Arc<Shared>,
    last_warning: Option<String>,
    has_written: bool,
}

impl Writer {
    fn run(mut self) {
        let shared = self.shared.clone();
        self.store();
        shared.advance(Phase::Open);
        let is_closing = |inner: &Inner| inner.phase >= Phase::Closing;
        loop {
            shared.wait(Duration::MAX, |inner| {
                is_closing(inner) || !inner.pending.is_empty() || inner.fault.is_some()
            });
            let (is_last, started) = (is_closing(&lock(&shared.inner)), Instant::now());
            self.commit();
            if is_last {
                break;
            }
            shared.wait((started.elapsed() * PAUSE_FACTOR).clamp(LEAST_PAUSE, LONGEST_PAUSE), |inner| {
                is_closing(inner) || inner.pending.len() >= HURRIED_PENDING
            });
        }
        let mut store = lock(&shared.inner).store.take();
        if let Some(store) = store.as_mut().and_then(Arc::get_mut).filter(|_| self.has_written) {
            // A store that could not be compacted is only larger.
            let _ = store.compact();
        }
        close(store);
        shared.advance(Phase::Closed);
    }

    fn commit(&mut self) {
        let (changes, fault) = {
            let mut inner = lock(&self.shared.inner);
            inner.writing = Arc::new(std::mem::take(&mut inner.pending));
            (inner.writing.clone(), inner.fault.take())
        };
        self.has_written |= !changes.is_empty();
        if let Some(fault) = fault {
            self.give_up_store(&fault);
        }
        if !changes.is_empty()
            && let Some(store) = self.store()
            && let Err(fault) = store.apply(&changes, BOUNDS, entry::now())
        {
            self.give_up_store(&fault);
        }
        lock(&self.shared.inner).writing = Arc::default();
    }

    /// The open store, or else a new one.
    fn store(&mut self) -> Option<Arc<Store>> {
        let current = lock(&self.shared.inner).store.clone();
        if let Some(store) = current.filter(|store| store.is_in_place()) {
            return Some(store);
        }
        self.set_store(None);
        for _ in 0..2 {
            match Store::open(&self.shared.directory) {
                Ok(store) => {
                    let store = Some(Arc::new(store));
                    self.set_store(store.clone());
                    return store;
                }
                Err(fault) => self.give_up_store(&fault),
            }
        }
        None
    }

    /// Other processes may have a damaged file open, so it is unlinked and never rewritten.
    fn give_up_store(&mut self, fault: &Fault) {
        let warning = self.shared.complaint(fault);
        if self.last_warning.as_ref() != Some(&warning) {
            (self.shared.warn)(&warning);
            self.last_warning = Some(warning);
        }
        let current = lock(&self.shared.inner).store.clone();
        if matches!(fault, Fault::Damaged(_)) && current.is_none_or(|store| store.is_in_place()) {
            let _ = std::fs::remove_file(Store::path_in(&self.shared.directory));
        }
        self.set_store(None);
    }

    fn set_store(&self, store: Option<Arc<Store>>) {
        let old = std::mem::replace(&mut lock(&self.shared.inner).store, store);
        close(old);
    }
}

/// Closing writes to the file, and so it can panic on damage too.
fn close(store: Option<Arc<Store>>) {
    let _ = contain(|| {
        drop(store);
        Ok(())
    });
}
