//! Refuses to let infected files under the guarded directories be opened or run.
//!
//! The kernel asks about every open on the filesystems that hold those directories, so a new
//! subdirectory is covered from its first moment. While it asks, a program is standing still. So the
//! threads that answer never open a stored file, log, or wait for another part of the daemon.
//!
//! | Part | Thread | Job |
//! |---|---|---|
//! | `listener` | one | Takes the kernel's events, and answers at once where no scan is needed |
//! | `scope`, `opener` | | Say which files and which processes are the guard's business |
//! | `table` | | Holds recent verdicts, the scans under way, and the opens that wait for them |
//! | `scans` | several | Scans, and answers. One more thread answers the opens whose deadline has passed |
//! | `notices` | one | Logs, and starts the alert command |
//! | `marks` | one | Marks filesystems, and those that are mounted later |

mod listener;
mod marks;
mod notices;
mod opener;
mod scans;
mod scope;
mod shared;
mod table;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;

use self::marks::Marks;
use self::shared::Shared;
use super::service::Service;
use crate::os::fanotify::Group;
use crate::os::thread::{self, lock};

pub struct Guard {
    shared: Arc<Shared>,
    marks: Arc<Marks>,
    threads: Vec<JoinHandle<()>>,
}

impl Guard {
    /// Returns once every open is checked.
    pub fn start(service: Arc<Service>) -> anyhow::Result<Self> {
        let shared = Arc::new(Shared::new(service)?);
        let group = Group::open().map_err(explain)?;
        let mut threads = start_threads(&shared, group)?;
        let marks = Arc::new(Marks::place(group, &shared.scope).inspect_err(|_| drop(group.unmark_all()))?);
        let (follower, reporter) = (marks.clone(), marks.clone());
        shared.service.guard_gaps.get_or_init(|| Box::new(move || reporter.gaps()));
        threads.push(spawn("guard-mounts", &shared, move |shared| follower.follow_mounts(&shared.scope))?);
        Ok(Self { shared, marks, threads })
    }

    pub fn is_alive(&self) -> bool {
        !self.threads.iter().any(JoinHandle::is_finished)
    }

    /// Checks no further open, and finishes with those that wait.
    pub fn close(&self) {
        self.marks.remove();
    }

    pub fn is_busy(&self) -> bool {
        lock(&self.shared.table).next_deadline().is_some() || self.shared.notices.is_busy()
    }
}

/// Those that must run before the first mark is placed.
fn start_threads(shared: &Arc<Shared>, group: &'static Group) -> io::Result<Vec<JoinHandle<()>>> {
    let mut threads = vec![
        spawn("guard", shared, move |shared| listener::listen(shared, group))?,
        spawn("guard-deadline", shared, scans::keep_deadlines)?,
        spawn("guard-alert", shared, |shared| shared.notices.announce(&shared.service))?,
    ];
    for (_, queue) in [&shared.small_files, &shared.large_files] {
        // Twice the scans that run at once, so that a few slow ones hold up no other.
        for _ in 0..2 * shared.service.config.thread_count() {
            let jobs = queue.clone();
            threads.push(spawn("guard-scan", shared, move |shared| scans::work(shared, &jobs))?);
        }
    }
    Ok(threads)
}

fn spawn(
    name: &str,
    shared: &Arc<Shared>,
    job: impl FnOnce(&Shared) + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let shared = shared.clone();
    thread::named(name).spawn(move || job(&shared))
}

fn explain(error: io::Error) -> anyhow::Error {
    let remedy = match error.raw_os_error() {
        Some(libc::EPERM) => {
            "it takes the capability CAP_SYS_ADMIN; run as root, or add the drop-in guard.conf"
        }
        Some(libc::ENOSYS | libc::EINVAL) => "this kernel was built without fanotify's permission events",
        _ => "fanotify cannot be started",
    };
    anyhow::Error::new(error).context(remedy)
}
