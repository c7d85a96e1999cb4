//! What other threads ask of the coordinator. Asking never waits, and asking twice is asking once.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Condvar, Mutex};
use std::time::Duration;

use crate::os::thread::lock;

#[derive(Default)]
pub struct Asked {
    /// Paths at which a directory has appeared, gone or been replaced.
    pub rechecks: BTreeSet<PathBuf>,
    /// Whether events were lost.
    pub recovery: bool,
    pub sweep: bool,
}

pub struct Requests {
    capacity: usize,
    asked: Mutex<Asked>,
    arrived: Condvar,
}

impl Requests {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, asked: Mutex::default(), arrived: Condvar::new() }
    }

    pub fn recheck(&self, path: &Path) {
        self.ask(|asked| {
            if asked.rechecks.len() < self.capacity {
                asked.rechecks.insert(path.to_owned());
            } else {
                asked.recovery = true;
            }
        });
    }

    pub fn recover(&self) {
        self.ask(|asked| asked.recovery = true);
    }

    pub fn sweep(&self) {
        self.ask(|asked| asked.sweep = true);
    }

    /// All that has been asked, after waiting at most `patience` for the first of it.
    pub fn take(&self, patience: Duration) -> Asked {
        let is_empty = |asked: &mut Asked| asked.rechecks.is_empty() && !asked.recovery && !asked.sweep;
        let waited = self.arrived.wait_timeout_while(lock(&self.asked), patience, is_empty);
        std::mem::take(&mut waited.unwrap_or_else(std::sync::PoisonError::into_inner).0)
    }

    fn ask(&self, request: impl FnOnce(&mut Asked)) {
        request(&mut lock(&self.asked));
        self.arrived.notify_one();
    }
}
