//! One client's socket, Unix or TCP: buffered reading that keeps passed descriptors, and writing.
//! Every wait for the client is bounded.

use std::collections::VecDeque;
use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::net::{self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendFlags, Shutdown};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::Mutex;

use super::command::{self, MAX_COMMAND_BYTES, Request};
use crate::daemon::gate::LINGER;
use crate::daemon::service::Service;

const STREAM_BUFFER_BYTES: usize = 72 << 10;
/// Descriptors that no `FILDES` has claimed yet. Further ones are closed.
const MAX_PASSED: usize = 2;
/// How often a client that waits for a long scan is checked for.
const PRESENCE_CHECK: Duration = Duration::from_millis(100);

/// Why nothing more can be read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Broken {
    Closed,
    Stalled,
}

/// The side of a connection that the scans of a session share.
pub struct Peer {
    pub service: Arc<Service>,
    socket: AsyncFd<OwnedFd>,
    writing: Mutex<()>,
}

impl Peer {
    /// Writes in one call if the socket has room, since some clients read only once.
    pub async fn send(&self, mut bytes: &[u8]) -> Result<(), Broken> {
        let _turn = self.writing.lock().await;
        while !bytes.is_empty() {
            let write = |socket: &OwnedFd| Ok(net::send(socket, bytes, SendFlags::NOSIGNAL)?);
            let written =
                self.transfer(Interest::WRITABLE, self.service.config.clients.stall_timeout, write).await;
            // Half a reply must not be followed by another.
            bytes = &bytes[written.inspect_err(|_| self.shut(Shutdown::Both))?..];
        }
        Ok(())
    }

    /// Ends when the client has gone. One that has only stopped sending still wants its reply.
    pub async fn gone(&self) {
        loop {
            tokio::time::sleep(PRESENCE_CHECK).await;
            let mut watched = [PollFd::new(&self.socket, PollFlags::empty())];
            if rustix::event::poll(&mut watched, Some(&Timespec::default())) == Ok(1) {
                return;
            }
        }
    }

    /// The client's address, or on a Unix socket its user.
    pub fn name(&self) -> String {
        let address = net::getpeername(&self.socket).ok().flatten();
        if let Some(Ok(address)) = address.map(std::net::SocketAddr::try_from) {
            return address.to_string();
        }
        let peer = net::sockopt::socket_peercred(&self.socket);
        peer.map(|peer| format!("user {}", peer.uid.as_raw())).unwrap_or_default()
    }

    fn shut(&self, sides: Shutdown) {
        let _ = net::shutdown(&self.socket, sides);
    }

    /// Tries before it waits: a request has usually arrived by the time its client is accepted.
    async fn transfer(
        &self,
        interest: Interest,
        timeout: Duration,
        mut call: impl FnMut(&OwnedFd) -> io::Result<usize>,
    ) -> Result<usize, Broken> {
        tokio::task::coop::consume_budget().await;
        let result = match call(self.socket.get_ref()) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => tokio::select! {
                biased;
                result = self.socket.async_io(interest, call) => result,
                () = self.service.clamd_gate.stalled(timeout) => return Err(Broken::Stalled),
            },
            result => result,
        };
        result.ok().filter(|&count| count > 0).ok_or(Broken::Closed)
    }
}

/// The reading side of a connection.
pub struct Wire {
    pub peer: Arc<Peer>,
    buffer: Vec<u8>,
    unread: Range<usize>,
    passed: VecDeque<OwnedFd>,
}

impl Wire {
    pub fn new(socket: OwnedFd, service: Arc<Service>) -> io::Result<Self> {
        let peer = Arc::new(Peer {
            service,
            socket: crate::daemon::os::register(socket, Interest::READABLE | Interest::WRITABLE)?,
            writing: Mutex::new(()),
        });
        Ok(Self { peer, buffer: vec![0; MAX_COMMAND_BYTES], unread: 0..0, passed: VecDeque::new() })
    }

    /// The next command. If the wait is abandoned, nothing that was read is lost.
    pub async fn request(&mut self) -> Result<Request, Broken> {
        let deadline = Instant::now() + self.peer.service.config.clients.command_timeout;
        loop {
            if let Some(request) = command::parse(&self.buffer[self.unread.clone()]) {
                self.unread.start += request.length;
                return Ok(request);
            }
            self.receive(deadline.saturating_duration_since(Instant::now())).await?;
        }
    }

    /// The length that starts a chunk of `INSTREAM`.
    pub async fn chunk_length(&mut self) -> Result<usize, Broken> {
        self.buffer.resize(STREAM_BUFFER_BYTES, 0);
        loop {
            if let Some(&digits) = self.buffer[self.unread.clone()].first_chunk() {
                self.unread.start += 4;
                return Ok(u32::from_be_bytes(digits) as usize);
            }
            self.receive(self.peer.service.config.clients.stall_timeout).await?;
        }
    }

    /// At least one byte, and at most `limit`.
    pub async fn bytes(&mut self, limit: usize) -> Result<&[u8], Broken> {
        if self.unread.is_empty() {
            self.receive(self.peer.service.config.clients.stall_timeout).await?;
        }
        let start = self.unread.start;
        self.unread.start += self.unread.len().min(limit);
        Ok(&self.buffer[start..self.unread.start])
    }

    /// The descriptor of a `FILDES`. It comes with a byte of its own, or else with the command.
    pub async fn descriptor(&mut self) -> Result<Option<OwnedFd>, Broken> {
        if self.unread.is_empty() && self.passed.is_empty() {
            self.receive(self.peer.service.config.clients.command_timeout).await?;
        }
        if self.buffer[self.unread.clone()].first().is_some_and(|byte| !matches!(byte, b'n' | b'z')) {
            self.unread.start += 1;
        }
        Ok(self.passed.pop_front())
    }

    /// Closes. If the client is still sending, closing at once would make its write fail before
    /// it has read the reply, so its bytes are read and dropped for a while.
    pub async fn close(mut self, more_expected: bool) {
        let peeked = net::recv(&self.peer.socket, &mut [0], RecvFlags::PEEK);
        if !more_expected && !matches!(peeked, Ok((_, 1..))) {
            return;
        }
        self.peer.shut(Shutdown::Write);
        self.buffer.resize(STREAM_BUFFER_BYTES, 0);
        let discard = async { while self.bytes(usize::MAX).await.is_ok() {} };
        let _ = tokio::time::timeout(LINGER, discard).await;
    }

    async fn receive(&mut self, timeout: Duration) -> Result<(), Broken> {
        self.buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        let (free, passed) = (&mut self.buffer[self.unread.end..], &mut self.passed);
        let read = |socket: &OwnedFd| {
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_PASSED))];
            let mut control = RecvAncillaryBuffer::new(&mut space);
            let message =
                net::recvmsg(socket, &mut [IoSliceMut::new(free)], &mut control, RecvFlags::CMSG_CLOEXEC)?;
            for extra in control.drain() {
                // One message answers one command, whatever it carries.
                if let RecvAncillaryMessage::ScmRights(descriptors) = extra {
                    passed.extend(descriptors.collect::<Vec<_>>().into_iter().take(1));
                }
            }
            passed.truncate(MAX_PASSED);
            Ok(message.bytes)
        };
        self.unread.end += self.peer.transfer(Interest::READABLE, timeout, read).await?;
        Ok(())
    }
}
