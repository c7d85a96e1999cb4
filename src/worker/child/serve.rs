//! The worker's loop: one request at a time, and one object at a time.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io::{self, Read, Seek};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::channel::Channel;
use crate::engine::Database;
use crate::object::Recycled;
use crate::os::board::Board;
use crate::os::image::ImageFile;
use crate::os::thread::lock;
use crate::scan::{Cancel, DeferredMd5s, Report, Resume, ScanOptions, Scanner};
use crate::worker::protocol::{Input, Reply, Request, Task};

/// Reports are held back for at most about this long, so that a batch wakes the supervisor once.
const HOLD_BACK: Duration = Duration::from_millis(20);
/// After a job this long, freed memory goes back to the kernel.
const LONG_JOB: Duration = Duration::from_millis(50);
/// A batch is ended after this long, so that its first reports are not kept waiting by slow files.
const LONGEST_BATCH: Duration = Duration::from_secs(1);
/// How long a worker that has no work keeps its spare buffers.
const SPARE_TIME: Duration = Duration::from_millis(200);

pub struct Server {
    channel: Arc<Channel>,
    board: Arc<Board>,
    cancel: Cancel,
    database: Option<Database>,
    options: ScanOptions,
    /// Of `database` and `options`, once a job has needed it.
    scanner: Option<Scanner>,
    states: HashMap<u64, Resume>,
    /// How much it may hold between objects: in spare buffers, and in inputs that wait for their MD5s.
    spare_bytes: usize,
}

impl Server {
    pub fn new(channel: Arc<Channel>, board: Arc<Board>, cancel: Cancel, spare_bytes: usize) -> Self {
        let options = ScanOptions::default();
        Self {
            channel,
            board,
            cancel,
            database: None,
            options,
            scanner: None,
            states: HashMap::new(),
            spare_bytes,
        }
    }

    pub fn run(mut self) -> io::Result<()> {
        Recycled::keep(self.spare_bytes);
        while let Some(request) = self.next_request()? {
            match request {
                Request::Job(tasks) => self.work(&tasks)?,
                Request::MapImage { length } => {
                    let image = ImageFile { file: self.channel.file()?, length, stamp: None };
                    self.load(image.map()?)?;
                }
                Request::CopyImage(image) => self.load(image.into_owned())?,
                Request::Options(encoded) => {
                    self.options = postcard::from_bytes(&encoded).map_err(io::Error::other)?;
                    self.scanner = None;
                }
                Request::Forget(keys) => self.states.retain(|key, _| !keys.contains(key)),
                Request::Start(_) | Request::Answer(_) => {
                    return Err(io::Error::other("a request is out of place"));
                }
            }
        }
        Ok(())
    }

    fn next_request(&self) -> io::Result<Option<Request<'static>>> {
        if Recycled::has_spare() && self.channel.stays_silent(SPARE_TIME) {
            Recycled::keep(self.spare_bytes);
            crate::os::release_free_memory();
        }
        self.channel.receive()
    }

    fn load(&mut self, image: impl AsRef<[u8]> + Send + Sync + 'static) -> io::Result<()> {
        self.database = Some(Database::from_image(image).map_err(|rejected| io::Error::other(rejected.0))?);
        self.scanner = None;
        self.states.clear();
        Ok(())
    }

    fn work(&mut self, tasks: &[Task]) -> io::Result<()> {
        let scanner = match (self.scanner.take(), &self.database) {
            (Some(scanner), _) => scanner,
            (None, Some(database)) => {
                Scanner::new(database.clone(), self.options.clone()).with_cancel(self.cancel.clone())
            }
            (None, None) => return Err(io::Error::other("a job came before the signatures")),
        };
        *lock(&self.channel.spool_granted) = 0;
        let started = Instant::now();
        let begun = self.scan_all(&scanner, tasks)?;
        if begun < tasks.len() {
            self.channel.close_files();
            self.channel.queue(&Reply::Enough)?;
        }
        if started.elapsed() >= LONG_JOB {
            crate::os::release_free_memory();
        }
        self.channel.flush()?;
        self.scanner = Some(scanner);
        Ok(())
    }

    /// Queues a reply for each of the first tasks, and says how many there was time for.
    fn scan_all(&mut self, scanner: &Scanner, tasks: &[Task]) -> io::Result<usize> {
        let size = |task: &Task| if let Input::Regular { size, .. } = task.input { size } else { 0 };
        let deferred =
            DeferredMd5s::new(scanner, &tasks.iter().map(size).collect::<Vec<_>>(), self.spare_bytes * 2 / 3);
        let (started, mut flushed) = (Instant::now(), Duration::ZERO);
        let (mut begun, mut unchecked) = (0, Vec::new());
        for (index, task) in tasks.iter().enumerate() {
            let age = started.elapsed();
            if index > 0 && age >= LONGEST_BATCH {
                break;
            } else if age - flushed >= HOLD_BACK {
                self.channel.flush()?;
                flushed = age;
            }
            begun += 1;
            self.board.progress().begun.store(begun as u64, Relaxed);
            let report = self.scan(scanner, task, deferred.as_ref().map(|deferred| (deferred, index)))?;
            #[cfg(debug_assertions)]
            let report = super::faults::inject(report);
            if deferred.is_some() { unchecked.push(report) } else { self.queue(report)? }
        }
        for (report, is_valid) in
            unchecked.into_iter().zip(deferred.into_iter().flat_map(DeferredMd5s::finish))
        {
            if is_valid { self.queue(report)? } else { _ = self.channel.queue(&Reply::Alone)? }
        }
        Ok(begun)
    }

    /// `deferred` comes with the task's index in its job.
    fn scan(
        &mut self,
        scanner: &Scanner,
        task: &Task,
        deferred: Option<(&DeferredMd5s, usize)>,
    ) -> io::Result<Report> {
        let (name, channel) = (Path::new(OsStr::from_bytes(&task.name)), &self.channel);
        // Where an upload was kept depends on the load, and must not change its verdict.
        let nameless = Path::new("");
        Ok(match task.input {
            Input::Regular { size, owner } => {
                let file = Arc::new(channel.file()?);
                deferred.inspect(|(deferred, index)| deferred.begin(*index, file.clone(), size));
                scanner.scan_regular(&file, size, Some(owner), name, deferred.map(|(deferred, _)| deferred))
            }
            Input::Staged(size) => scanner.scan_regular(&channel.file()?, size, None, nameless, None),
            Input::Inbox(length) => scanner.scan_bytes(self.board.inbox(length)),
            Input::Hollow | Input::Special => {
                let file = channel.file()?;
                file.metadata()
                    .map_or_else(Report::unreadable, |metadata| scanner.scan_named(&file, &metadata, name))
            }
            // If the supervisor has gone, sending the report fails too.
            Input::Pipe => scanner
                .scan_pipe(channel.file()?, name, |found| drop(channel.send(&Reply::Early(found.clone())))),
            Input::Followed(key) => {
                let resume = self.states.entry(key).or_default();
                let report = resume.scan(scanner, &channel.file()?, name);
                channel.queue(&Reply::Saved(resume.position()))?;
                report
            }
            Input::Arriving { head: None } => scanner.scan_reader(channel.file()?, nameless),
            Input::Arriving { head: Some(length) } => {
                let (pipe, mut head) = (channel.file()?, channel.file()?);
                head.rewind()?;
                scanner.scan_reader(head.take(length).chain(pipe), nameless)
            }
        })
    }

    /// Thousands of detections under long names can pass the limit on a reply. The first ones say the most.
    fn queue(&self, report: Report) -> io::Result<()> {
        let mut reply = Reply::Report(report);
        while !self.channel.queue(&reply)? {
            match &mut reply {
                Reply::Report(report) if report.detections.len() > 1 || report.reasons.len() > 1 => {
                    report.detections.truncate(report.detections.len().div_ceil(2));
                    report.reasons.truncate(report.reasons.len().div_ceil(2));
                }
                _ => return Err(io::Error::other("its report is too long")),
            }
        }
        Ok(())
    }
}
