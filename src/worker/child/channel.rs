//! The worker's end of the protocol. Any of its threads may use it.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::sync::Mutex;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};

use crate::os::thread::lock;
use crate::worker::protocol::{self, Frames, MAX_BATCH, MAX_REPLY_BYTES, Question, Reply, Request};

pub struct Channel {
    incoming: Mutex<Incoming>,
    /// The pipe, and the replies that have not been written to it.
    outgoing: Mutex<(File, Vec<u8>)>,
    /// How much spool space the job in hand has been granted.
    pub spool_granted: Mutex<u64>,
}

struct Incoming {
    socket: OwnedFd,
    frames: Frames,
    descriptors: VecDeque<OwnedFd>,
}

impl Channel {
    pub fn new(socket: OwnedFd, replies: File) -> Self {
        let incoming = Incoming { socket, frames: Frames::default(), descriptors: VecDeque::new() };
        Self {
            incoming: Mutex::new(incoming),
            outgoing: Mutex::new((replies, Vec::new())),
            spool_granted: Mutex::new(0),
        }
    }

    /// The next request, or none once the supervisor has hung up.
    pub fn receive(&self) -> io::Result<Option<Request<'static>>> {
        lock(&self.incoming).receive()
    }

    /// Waits, and says whether no request has come.
    pub fn stays_silent(&self, time: Duration) -> bool {
        let incoming = lock(&self.incoming);
        let mut socket = [PollFd::new(&incoming.socket, PollFlags::IN)];
        incoming.frames.is_empty() && poll(&mut socket, time.try_into().ok().as_ref()) == Ok(0)
    }

    /// The next of the descriptors that came with the requests.
    pub fn file(&self) -> io::Result<File> {
        let descriptor = lock(&self.incoming).descriptors.pop_front();
        descriptor.map(File::from).ok_or_else(|| io::Error::other("a descriptor did not arrive"))
    }

    /// Closes the descriptors that have not been taken, so that no later task gets one of them.
    pub fn close_files(&self) {
        lock(&self.incoming).descriptors.clear();
    }

    /// Adds a reply that can wait. Says no, and adds nothing, if it is too long.
    pub fn queue(&self, reply: &Reply) -> io::Result<bool> {
        let queued = &mut lock(&self.outgoing).1;
        let start = queued.len();
        protocol::encode(reply, queued)?;
        let fits = queued.len() - start <= MAX_REPLY_BYTES;
        if !fits {
            queued.truncate(start);
        }
        Ok(fits)
    }

    pub fn flush(&self) -> io::Result<()> {
        let (pipe, queued) = &mut *lock(&self.outgoing);
        pipe.write_all(queued)?;
        queued.clear();
        queued.shrink_to(64 << 10);
        Ok(())
    }

    pub fn send(&self, reply: &Reply) -> io::Result<()> {
        self.queue(reply).and_then(|_| self.flush())
    }

    /// Gives the answer's bytes, and its descriptor if it has one.
    pub fn ask(&self, question: Question) -> io::Result<(Vec<u8>, Option<OwnedFd>)> {
        // Holding this throughout gives each thread the answer to its own question.
        let mut incoming = lock(&self.incoming);
        let earlier = incoming.descriptors.len();
        self.send(&Reply::Ask(question))?;
        let Some(Request::Answer(answer)) = incoming.receive()? else {
            return Err(io::Error::other("the supervisor did not answer"));
        };
        Ok((answer.map_err(io::Error::other)?, incoming.descriptors.remove(earlier)))
    }
}

impl Incoming {
    fn receive(&mut self) -> io::Result<Option<Request<'static>>> {
        loop {
            if let Some(request) = self.frames.next(usize::MAX)? {
                return Ok(Some(request));
            }
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_BATCH))];
            let mut control = RecvAncillaryBuffer::new(&mut space);
            let count = self.frames.fill(|room| {
                let read = || {
                    recvmsg(&self.socket, &mut [IoSliceMut::new(room)], &mut control, RecvFlags::CMSG_CLOEXEC)
                };
                let message = rustix::io::retry_on_intr(read)?;
                // With one descriptor missing, each later file would get the verdict of another.
                match message.flags.contains(rustix::net::ReturnFlags::CTRUNC) {
                    true => Err(io::Error::other("descriptors were lost on the way")),
                    false => Ok(message.bytes),
                }
            })?;
            if count == 0 {
                return Ok(None);
            }
            for message in control.drain() {
                if let RecvAncillaryMessage::ScmRights(descriptors) = message {
                    self.descriptors.extend(descriptors);
                }
            }
        }
    }
}
