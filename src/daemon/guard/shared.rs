//! What the guard's threads share, and the one place where a verdict becomes an answer.

use std::fs::File;
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex};

use crossbeam_channel::{Receiver, Sender, unbounded};
use rustix::process::{Resource, getrlimit};

use super::notices::{Notice, Notices};
use super::opener::Opener;
use super::scope::Scope;
use super::table::{ScanId, Table};
use crate::config::Access;
use crate::daemon::service::Service;
use crate::os::fanotify::HeldOpen;
use crate::scan::{Cause, Report, Verdict};

/// How many opens may wait, and how many scans may. Each holds a descriptor.
const MAX_WAITING: u64 = 4096;

/// An open that the guard has to judge.
pub struct Request {
    pub open: HeldOpen,
    pub opener: Opener,
    pub path: PathBuf,
}

pub struct Job {
    pub id: ScanId,
    pub file: Arc<File>,
    pub path: PathBuf,
}

pub struct Shared {
    pub service: Arc<Service>,
    pub scope: Scope,
    pub table: Mutex<Table<Request>>,
    /// Signalled when an open starts to wait and no other does.
    pub first_waiter: Condvar,
    /// The table bounds both.
    pub small_files: (Sender<Job>, Receiver<Job>),
    pub large_files: (Sender<Job>, Receiver<Job>),
    pub notices: Notices,
}

impl Shared {
    pub fn new(service: Arc<Service>) -> anyhow::Result<Self> {
        let capacity = MAX_WAITING.min(getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / 8);
        Ok(Self {
            scope: Scope::of(&service)?,
            table: Mutex::new(Table::new(capacity as usize)),
            first_waiter: Condvar::new(),
            small_files: unbounded(),
            large_files: unbounded(),
            notices: Notices::default(),
            service,
        })
    }

    pub fn access(&self, report: &Report) -> Access {
        access(report.verdict, self.service.config.on_access.unexamined)
    }

    /// Lets the open go on, or refuses it and says so.
    pub fn answer(&self, request: Request, report: &Arc<Report>) {
        let Request { open, opener, path } = request;
        if self.access(report) == Access::Deny {
            open.deny();
            self.notices.add(Notice::Denied { path, report: report.clone(), opener });
        } else {
            open.allow();
        }
    }

    /// Answers an open that cannot wait for a verdict.
    pub fn answer_unexamined(&self, request: Request, why: String) {
        let report = Arc::new(Report::unscanned(Cause::Undecided(why)));
        if self.access(&report) == Access::Allow {
            self.notices.add(Notice::NotDenied { path: request.path.clone(), report: report.clone() });
        }
        self.answer(request, &report);
    }
}

fn access(verdict: Verdict, unexamined: Access) -> Access {
    match verdict {
        Verdict::Clean | Verdict::Skipped => Access::Allow,
        Verdict::Infected => Access::Deny,
        Verdict::Incomplete | Verdict::Error => unexamined,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_setting_decides_only_for_what_was_not_examined() {
        for setting in [Access::Allow, Access::Deny] {
            let verdicts = [Verdict::Clean, Verdict::Infected, Verdict::Incomplete, Verdict::Error];
            assert_eq!(
                verdicts.map(|verdict| access(verdict, setting)),
                [Access::Allow, Access::Deny, setting, setting]
            );
        }
    }
}
