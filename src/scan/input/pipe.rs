//! Reads a pipe that may stall or never end, and stops waiting once there is something to report.
//!
//! A match in the raw bytes of a plain stream ends the scan at once, elsewhere. What is left for
//! here are matches that more bytes could improve on: in a container, whose member would name
//! the place better; in a view; or before the stream's type is known. Those are held back only
//! briefly, so that a stream that does end gives the same report as a file.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use crate::engine::{Plan, Stream};
use crate::formats::content::{HEAD_BYTES, identify};
use crate::object::{Kind, Object};
use crate::os::host;
use crate::scan::matching::source::stopped;
use crate::scan::nested::context::Context;
use crate::scan::nested::reader::Stalled;

/// How often a waiting read looks up, to see whether it should go on.
const TICK: Duration = Duration::from_millis(50);
/// How long the bytes that decide the type are waited for, before matching without them.
const WAIT_FOR_TYPE: Duration = Duration::from_millis(200);
/// How much more is waited for, and read, in the hope of a better match than one in hand.
const WAIT_FOR_BETTER: Duration = Duration::from_millis(500);
const READ_FOR_BETTER: u64 = 64 << 20;
/// Matching is put off to the end, where it is quicker, unless the writer pauses for a whole [`TICK`], has
/// been waited for this long in all, or has sent this much.
const WAIT_BEFORE_MATCHING: Duration = Duration::from_millis(500);
const READ_BEFORE_MATCHING: u64 = 256 << 20;
/// How long a FIFO that was named may have no writer.
const WAIT_FOR_WRITER: Duration = Duration::from_secs(5);
/// Fewer and larger reads let the writer run alongside the scan.
const PIPE_CAPACITY: usize = 1 << 20;

pub struct Pipe<'a, 'c> {
    context: &'a Context<'c>,
    fd: BorrowedFd<'a>,
    first: Option<u8>,
    /// Present until the type is known.
    untyped: Option<Untyped>,
    waited: Duration,
    read_with_fallback: u64,
    /// How long was waited, and how much read, for as long as matching is put off.
    put_off: Option<(Duration, u64)>,
}

/// The first bytes of a stream, matched as what they look like so far.
struct Untyped {
    object: Object,
    head: Vec<u8>,
    stream: Option<Stream>,
}

impl<'a, 'c> Pipe<'a, 'c> {
    /// `first` is a byte that was already taken from `fd`.
    pub fn new(context: &'a Context<'c>, fd: BorrowedFd<'a>, first: Option<u8>, object: Object) -> Self {
        // This fails for what is not a pipe and past the user's quota, and only speed depends on it.
        let _ = rustix::pipe::fcntl_setpipe_size(fd, PIPE_CAPACITY);
        let untyped = Some(Untyped { object, head: Vec::new(), stream: None });
        Self {
            context,
            fd,
            first,
            untyped,
            waited: Duration::ZERO,
            read_with_fallback: 0,
            put_off: Some((Duration::ZERO, 0)),
        }
    }

    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(first) = self.first.take() {
            return (&[first][..]).read(buffer);
        }
        while !self.should_stop() {
            let started = Instant::now();
            let ready = wait(self.fd, TICK)?;
            host::pipe_polled(0);
            if self.untyped.is_some() || self.context.has_fallback.get() {
                self.waited += started.elapsed();
            }
            if let Some((waited, read)) = &mut self.put_off {
                *waited += started.elapsed();
                if self.untyped.is_none()
                    && (!ready || *waited >= WAIT_BEFORE_MATCHING || *read >= READ_BEFORE_MATCHING)
                {
                    self.put_off = None;
                    return Err(io::Error::new(io::ErrorKind::Interrupted, Stalled));
                }
            }
            match ready.then(|| rustix::io::read(self.fd, &mut *buffer)) {
                None | Some(Err(Errno::AGAIN | Errno::INTR)) => {}
                Some(result) => return Ok(result?),
            }
        }
        Err(stopped())
    }

    fn should_stop(&mut self) -> bool {
        let found_untyped = match &mut self.untyped {
            Some(untyped) if self.waited >= WAIT_FOR_TYPE => untyped.is_enough(self.context),
            _ => false,
        };
        let out_of_patience = self.waited >= WAIT_FOR_BETTER || self.read_with_fallback >= READ_FOR_BETTER;
        found_untyped
            || self.context.has_fallback.get() && out_of_patience
            || self.context.scanner.is_cancelled()
    }
}

impl Read for Pipe<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.receive(buffer)?;
        host::pipe_polled(count);
        if let Some((_, read)) = &mut self.put_off {
            *read += count as u64;
        }
        match &mut self.untyped {
            Some(untyped) if untyped.head.len() + count < HEAD_BYTES => untyped.head.extend(&buffer[..count]),
            Some(_) => (self.untyped, self.waited) = (None, Duration::ZERO),
            None if self.context.has_fallback.get() => self.read_with_fallback += count as u64,
            None => {}
        }
        Ok(count)
    }
}

impl Untyped {
    /// Matches what has come, and says whether the scan can end with that.
    fn is_enough(&mut self, context: &Context<'_>) -> bool {
        // A magic number stays what it is, but text may yet turn out to be something else.
        let kind = match identify(&self.head) {
            Kind::Text | Kind::Html | Kind::Markup => Kind::Data,
            kind => kind,
        };
        if kind != self.object.kind {
            (self.object.kind, self.stream) = (kind, None);
        }
        let start = || context.scanner.database().stream(self.object.clone(), &[], Plan::OnePass);
        let stream = self.stream.get_or_insert_with(start);
        stream.feed(&self.head[stream.position() as usize..]);
        if context.scanner.options().all_matches {
            context.announce(stream.certain());
            return false;
        }
        !stream.certain().is_empty()
    }
}

/// Whether a read would return at once, after waiting at most `timeout`.
fn wait(fd: BorrowedFd<'_>, timeout: Duration) -> io::Result<bool> {
    let timeout = Timespec::try_from(timeout).map_err(io::Error::other)?;
    match poll(&mut [PollFd::new(&fd, PollFlags::IN)], Some(&timeout)) {
        Err(Errno::INTR) => Ok(false),
        result => Ok(result? > 0),
    }
}

/// Waits until a FIFO that was opened without blocking has a writer. The only way to tell is to
/// read, which may take a byte.
pub fn await_writer(mut fifo: &File) -> io::Result<Option<u8>> {
    let deadline = Instant::now() + WAIT_FOR_WRITER;
    while !wait(fifo.as_fd(), TICK)? {
        host::pipe_polled(0);
        let mut first = [0];
        match fifo.read(&mut first) {
            Ok(0) if Instant::now() < deadline => {}
            Ok(0) => return Err(io::Error::other("nothing is writing to this FIFO")),
            Ok(_) => return Ok(Some(first[0])),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
            Err(error) => return Err(error),
        }
    }
    Ok(None)
}
