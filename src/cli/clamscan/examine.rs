//! Scans on every core, and hands the results over in the order of the walk.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::ensure;
use crossbeam_channel::{Receiver, Sender, bounded, unbounded};

use super::command_line::CommandLine;
use super::walk::Met;
use crate::clamav_answer::{FILE_TOO_LARGE, SCAN_TOO_LARGE};
use crate::cli::clamav_values::depth_for_recursion;
use crate::cli::every_core;
use crate::engine::Database;
use crate::load::{LoadOptions, load};
use crate::os::page_cache::DropBehind;
use crate::os::{files, thread};
use crate::scan::{Cancel, Report, ScanOptions};
use crate::signature::escape_path;
use crate::worker::{BudgetSettings, Pool, Supervisor};

/// How many results may wait for an earlier one. Each holds a descriptor.
const MAX_AHEAD: usize = 128;

/// A path as it is printed, and what came of it.
pub struct Step {
    pub path: PathBuf,
    pub outcome: Outcome,
}

pub enum Outcome {
    /// There was nothing to read.
    Unopened(Met),
    Unreadable(io::Error),
    /// Standard input has no file.
    Examined(Examined, Option<Box<OpenFile>>),
}

pub enum Examined {
    Scanned(Report),
    /// It is larger than this flag allows.
    TooLarge(&'static SizeLimit),
}

pub struct OpenFile {
    pub file: File,
    pub metadata: Metadata,
    pub real: PathBuf,
}

pub struct SizeLimit {
    pub flag: &'static str,
    pub alert: &'static str,
}

const SIZE_LIMITS: [SizeLimit; 2] = [
    SizeLimit { flag: "max-filesize", alert: FILE_TOO_LARGE },
    SizeLimit { flag: "max-scansize", alert: SCAN_TOO_LARGE },
];

pub struct Examiner {
    scanner: Supervisor,
    cancel: Cancel,
    sizes: Vec<(u64, &'static SizeLimit)>,
}

type Job = (PathBuf, Met, Sender<Step>);

impl Examiner {
    pub fn new(line: &CommandLine, database: Database, sources: LoadOptions) -> anyhow::Result<Self> {
        let limit = |flag| line.number(flag).filter(|&value| value > 0);
        let (all_matches, spool_dir) = (line.is_on("allmatch"), line.path("tempdir"));
        let mut options = ScanOptions { all_matches, spool_dir, ..ScanOptions::default() };
        if let Some(directory) = &options.spool_dir {
            ensure!(directory.is_dir(), "--tempdir: {} is not a directory", escape_path(directory));
        }
        let limits = &mut options.limits;
        limits.max_depth =
            limit("max-recursion").map_or(limits.max_depth, |n| depth_for_recursion(n) as usize);
        limits.max_members = limit("max-files").unwrap_or(limits.max_members);
        limits.max_expanded = limit("max-scansize").unwrap_or(limits.max_expanded);
        limits.max_time = limit("max-scantime").map_or(limits.max_time, Duration::from_millis);
        let sizes = SIZE_LIMITS.iter().filter_map(|size| Some((limit(size.flag)?, size))).collect();
        let cancel = Cancel::new();
        let pool = Pool::for_command(&options, BudgetSettings::default());
        let scanner = Supervisor::new(pool, database, Box::new(move || load(&sources)), options);
        Ok(Self { scanner: scanner.with_cancel(cancel.clone()), cancel, sizes })
    }

    /// Why the workers are not wholly confined, if they are not.
    pub fn warning(&self) -> Option<String> {
        self.scanner.pool().confinement().warning()
    }

    pub fn run(
        &self,
        mut walk: impl Iterator<Item = (PathBuf, Met)>,
        mut take: impl FnMut(Step) -> ControlFlow<()>,
    ) {
        let (jobs, queue) = unbounded::<Job>();
        std::thread::scope(|scope| {
            let spawn = |_: &usize| {
                let queue = queue.clone();
                thread::named("scan").spawn_scoped(scope, move || self.work(&queue)).is_ok()
            };
            let threads = (0..every_core()).filter(spawn).count();
            let mut pending = std::collections::VecDeque::new();
            loop {
                while pending.len() < MAX_AHEAD
                    && let Some((path, met)) = walk.next()
                {
                    let (done, result) = bounded(1);
                    pending.push_back(result);
                    // Both channels have their receivers here, so neither send can fail.
                    match met {
                        Met::File(_) if threads > 0 => drop(jobs.send((path, met, done))),
                        _ => drop(done.send(self.examine(path, met))),
                    }
                }
                let Some(Ok(step)) = pending.pop_front().map(|result| result.recv()) else { break };
                if take(step).is_break() {
                    self.cancel.cancel();
                    break;
                }
            }
            drop(jobs);
        });
    }

    fn work(&self, queue: &Receiver<Job>) {
        for (path, met, done) in queue {
            done.send(self.examine(path, met)).ok();
        }
    }

    fn examine(&self, path: PathBuf, met: Met) -> Step {
        match met {
            Met::File(real) => {
                Step { outcome: self.file(&path, real).unwrap_or_else(Outcome::Unreadable), path }
            }
            Met::StandardInput => Step {
                path: "stdin".into(),
                outcome: self.standard_input().unwrap_or_else(Outcome::Unreadable),
            },
            other => Step { path, outcome: Outcome::Unopened(other) },
        }
    }

    fn limit_passed_by(&self, size: u64) -> Option<Examined> {
        self.sizes.iter().find(|(most, _)| size > *most).map(|(_, limit)| Examined::TooLarge(limit))
    }

    fn file(&self, path: &Path, real: PathBuf) -> io::Result<Outcome> {
        let (file, metadata) = files::open_regular(&real)?;
        let _spares_the_cache = DropBehind::start(&file, metadata.len());
        let too_large = self.limit_passed_by(metadata.len());
        let examined = too_large.unwrap_or_else(|| Examined::Scanned(self.scanner.scan_file(&file, path)));
        Ok(Outcome::Examined(examined, Some(Box::new(OpenFile { file, metadata, real }))))
    }

    /// It is read to its end whatever is found, since a writer such as Nextcloud fails on a closed pipe.
    fn standard_input(&self) -> io::Result<Outcome> {
        let (mut upload, mut size) = (self.scanner.upload(Path::new("stdin")), 0);
        let mut chunk = Vec::new();
        while io::stdin().take(ScanOptions::DEFAULT_CHUNK_SIZE as u64).read_to_end(&mut chunk)? > 0 {
            size += chunk.len() as u64;
            if self.limit_passed_by(size).is_none() {
                upload.feed(&chunk);
            }
            chunk.clear();
        }
        let examined = self.limit_passed_by(size).unwrap_or_else(|| Examined::Scanned(upload.finish()));
        Ok(Outcome::Examined(examined, None))
    }
}
