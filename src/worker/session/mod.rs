//! Sees one job through one worker: sends it, answers the worker's questions, and watches its time and
//! memory. There is no thread that watches. Whoever waits for a worker looks up at every tick.

mod answers;
mod limits;

use std::borrow::Cow;
use std::fs::File;
use std::io::PipeWriter;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustix::io::Errno;

use crate::scan::{Detection, Report};
use crate::signature::{escape_message, escape_path};
use crate::worker::budget::{Class, Share};
use crate::worker::clock::{Clock, TICK};
use crate::worker::failure::{Failed, Failure, Loss};
use crate::worker::image::Image;
use crate::worker::object::Object;
use crate::worker::pool::{Lease, Preference};
use crate::worker::protocol::{self, Input, MAX_REPLY_BYTES, Reply, Request, Task};
use crate::worker::runtime::{Awaited, Runtime};
use crate::worker::slots::Slot;
use crate::worker::supervisor::Supervisor;

/// What a job has come to so far.
pub enum Event {
    Early(Detection),
    /// Every object has its report, or those of a batch that there was time for.
    Finished,
    /// The pipe that was asked about may have room.
    Writable,
}

pub struct Session {
    supervisor: Supervisor,
    pub lease: Lease,
    image: Arc<Image>,
    pub clock: Clock,
    objects: usize,
    /// Whether the job could be done again by another worker.
    repeatable: bool,
    ticks_over_budget: u32,
    spool: Share,
    pub reports: Vec<Report>,
    /// The objects that need a job of their own. Their reports only say that they were not scanned.
    pub alone: Vec<usize>,
    /// The last [`Reply::Saved`].
    pub saved: u64,
}

impl Session {
    pub fn new(
        supervisor: &Supervisor,
        slot: Slot,
        class: Class,
        preference: Preference,
    ) -> Result<Self, Failure> {
        let lease = supervisor.pool.lease(slot, class, preference);
        Ok(Self {
            lease: lease.map_err(|error| Failure::NotBegun(format!("cannot start one: {error}")))?,
            image: supervisor.images.current(),
            clock: Clock::new(supervisor.options().limits.max_time),
            objects: 0,
            repeatable: true,
            ticks_over_budget: 0,
            spool: supervisor.pool.spool.share(),
            reports: Vec::new(),
            alone: Vec::new(),
            saved: 0,
            supervisor: supervisor.clone(),
        })
    }

    /// Gives the worker its job, after whatever it lacks for it.
    pub async fn begin(&mut self, runtime: &impl Runtime, objects: &[Object<'_>]) -> Result<(), Failure> {
        self.lease.reusable = false;
        self.objects = objects.len();
        self.repeatable = objects.iter().all(|object| object.input.is_repeatable());
        self.clock.sizes = objects.iter().map(|object| object.size).collect();
        let worker = self.lease.worker();
        worker.board.progress().clear();
        if let [Object { input: Input::Inbox(_), bytes, .. }] = objects {
            worker.board.fill_inbox(bytes);
        }
        self.equip(runtime).await?;
        let task = |object: &Object<'_>| Task {
            name: object.name.as_os_str().as_bytes().to_vec(),
            input: object.input,
        };
        let descriptors: Vec<_> = objects.iter().flat_map(|object| object.descriptors).flatten().collect();
        self.send(runtime, &Request::Job(objects.iter().map(task).collect()), &descriptors).await
    }

    async fn equip(&mut self, runtime: &impl Runtime) -> Result<(), Failure> {
        let worker = self.lease.worker();
        let unwanted = worker.states.extract_if(.., |(_, state)| state.strong_count() == 0);
        let unwanted: Vec<_> = unwanted.map(|(key, _)| key).collect();
        if !unwanted.is_empty() {
            self.send(runtime, &Request::Forget(unwanted), &[]).await?;
        }
        if self.lease.worker().image.replace(self.image.id) != Some(self.image.id) {
            let database = self.image.database.clone();
            match database.file() {
                Some(image) => {
                    self.send(runtime, &Request::MapImage { length: image.length }, &[image.file.as_fd()])
                        .await?
                }
                None => self.send(runtime, &Request::CopyImage(Cow::Borrowed(database.image())), &[]).await?,
            }
        }
        if self.lease.worker().options.as_ref() != Some(&self.supervisor.encoded_options) {
            let options = self.supervisor.encoded_options.clone();
            self.send(runtime, &Request::Options(Cow::Borrowed(&options)), &[]).await?;
            self.lease.worker().options = Some(options);
        }
        Ok(())
    }

    async fn send(
        &mut self,
        runtime: &impl Runtime,
        request: &Request<'_>,
        mut descriptors: &[BorrowedFd<'_>],
    ) -> Result<(), Failure> {
        let mut frame = Vec::new();
        protocol::encode(request, &mut frame).map_err(|error| Failure::NotBegun(error.to_string()))?;
        let mut rest = &frame[..];
        while !rest.is_empty() {
            let worker = self.lease.worker();
            match protocol::send(worker.requests.as_fd(), rest, descriptors) {
                Ok(count) => (rest, descriptors) = (&rest[count..], &[]),
                Err(Errno::AGAIN | Errno::INTR) => {
                    runtime
                        .ready(Awaited { readable: None, writable: Some(worker.requests.as_fd()) }, TICK)
                        .await;
                    self.look_up()?;
                }
                Err(Errno::PIPE | Errno::CONNRESET) => return Err(self.died()),
                Err(error) => return Err(Failure::NotBegun(error.to_string())),
            }
        }
        Ok(())
    }

    /// Waits for all the reports.
    pub async fn finish(&mut self, runtime: &impl Runtime) -> Result<(), Failure> {
        while !matches!(self.next_event(runtime, None).await?, Event::Finished) {}
        Ok(())
    }

    /// Serves the worker until the caller has something to do.
    pub async fn next_event(
        &mut self,
        runtime: &impl Runtime,
        pipe: Option<&PipeWriter>,
    ) -> Result<Event, Failure> {
        loop {
            while let Some(reply) =
                self.lease.worker().frames.next(MAX_REPLY_BYTES).map_err(broke_protocol)?
            {
                if let Some(event) = self.handle(runtime, reply).await? {
                    return Ok(event);
                }
            }
            self.look_up()?;
            let worker = self.lease.worker();
            let awaited = Awaited { readable: Some(worker.replies.as_fd()), writable: pipe.map(AsFd::as_fd) };
            runtime.ready(awaited, TICK).await;
            match worker.read_replies() {
                Ok(false) if pipe.is_some() => return self.look_up().map(|()| Event::Writable),
                Ok(_) => {}
                Err(_) => return Err(self.died()),
            }
        }
    }

    async fn handle(&mut self, runtime: &impl Runtime, reply: Reply) -> Result<Option<Event>, Failure> {
        match reply {
            Reply::Report(report) => return self.take_report(report),
            Reply::Alone => {
                self.alone.push(self.reports.len());
                return self.take_report(Failure::NotBegun("it was put off".into()).report());
            }
            Reply::Enough if self.reports.is_empty() => {
                return Err(broke_protocol(std::io::Error::other("it ended a job before the first report")));
            }
            Reply::Enough => return self.conclude().map(Some),
            Reply::Early(detection) => return Ok(Some(Event::Early(detection))),
            Reply::Ask(question) => {
                let (answer, file) = self.answer(runtime, question).await?;
                let descriptor = file.as_ref().map(File::as_fd);
                self.send(runtime, &Request::Answer(answer), descriptor.as_slice()).await?;
            }
            Reply::Saved(position) => self.saved = position,
            Reply::Panic(text) => tracing::error!(event = "panic", "{}", escape_message(&text)),
            Reply::Console(text) => tracing::debug!(event = "console", "{}", escape_message(&text)),
            Reply::Ready(_) => {}
        }
        Ok(None)
    }

    fn take_report(&mut self, report: Report) -> Result<Option<Event>, Failure> {
        self.reports.push(report);
        (self.reports.len() == self.objects).then(|| self.conclude()).transpose()
    }

    /// A write sets a file's time before it changes a byte, so an image that is unchanged now was intact throughout.
    fn conclude(&mut self) -> Result<Event, Failure> {
        if self.image.has_changed() {
            return Err(Failure::ImageChanged);
        }
        let worker = self.lease.worker();
        if worker.memory.bytes() > 0 {
            worker.measure_memory();
        }
        self.lease.reusable = worker.frames.is_empty();
        Ok(Event::Finished)
    }

    fn died(&mut self) -> Failure {
        let (loss, how) = self.lease.worker().cause_of_death();
        Failure::Lost(loss, how)
    }

    /// Ends a job that failed. `names` are those of its objects.
    pub fn fail(mut self, failure: Failure, names: &[&Path]) -> Failed {
        if self.image.has_changed() {
            return Failure::ImageChanged.into();
        }
        let worker = self.lease.worker();
        let (pid, begun) = (worker.pid(), worker.board.progress().begun.load(Relaxed) as usize);
        let culprit = begun.checked_sub(1).filter(|at| (self.reports.len()..self.objects).contains(at));
        self.reports.truncate(self.alone.first().copied().unwrap_or(usize::MAX));
        let Failure::Lost(loss, how) = &failure else {
            return Failed { reports: self.reports, culprit, failure };
        };
        self.lease.pool.count_loss(*loss);
        let name = culprit.and_then(|at| names.get(at));
        let place = name.map_or(String::new(), |name| format!("{}: ", escape_path(name)));
        let (cause, path) = (loss.as_str(), name.map(|name| name.to_string_lossy()));
        tracing::warn!(
            event = "worker_lost",
            cause,
            pid,
            path = path.as_deref(),
            "{place}a worker {}",
            escape_message(how)
        );
        if culprit.is_some() {
            return Failed { reports: self.reports, culprit, failure };
        }
        // Whatever killed it while it was idle may have killed others.
        self.lease.pool.clear_dead();
        Failed { reports: self.reports, culprit: None, failure: Failure::NotBegun(format!("it {how}")) }
    }
}

fn broke_protocol(error: std::io::Error) -> Failure {
    Failure::Lost(Loss::Crash, format!("gave a reply that cannot be read: {error}"))
}
