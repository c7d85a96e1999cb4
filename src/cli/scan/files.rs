//! What `scan` does around each file: it consults the state, spares the page cache, and quarantines.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Mutex;

use super::capture::Capturer;
use super::output::Output;
use crate::os::page_cache::DropBehind;
use crate::os::thread::lock;
use crate::scan::{Entry, Report, Reuse, Verdict, WalkOptions, walk_all};
use crate::state::{Candidate, CleanFiles};
use crate::worker::{FileHooks, OpenFile, Supervisor};

pub struct Files<'a, 'o> {
    pub clean_files: Option<CleanFiles>,
    pub capturer: Option<Capturer>,
    pub output: &'a Mutex<Output<'o>>,
}

impl Files<'_, '_> {
    /// Scans everything under `paths`. Each report is printed with what became of the file.
    pub fn scan(&self, supervisor: &Supervisor, paths: &[PathBuf], options: &WalkOptions, threads: usize) {
        let entries = walk_all(paths, options, supervisor.database()).map(|mut entry| {
            if let (Some(_), Some(listing)) = (&self.capturer, &mut entry.listing) {
                listing.reuse = listing.reuse.and(Some(Reuse::UnlessInfected));
            }
            entry
        });
        let entries: Box<dyn Iterator<Item = Entry> + Send> = match &self.clean_files {
            Some(clean_files) => Box::new(clean_files.answer(entries)),
            None => Box::new(entries),
        };
        let supervisor = supervisor.with_options(supervisor.options().for_paths(paths, threads));
        supervisor.scan_entries(entries, options, threads, self, |path, report| {
            let capturer = self.capturer.as_ref().filter(|_| report.verdict == Verdict::Infected);
            lock(self.output).file(path, &report, capturer.map(|capturer| capturer.take_outcome(path)))
        });
    }
}

impl FileHooks for Files<'_, '_> {
    type Note = (Option<Candidate>, Option<DropBehind>);

    fn before(&self, open: OpenFile<'_>) -> ControlFlow<Report, Self::Note> {
        let OpenFile { file, path, metadata } = open;
        let candidate =
            self.clean_files.as_ref().and_then(|clean_files| clean_files.begin(file, metadata, path));
        ControlFlow::Continue((candidate, DropBehind::start(file, metadata.len())))
    }

    fn after(&self, open: OpenFile<'_>, (candidate, _drop_behind): Self::Note, report: &mut Report) {
        if let Some((clean_files, candidate)) = self.clean_files.as_ref().zip(candidate) {
            clean_files.finish(candidate, open.file, report);
        }
        if let Some((capturer, first)) = self.capturer.as_ref().zip(report.detections.first()) {
            capturer.capture(open, &first.info.name);
        }
    }

    fn delivered(&self) {
        lock(self.output).flush();
    }
}
