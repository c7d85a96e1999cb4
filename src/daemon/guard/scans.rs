//! The threads that end an open's wait: with a verdict, or at its deadline.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError};
use std::time::Instant;

use crossbeam_channel::Receiver;

use super::notices::Notice;
use super::shared::{Job, Request, Shared};
use crate::config::Access;
use crate::daemon::alert::Source;
use crate::os::filesystem::Volume;
use crate::os::stamp::{Stamp, Unchanged};
use crate::os::thread::lock;
use crate::scan::{Report, Verdict};

/// Does the jobs of one queue, for ever.
pub fn work(shared: &Shared, jobs: &Receiver<Job>) {
    for job in jobs {
        let started = Instant::now();
        let scanned = catch_unwind(AssertUnwindSafe(|| scan(shared, &job)));
        let (report, requests) = scanned.ok().flatten().unwrap_or_else(|| {
            let report = Arc::new(Report::unreadable("it could not be scanned"));
            let requests = lock(&shared.table).finish(job.id, &report, false);
            (report, requests)
        });
        let is_denied = shared.access(&report) == Access::Deny && !requests.is_empty();
        requests.into_iter().for_each(|request| shared.answer(request, &report));
        shared.service.metrics.concluded(Source::Access, &report, 0, started.elapsed());
        if !is_denied && report.verdict != Verdict::Clean {
            shared.notices.add(Notice::NotDenied { path: job.path, report });
        }
    }
}

/// Gives the verdict, and the opens that still wait for it. A scan that has outlasted them all goes on,
/// so that the next open finds its verdict.
fn scan(shared: &Shared, job: &Job) -> Option<(Arc<Report>, Vec<Request>)> {
    let (file, path) = (&*job.file, &*job.path);
    // From here on, an open that joins this scan must be of what it reads.
    lock(&shared.table).start(job.id);
    let (set, metadata) = (shared.service.signatures.current(), file.metadata().ok()?);
    let stamp = Stamp::of(&metadata);
    let unchanged = Volume::of_file(file).lasting(stamp).and_then(|_| Unchanged::from_now(file, &metadata));
    if unchanged.is_some() {
        lock(&shared.table).reads(job.id, stamp, set.generation);
    }
    let clean_files = shared.service.clean_files(&set);
    let recalled = clean_files.as_ref().and_then(|clean_files| clean_files.recall(file, &metadata, path));
    let candidate = clean_files
        .as_ref()
        .filter(|_| recalled.is_none())
        .and_then(|files| files.begin(file, &metadata, path));
    // Anyone can make a sparse file of terabytes, and it must not keep this thread for days.
    let supervisor = set.scanner.with_deadline(set.scanner.options().limits.max_time);
    let report = Arc::new(recalled.unwrap_or_else(|| supervisor.scan_file(file, path)));
    let held_still = unchanged.is_some_and(|unchanged| unchanged.holds(file));

    let mut table = lock(&shared.table);
    if let Some((clean_files, candidate)) = clean_files.zip(candidate)
        && (report.verdict == Verdict::Infected || !table.was_written(job.id))
    {
        clean_files.finish(candidate, file, &report);
    }
    let requests = table.finish(job.id, &report, held_still && report.verdict != Verdict::Error);
    Some((report, requests))
}

/// Answers each open whose deadline has passed, for ever.
pub fn keep_deadlines(shared: &Shared) {
    let why = format!(
        "the scan took longer than {:?} (on_access.deadline)",
        shared.service.config.on_access.deadline
    );
    loop {
        let mut table = lock(&shared.table);
        let overdue = table.take_overdue(Instant::now());
        match table.next_deadline() {
            _ if !overdue.is_empty() => drop(table),
            // Every open gets the same time, so none that comes meanwhile is due sooner.
            Some(deadline) => {
                drop(table);
                std::thread::sleep(deadline.saturating_duration_since(Instant::now()));
            }
            None => drop(shared.first_waiter.wait(table).unwrap_or_else(PoisonError::into_inner)),
        }
        overdue.into_iter().for_each(|request| shared.answer_unexamined(request, why.clone()));
    }
}
