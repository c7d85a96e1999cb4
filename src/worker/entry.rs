//! Scans single objects and batches, and decides what is tried again when a job fails.

use std::fs::{File, Metadata};
use std::os::fd::AsFd;
use std::path::Path;

use super::budget::Class;
use super::clock::TICK;
use super::failure::{Failed, Failure, Loss};
use super::object::Object;
use super::pool::Preference;
use super::protocol::Input;
use super::runtime::{Blocking, Runtime, block_on};
use super::session::{Event, Session};
use super::supervisor::Supervisor;
use crate::scan::{Detection, Report};

/// How often an object is scanned again after a kill. It may have been the cause, by way of the kernel's
/// out-of-memory killer.
const MAX_KILLS: u32 = 2;
/// How often an object is offered again after failures that it did not cause.
const MAX_SETBACKS: u32 = 20;

/// What has happened to one object so far.
struct Attempts {
    class: Class,
    kills: u32,
    setbacks: u32,
}

impl Supervisor {
    /// Scans an open file from its first byte, and blocks. `path` is only for signatures that test the name.
    pub fn scan_file(&self, file: &File, path: &Path) -> Report {
        let scan = |metadata| block_on(self.scan_open(&Blocking, file, &metadata, path));
        file.metadata().map_or_else(Report::unreadable, scan)
    }

    /// The same, for a caller who has the file's metadata and a way of its own to wait.
    pub async fn scan_open(
        &self,
        runtime: &impl Runtime,
        file: &File,
        metadata: &Metadata,
        path: &Path,
    ) -> Report {
        self.scan_object(runtime, Object::file(file, metadata, path), None).await
    }

    /// Scans a pipe that may never end, as [`Scanner::scan_pipe`](crate::Scanner::scan_pipe) does.
    pub fn scan_pipe(
        &self,
        pipe: impl AsFd,
        name: &Path,
        mut on_detection: impl FnMut(&Detection),
    ) -> Report {
        let size = rustix::fs::fstat(&pipe).map_or(0, |stat| stat.st_size.try_into().unwrap_or(0));
        let (object, mut early) = (Object::new(name, Input::Pipe, pipe.as_fd(), size), Vec::new());
        let mut attempts = Attempts { class: Class::Long, kills: 0, setbacks: 0 };
        block_on(async {
            loop {
                let listen = |detection: Detection| {
                    on_detection(&detection);
                    early.push(detection);
                };
                let failure = match self.attempt(&Blocking, &[object], Class::Long, listen).await {
                    Ok((mut reports, _)) => return reports.remove(0),
                    Err(failed) => failed.failure,
                };
                if let Err(failure) = self.recover(&Blocking, &object, failure, &mut attempts).await {
                    return Report::new(0, early, failure.report().reasons);
                }
            }
        })
    }

    /// One report for each of the first objects, in their order: at least one, and all unless they are slow. A failure
    /// costs only the object that caused it.
    pub(super) async fn scan_batch(&self, runtime: &impl Runtime, objects: &[Object<'_>]) -> Vec<Report> {
        if objects.is_empty() {
            return Vec::new();
        }
        let class = Class::of_size(objects.iter().fold(0, |sum, object| object.size.saturating_add(sum)));
        let Failed { mut reports, culprit, failure } = match self.attempt(runtime, objects, class, drop).await
        {
            Ok((mut reports, alone)) => {
                for index in alone {
                    reports[index] = self.scan_object(runtime, objects[index], None).await;
                }
                return reports;
            }
            Err(failed) => failed,
        };
        for (index, object) in objects.iter().enumerate().skip(reports.len()) {
            // What can be read only once is scanned alone, so any failure is its own.
            let is_own = culprit == Some(index) || objects.len() == 1;
            reports.push(self.scan_object(runtime, *object, is_own.then(|| failure.clone())).await);
        }
        reports
    }

    /// `failure` is how an earlier attempt ended.
    pub(super) async fn scan_object(
        &self,
        runtime: &impl Runtime,
        object: Object<'_>,
        mut failure: Option<Failure>,
    ) -> Report {
        let mut attempts = Attempts { class: object.class(), kills: 0, setbacks: 0 };
        loop {
            if let Some(failure) = failure
                && let Err(failure) = self.recover(runtime, &object, failure, &mut attempts).await
            {
                return failure.report();
            }
            match self.attempt(runtime, &[object], attempts.class, drop).await {
                Ok((mut reports, _)) => return reports.remove(0),
                Err(failed) => failure = Some(failed.failure),
            }
        }
    }

    /// Gives a report for each object, and the indices of those that need a job of their own instead.
    async fn attempt(
        &self,
        runtime: &impl Runtime,
        objects: &[Object<'_>],
        class: Class,
        mut on_detection: impl FnMut(Detection),
    ) -> Result<(Vec<Report>, Vec<usize>), Failed> {
        if objects.iter().any(|object| !object.input.is_repeatable()) {
            self.repair_image(runtime).await?;
        }
        let mut session =
            Session::new(self, self.slot(runtime, class).await?, class, Preference::Unattached)?;
        let served = async {
            session.begin(runtime, objects).await?;
            while let Event::Early(detection) = session.next_event(runtime, None).await? {
                on_detection(detection);
            }
            Ok(())
        };
        match served.await {
            Ok(()) => Ok((session.reports, session.alone)),
            Err(failure) => {
                Err(session.fail(failure, &objects.iter().map(|object| object.name).collect::<Vec<_>>()))
            }
        }
    }

    /// Prepares for another attempt, or gives the failure back if it is final.
    async fn recover(
        &self,
        runtime: &impl Runtime,
        object: &Object<'_>,
        failure: Failure,
        attempts: &mut Attempts,
    ) -> Result<(), Failure> {
        attempts.setbacks += 1;
        let is_untouched = object.input.is_repeatable() || matches!(failure, Failure::NotBegun(_));
        match failure {
            _ if !is_untouched || attempts.setbacks > MAX_SETBACKS => return Err(failure),
            Failure::Lost(Loss::Killed, _) if attempts.kills < MAX_KILLS => attempts.kills += 1,
            Failure::NotBegun(_) => _ = runtime.sleep(TICK * (attempts.setbacks - 1) / 4).await,
            Failure::MemoryShort => attempts.class = Class::Heavy,
            Failure::Overtime => attempts.class = Class::Long,
            Failure::ImageChanged => self.repair_image(runtime).await?,
            _ => return Err(failure),
        }
        Ok(())
    }
}
