//! One worker, as its supervisor sees it.

use std::fs::File;
use std::io::{self, PipeReader, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use rustix::fs::OFlags;
use rustix::process::Signal;

use super::budget::Share;
use super::child;
use super::confinement::Confinement;
use super::failure::Loss;
use super::protocol::{self, Frames, MAX_REPLY_BYTES, Reply, Request, Setup};
use super::runtime::{Awaited, Blocking, Runtime, block_on};
use crate::os::board::Board;
use crate::os::process::private_memory;
use crate::scan::Cancel;

/// The name that a worker is started under, which is how it knows that it is one.
const NAME: &str = "sigsieve-worker";
/// All of the environment that a worker gets, since the rest may hold secrets.
const KEPT_VARIABLES: [&str; 3] = ["LD_LIBRARY_PATH", "LLVM_PROFILE_FILE", child::FAULTS_VARIABLE];
const START_PATIENCE: Duration = Duration::from_secs(60);
const LAST_WORDS_BYTES: u64 = 2000;

/// Whether this program would serve as a worker if it were started as one.
static CAN_SERVE: AtomicBool = AtomicBool::new(false);

/// Does a worker's work, if this process was started as one. A program that has not called this, as none
/// that uses the library has, never starts itself again.
pub fn serve_if_worker() -> Option<ExitCode> {
    CAN_SERVE.store(true, Relaxed);
    let mut arguments = std::env::args_os();
    (arguments.len() == 1 && arguments.next()? == NAME).then(child::run_process)
}

enum Body {
    /// Its standard error is read only once it is dead. Closing that kills it.
    Process { child: Child, errors: PipeReader },
    /// Where no process can be started.
    Thread(Cancel),
}

/// The matching state that a worker keeps for a growing file.
pub struct SavedState {
    pub key: u64,
    pub position: u64,
}

pub struct Worker {
    body: Body,
    pub requests: OwnedFd,
    /// Reading it never blocks.
    pub replies: PipeReader,
    pub frames: Frames,
    pub board: Arc<Board>,
    /// The image and the options that it was last given.
    pub image: Option<u64>,
    pub options: Option<Arc<[u8]>>,
    pub states: Vec<(u64, Weak<SavedState>)>,
    /// As last measured.
    pub memory: Share,
    pub idle_since: Instant,
}

impl Worker {
    /// Returns without waiting for the process to be ready.
    pub fn start_process(setup: Setup, memory: Share) -> io::Result<Self> {
        if !CAN_SERVE.load(Relaxed) {
            return Err(io::Error::other("this program is not sigsieve"));
        }
        let ((requests, their_requests), (board, board_file)) = (UnixStream::pair()?, Board::shared()?);
        let ((replies, their_replies), (errors, their_errors)) = (nonblocking_pipe()?, nonblocking_pipe()?);
        let mut frame = Vec::new();
        protocol::encode(&Request::Start(setup), &mut frame)?;
        protocol::send(requests.as_fd(), &frame, &[board_file.as_fd()])?;
        // This link leads to the running build even after an upgrade has replaced its file.
        let mut command = Command::new("/proc/self/exe");
        let kept = KEPT_VARIABLES.into_iter().filter_map(|name| Some((name, std::env::var_os(name)?)));
        command.arg0(NAME).env_clear().envs(kept);
        command.stdin(OwnedFd::from(their_requests)).stdout(their_replies).stderr(their_errors);
        crate::os::fanotify::withhold_from(&mut command);
        let body = Body::Process { child: command.spawn()?, errors };
        Ok(Self::new(body, requests, replies, Arc::new(board), memory))
    }

    pub fn start_thread(memory: Share) -> io::Result<Self> {
        let ((requests, their_requests), (replies, their_replies)) =
            (UnixStream::pair()?, nonblocking_pipe()?);
        let (board, cancel) = (Arc::new(Board::private()?), Cancel::new());
        let (their_board, their_cancel) = (board.clone(), cancel.clone());
        let their_replies = File::from(OwnedFd::from(their_replies));
        let serve =
            move || child::run_thread(their_requests.into(), their_replies, their_board, their_cancel);
        crate::os::thread::named("worker").spawn(serve)?;
        Ok(Self::new(Body::Thread(cancel), requests, replies, board, memory))
    }

    fn new(body: Body, requests: UnixStream, replies: PipeReader, board: Arc<Board>, memory: Share) -> Self {
        Self {
            body,
            requests: requests.into(),
            replies,
            frames: Frames::default(),
            board,
            image: None,
            options: None,
            states: Vec::new(),
            memory,
            idle_since: Instant::now(),
        }
    }

    /// Blocks until a new process has confined itself, and gives how far it could.
    pub fn wait_until_ready(&mut self) -> Result<Confinement, (Loss, String)> {
        let started = Instant::now();
        while let Some(left) = START_PATIENCE.checked_sub(started.elapsed()) {
            block_on(Blocking.ready(Awaited { readable: Some(self.replies.as_fd()), writable: None }, left));
            match self.read_replies().and_then(|_| self.frames.next(MAX_REPLY_BYTES)) {
                Ok(None) => {}
                Ok(Some(Reply::Ready(confinement))) => return Ok(confinement),
                Ok(Some(_)) | Err(_) => break,
            }
        }
        Err(self.cause_of_death())
    }

    /// Adds to `frames` what has come, and says whether anything had. The end of the pipe is an error.
    pub fn read_replies(&mut self) -> io::Result<bool> {
        match self.frames.fill(|room| self.replies.read(room)) {
            Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(_) => Ok(true),
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    pub fn pid(&self) -> Option<u32> {
        match &self.body {
            Body::Process { child, .. } => Some(child.id()),
            Body::Thread(_) => None,
        }
    }

    pub fn is_dead(&mut self) -> bool {
        match &mut self.body {
            Body::Process { child, .. } => !matches!(child.try_wait(), Ok(None)),
            Body::Thread(_) => false,
        }
    }

    pub fn holds_states(&self) -> bool {
        self.states.iter().any(|(_, state)| state.strong_count() > 0)
    }

    pub fn measure_memory(&mut self) {
        self.memory.set(self.pid().and_then(private_memory).unwrap_or(0));
    }

    /// For a worker that has hung up. The text completes "the worker ...".
    pub fn cause_of_death(&mut self) -> (Loss, String) {
        let Body::Process { child, errors } = &mut self.body else { return (Loss::Crash, "ended".into()) };
        // One that is already exiting keeps its own status.
        let status = child.kill().and_then(|()| child.wait()).ok();
        let mut last_words = Vec::new();
        let _ = errors.take(LAST_WORDS_BYTES).read_to_end(&mut last_words);
        explain(status, &String::from_utf8_lossy(&last_words))
    }

    /// Ends it, and gives the process that is left to wait for.
    pub fn kill(self) -> Option<Child> {
        match self.body {
            Body::Process { mut child, .. } => child.kill().is_ok().then_some(child),
            Body::Thread(cancel) => {
                cancel.cancel();
                None
            }
        }
    }
}

/// A pipe whose reading end never blocks.
fn nonblocking_pipe() -> io::Result<(PipeReader, io::PipeWriter)> {
    let (reader, writer) = io::pipe()?;
    rustix::fs::fcntl_setfl(&reader, OFlags::NONBLOCK)?;
    Ok((reader, writer))
}

/// Rust aborts alike for a failed allocation and a full stack, and says which on standard error.
fn explain(status: Option<ExitStatus>, last_words: &str) -> (Loss, String) {
    if last_words.contains("memory allocation of") {
        return (Loss::Memory, "ran out of memory".into());
    }
    if last_words.contains("overflowed its stack") {
        return (Loss::Crash, "overflowed its stack".into());
    }
    if status.and_then(|status| status.signal()) == Some(Signal::KILL.as_raw()) {
        return (Loss::Killed, "was killed (SIGKILL)".into());
    }
    let status = status.map_or("an unknown status".into(), |status| status.to_string());
    match last_words.lines().rfind(|line| !line.trim().is_empty()) {
        Some(line) => (Loss::Crash, format!("ended with {status}: {line}")),
        None => (Loss::Crash, format!("ended with {status}")),
    }
}
