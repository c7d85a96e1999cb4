//! One job: decides whether and how the file is to be read, reads it, and says what is left to do.

use std::fs::{File, Metadata};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use rustix::fs::Access;

use super::act::{self, Coverage};
use super::growth::{Growth, QUIET};
use super::ledger::Trust;
use super::queue::{Change, Job, Origin, SizeClass};
use super::shared::Shared;
use crate::daemon::alert::Source;
use crate::daemon::signatures::Set;
use crate::os::files;
use crate::os::stamp::{Stamp, settle};
use crate::quarantine::Scanned;
use crate::scan::{Cause, Report, ScanOptions, Verdict};
use crate::worker::{Resume, Supervisor};

/// A smaller file is read in full whenever it changes.
const FOLLOW_BYTES: u64 = 1 << 20;
/// A file of this size that has changed lately is followed from its first scan, in case it grows.
const FORESIGHT_BYTES: u64 = 16 << 20;
const LATELY: Duration = Duration::from_secs(3600);
/// An append sets a file's time before its size, so for a moment it looks like an overwrite.
const APPEND_LAG: Duration = Duration::from_millis(20);
/// A file that keeps changing rests this many times as long as its scan took.
const REST_FACTOR: u32 = 3;
const LONGEST_REST: Duration = Duration::from_secs(30);
const SHORTEST_RESUMED_REST: Duration = Duration::from_millis(100);
/// A failed scan is tried again after 1, 2, 4... seconds this many times, and then by each sweep.
const MAX_RETRIES: u8 = 8;
/// A file that kills its worker is tried again this many times, and then only once it or the signatures change.
const MAX_CRASH_RETRIES: u8 = 1;

/// How a file is read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Plan {
    /// In full, by the fastest route.
    Plain,
    /// From this offset, and the state at its end is kept.
    Follow(u64),
    /// In full, because it has changed and kept its size.
    Overwritten,
    /// In full, beside the scans that follow it.
    Audit,
}

/// Does the jobs of one class, for ever.
pub fn work(shared: &Shared, class: SizeClass) {
    loop {
        let job = shared.queue.take(class);
        let set = shared.service.signatures.current();
        let visit = Visit { shared, job: &job, set: &set };
        let sequel = catch_unwind(AssertUnwindSafe(|| visit.run()));
        let sequel = sequel.unwrap_or_else(|_| visit.fail(&io::Error::other("internal error")));
        shared.queue.finish(&job, sequel);
    }
}

struct Visit<'a> {
    shared: &'a Shared,
    job: &'a Job,
    set: &'a Set,
}

impl Visit<'_> {
    /// Gives the job that is to take this one's place.
    fn run(&self) -> Option<Job> {
        let (shared, job) = (self.shared, self.job);
        let stamp = match job.path.symlink_metadata() {
            Ok(metadata) if metadata.is_file() && !shared.ignored.is_own(&job.path, &metadata) => {
                Stamp::of(&metadata)
            }
            Ok(metadata) => {
                // Its mode has changed, and what is in it can no longer be read.
                if metadata.is_dir()
                    && rustix::fs::access(&*job.path, Access::READ_OK | Access::EXEC_OK).is_err()
                {
                    shared.requests.recheck(&job.path);
                }
                return None;
            }
            Err(error) => return self.fail(&error),
        };
        let due = self.due(stamp)?;
        if due > Instant::now() {
            return Some(Job { due, class: SizeClass::Small, ..job.clone() });
        }
        let plan = self.plan(stamp);
        let class =
            SizeClass::of(stamp.size.saturating_sub(if let Plan::Follow(from) = plan { from } else { 0 }));
        if class > job.class {
            return Some(Job { class, ..job.clone() });
        }
        if plan == Plan::Overwritten {
            std::thread::sleep(APPEND_LAG);
        }
        // A file that is scanned in the tick of its last change cannot be remembered.
        if shared.service.state.is_some() && job.change != Change::Written && !stamp.is_coarse() {
            settle([stamp]);
        }
        match files::open_regular(&job.path) {
            Ok((file, metadata)) => self.scan(&file, &metadata),
            Err(error) => self.fail(&error),
        }
    }

    /// When the file is to be scanned, if at all.
    fn due(&self, stamp: Stamp) -> Option<Instant> {
        let (Shared { ledger, growing, .. }, job) = (self.shared, self.job);
        if job.audit {
            return growing.audit_due(&job.path);
        }
        if job.change == Change::Possible
            && ledger.is_current(&job.path, stamp, job.origin, self.set.generation)
        {
            return None;
        }
        // The close that ends a run of writes does not wait.
        let rest = ledger
            .peek(&job.path, |entry| entry.rest.filter(|_| entry.was_closed || job.change != Change::Closed));
        Some(rest.flatten().unwrap_or(job.due))
    }

    fn plan(&self, stamp: Stamp) -> Plan {
        let job = self.job;
        if job.audit {
            return Plan::Audit;
        }
        let has_grown = || self.shared.ledger.peek(&job.path, |entry| entry.size < stamp.size) == Some(true);
        let may_grow = stamp.size >= FORESIGHT_BYTES && job.change != Change::Closed && stamp.age() < LATELY;
        match self.shared.growing.compare(&job.path, stamp, self.set.generation) {
            Some(Growth::Appended(saved)) => Plan::Follow(saved),
            Some(Growth::Overwritten) => Plan::Overwritten,
            None if stamp.size < FOLLOW_BYTES => Plan::Plain,
            None if job.change == Change::Written || may_grow || has_grown() => Plan::Follow(0),
            None => Plan::Plain,
        }
    }

    fn scan(&self, file: &File, metadata: &Metadata) -> Option<Job> {
        let (shared, job, stamp) = (self.shared, self.job, Stamp::of(metadata));
        let (plan, mut trust, started) = (self.plan(stamp), Trust::of(stamp), Instant::now());
        let report = self.report(file, metadata, plan);
        if job.origin > Origin::Arrival
            && shared.closing.is_cancelled()
            && report.verdict != Verdict::Infected
        {
            return None;
        }
        let (coverage, skipped) = match plan {
            Plan::Plain => (Coverage::Once, 0),
            Plan::Follow(from @ 1..) => (Coverage::End, from),
            _ => (Coverage::Again, 0),
        };
        self.rest(plan, started.elapsed());
        // Half an archive is damaged, which is no news while it is being written.
        if report.verdict == Verdict::Incomplete && job.change != Change::Closed && stamp.age() < QUIET {
            shared.ledger.note(&job.path, stamp, Trust::None, self.set.generation);
            self.arrange_audit(coverage);
            return Some(self.sequel(QUIET));
        }
        shared.service.metrics.concluded(Source::Watch, &report, skipped, started.elapsed());
        let failed = report.verdict == Verdict::Error && !self.keeps_crashing(&report);
        let settled = act::scanned(shared, Scanned { file, path: &job.path, metadata }, report, coverage);
        if failed || !settled || coverage == Coverage::End {
            trust = Trust::None;
        }
        shared.ledger.note(&job.path, stamp, trust, self.set.generation);
        self.arrange_audit(coverage);
        if failed || !settled {
            return self.retry();
        }
        shared.ledger.peek(&job.path, |entry| entry.failures = 0);
        None
    }

    fn report(&self, file: &File, metadata: &Metadata, plan: Plan) -> Report {
        let (job, mut supervisor) = (self.job, self.set.scanner.clone());
        if job.origin > Origin::Arrival {
            supervisor = supervisor.with_cancel(self.shared.closing.clone());
        }
        let read = |supervisor: &Supervisor| self.read(supervisor, file, Stamp::of(metadata), plan);
        if let Plan::Follow(1..) = plan {
            return read(&supervisor);
        }
        let scanner = self.shared.service.file_scanner(self.set, supervisor);
        // An event shows a write even where the stamp does not.
        let may_recall = job.change == Change::Possible && matches!(plan, Plan::Plain | Plan::Follow(0));
        let recalled = may_recall.then(|| scanner.recall(file, metadata, &job.path)).flatten();
        recalled.unwrap_or_else(|| scanner.read(file, metadata, &job.path, read))
    }

    fn read(&self, scanner: &Supervisor, file: &File, stamp: Stamp, plan: Plan) -> Report {
        let (growing, path) = (&self.shared.growing, &*self.job.path);
        let mut resume = match plan {
            Plan::Plain => return scanner.scan_file(file, path),
            Plan::Follow(1..) => growing.take(path),
            _ => {
                growing.clear_debt(path, plan == Plan::Audit);
                Resume::default()
            }
        };
        // The first match in a log must not hide those that are appended later.
        let scanner = scanner.with_options(ScanOptions { all_matches: true, ..scanner.options().clone() });
        if plan == Plan::Audit {
            return scanner.scan_file(file, path);
        }
        let report = scanner.scan_appended(&mut resume, file, path);
        growing.save(path, stamp, resume, self.set.generation);
        report
    }

    fn keeps_crashing(&self, report: &Report) -> bool {
        report.reasons.iter().any(|reason| matches!(reason.cause, Cause::Crashed(_)))
            && self.shared.ledger.peek(&self.job.path, |entry| entry.failures >= MAX_CRASH_RETRIES)
                == Some(true)
    }

    fn arrange_audit(&self, coverage: Coverage) {
        if coverage == Coverage::End {
            let due = self.shared.growing.owe_audit(&self.job.path, self.job.change == Change::Closed);
            // With no room for it, the next sweep asks again.
            self.shared.queue.add(Job { audit: true, due, ..self.sequel(Duration::ZERO) });
        }
    }

    /// Keeps a file that never stops changing from taking a whole thread.
    fn rest(&self, plan: Plan, took: Duration) {
        let (Shared { ledger, growing, .. }, job) = (self.shared, self.job);
        let pause = (took * REST_FACTOR).min(LONGEST_REST);
        let pause = match plan {
            Plan::Audit => return,
            Plan::Follow(1..) => pause.max(SHORTEST_RESUMED_REST),
            _ if growing.can_resume(&job.path) && plan != Plan::Overwritten => Duration::ZERO,
            _ => pause,
        };
        ledger.peek(&job.path, |entry| {
            (entry.rest, entry.was_closed) = (Some(Instant::now() + pause), job.change == Change::Closed);
        });
    }

    /// The file could not be opened.
    fn fail(&self, error: &io::Error) -> Option<Job> {
        if files::is_gone(error) {
            return None;
        }
        self.shared.service.metrics.scanned(Source::Watch, Verdict::Error, 0, Duration::ZERO);
        self.shared.ledger.distrust(&self.job.path);
        act::complain(self.shared, &self.job.path, &Report::unreadable(error));
        // A change of mode is an event.
        if error.kind() == io::ErrorKind::PermissionDenied { None } else { self.retry() }
    }

    fn retry(&self) -> Option<Job> {
        let failures = self.shared.ledger.edit(&self.job.path, |entry| {
            entry.failures = entry.failures.saturating_add(1);
            entry.failures
        });
        (failures <= MAX_RETRIES).then(|| self.sequel(Duration::from_secs(1 << (failures - 1))))
    }

    fn sequel(&self, delay: Duration) -> Job {
        Job { due: Instant::now() + delay, ..Job::new(&self.job.path, Origin::Sequel, Change::Possible) }
    }
}
