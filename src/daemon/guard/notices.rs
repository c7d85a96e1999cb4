//! What the guard has to say. It is said on a thread of its own, since a log can block.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::opener::Opener;
use crate::daemon::alert::{Action, Source, Subject};
use crate::daemon::service::Service;
use crate::daemon::signatures::Set;
use crate::scan::{Report, Verdict};

/// How many may wait for the log. Later ones are only counted.
const MAX_PENDING: usize = 1 << 16;

pub enum Notice {
    Denied {
        path: PathBuf,
        report: Arc<Report>,
        opener: Opener,
    },
    /// A file that is not clean was let through, or its verdict came after the deadline.
    NotDenied {
        path: PathBuf,
        report: Arc<Report>,
    },
    /// The kernel could not open a file for the guard.
    Failed(io::Error),
    /// Signatures to be freed.
    Replaced(Box<Set>),
}

pub struct Notices {
    queue: (Sender<Box<Notice>>, Receiver<Box<Notice>>),
    unfinished: AtomicU64,
    lost: AtomicU64,
}

impl Default for Notices {
    fn default() -> Self {
        Self { queue: bounded(MAX_PENDING), unfinished: AtomicU64::new(0), lost: AtomicU64::new(0) }
    }
}

impl Notices {
    /// This never waits.
    pub fn add(&self, notice: Notice) {
        self.unfinished.fetch_add(1, Relaxed);
        if self.queue.0.try_send(Box::new(notice)).is_err() {
            self.unfinished.fetch_sub(1, Relaxed);
            self.lost.fetch_add(1, Relaxed);
        }
    }

    pub fn is_busy(&self) -> bool {
        self.unfinished.load(Relaxed) > 0
    }

    /// Announces each notice, for ever.
    pub fn announce(&self, service: &Service) {
        for notice in &self.queue.1 {
            match *notice {
                Notice::Denied { path, report, opener: Opener { pid, uid, .. } } => {
                    service.announce(subject(&path), &report, &Action::Denied { pid, uid });
                }
                Notice::NotDenied { path, report } => {
                    let action =
                        if report.verdict == Verdict::Infected { Action::Alert } else { Action::Allowed };
                    service.announce(subject(&path), &report, &action);
                }
                Notice::Failed(error) => tracing::error!(
                    event = "guard_failed",
                    "the kernel could not open a file for the guard, and refuses such an open: {error}"
                ),
                Notice::Replaced(set) => drop(set),
            }
            if let lost @ 1.. = self.lost.swap(0, Relaxed) {
                tracing::error!(
                    event = "guard_failed",
                    lost,
                    "{lost} alerts were dropped, because the log is slow"
                );
            }
            self.unfinished.fetch_sub(1, Relaxed);
        }
    }
}

fn subject(path: &Path) -> Subject<'_> {
    Subject { source: Source::Access, path, file: None }
}
