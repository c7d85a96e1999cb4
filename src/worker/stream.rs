//! A long upload on its way through a worker, which reads it from a pipe.

use std::fs::File;
use std::io::{self, PipeWriter, Write};
use std::os::fd::AsFd;
use std::path::Path;

use rustix::fs::OFlags;

use super::budget::Class;
use super::failure::Failure;
use super::object::Object;
use super::pool::Preference;
use super::protocol::Input;
use super::runtime::Runtime;
use super::session::{Event, Session};
use super::slots::Slot;
use super::supervisor::Supervisor;
use crate::scan::Report;

/// Fewer and larger reads let the client's bytes arrive alongside the scan.
const PIPE_CAPACITY: usize = 1 << 20;

pub struct Stream {
    session: Session,
    pipe: PipeWriter,
    size: u64,
    /// How the job ended, if it did before the upload.
    ending: Option<Result<(), Failure>>,
}

impl Stream {
    /// `head` is a file with the upload's first bytes, and their number.
    pub async fn start(
        supervisor: &Supervisor,
        runtime: &impl Runtime,
        slot: Slot,
        name: &Path,
        head: Option<(&File, u64)>,
    ) -> Result<Self, Report> {
        let (reader, pipe) = io::pipe().map_err(Report::unreadable)?;
        rustix::fs::fcntl_setfl(&pipe, OFlags::NONBLOCK).map_err(Report::unreadable)?;
        // Past the user's quota this fails, and only speed depends on it.
        let _ = rustix::pipe::fcntl_setpipe_size(&pipe, PIPE_CAPACITY);
        // There is no second attempt, so what could spoil this one is ruled out first.
        supervisor.repair_image(runtime).await.map_err(|failure| failure.report())?;
        supervisor.pool.clear_dead();
        let session = Session::new(supervisor, slot, Class::Stream, Preference::Unattached);
        let mut session = session.map_err(|failure| failure.report())?;
        let size = head.map_or(0, |(_, length)| length);
        let input = Input::Arriving { head: head.map(|(_, length)| length) };
        let descriptors = [Some(reader.as_fd()), head.map(|(file, _)| file.as_fd())];
        let begun = session.begin(runtime, &[Object { name, input, descriptors, bytes: &[], size }]).await;
        Ok(Self { session, pipe, size, ending: begun.err().map(Err) })
    }

    /// Passes bytes on, and says whether the worker wants more.
    pub async fn write(&mut self, runtime: &impl Runtime, mut bytes: &[u8]) -> bool {
        while self.ending.is_none() && !bytes.is_empty() {
            self.ending = match self.pipe.write(bytes) {
                Ok(count) => {
                    (bytes, self.size) = (&bytes[count..], self.size + count as u64);
                    self.session.clock.took_input(self.size);
                    self.session.look_up().err().map(Err)
                }
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                    Some(self.session.finish(runtime).await)
                }
                Err(_) => match self.session.next_event(runtime, Some(&self.pipe)).await {
                    Ok(Event::Writable | Event::Early(_)) => None,
                    Ok(Event::Finished) => Some(Ok(())),
                    Err(failure) => Some(Err(failure)),
                },
            };
        }
        self.ending.is_none()
    }

    pub async fn finish(self, runtime: &impl Runtime, name: &Path) -> Report {
        let Self { mut session, pipe, ending, .. } = self;
        drop(pipe);
        let ending = match ending {
            Some(ending) => ending,
            None => session.finish(runtime).await,
        };
        match ending {
            Ok(()) => session.reports.remove(0),
            Err(failure) => session.fail(failure, &[name]).failure.report(),
        }
    }
}
