//! What a supervisor and a worker say to each other.
//!
//! Requests go over a Unix socket, with their descriptors. Replies come back through a pipe, which can
//! carry none. Each is a frame: a length, and then the value in postcard's encoding. Both ends are the
//! same build, so nothing has a version.

use std::borrow::Cow;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::os::fd::BorrowedFd;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::confinement::Confinement;
use crate::scan::{Detection, Report};

/// The most objects in one job. One message can carry 253 descriptors.
pub const MAX_BATCH: usize = 250;
/// A worker is not trusted, so it cannot make the supervisor hold more than this.
pub const MAX_REPLY_BYTES: usize = 32 << 20;
const LENGTH_BYTES: usize = 4;
/// The least that is asked for in one read.
const READ_BYTES: usize = 16 << 10;

#[derive(Serialize, Deserialize)]
pub enum Request<'a> {
    /// The first that a process gets, with its board.
    Start(Setup),
    /// Comes with the file that starts with the image.
    MapImage {
        length: u64,
    },
    /// The image itself, where no file can hold it.
    CopyImage(Cow<'a, [u8]>),
    /// Encoded `ScanOptions`, for the jobs that follow.
    Options(Cow<'a, [u8]>),
    /// Saved states that nobody wants any more.
    Forget(Vec<u64>),
    /// Comes with the descriptors of the tasks, in their order.
    Job(Vec<Task>),
    Answer(Answer),
}

#[derive(Serialize, Deserialize)]
pub struct Setup {
    /// What the first worker achieved, and the status shows. A later one that achieves less must not serve.
    pub expected: Option<Confinement>,
    pub max_memory: u64,
    pub max_file_size: u64,
    pub frugal: bool,
    /// How much it may keep in buffers for its next objects.
    pub spare_bytes: u64,
    /// Whether anybody reads what YARA rules log.
    pub console: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Task {
    /// Only for signatures that test it. A worker cannot open it, and gives none to an upload.
    pub name: Vec<u8>,
    pub input: Input,
}

/// Where an object's bytes are. All but `Inbox` come with a descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Input {
    Regular {
        size: u64,
        owner: u32,
    },
    /// A regular file with no blocks, which may be one of those that the kernel makes up.
    Hollow,
    /// A FIFO or a device that was opened by name, and may have no writer yet.
    Special,
    Pipe,
    /// A file whose matching state is saved under this key.
    Followed(u64),
    /// An upload of this many bytes, on the board.
    Inbox(usize),
    /// An upload of this many bytes, in a file.
    Staged(u64),
    /// An upload that is arriving through a pipe. So many first bytes may be in a file, which comes second.
    Arriving {
        head: Option<u64>,
    },
}

impl Input {
    /// Whether another worker could read the same bytes.
    pub fn is_repeatable(self) -> bool {
        !matches!(self, Self::Special | Self::Pipe | Self::Arriving { .. })
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Ready(Confinement),
    /// One for each task, in their order.
    Report(Report),
    /// In place of a report: the task needs a job of its own.
    Alone,
    /// In place of the remaining reports: the job has taken long enough, and those tasks were not begun.
    Enough,
    /// A detection in a pipe that has not ended.
    Early(Detection),
    /// How many bytes of a followed file the saved state covers.
    Saved(u64),
    /// The worker waits for the answer.
    Ask(Question),
    Panic(String),
    Console(String),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Question {
    SpoolFile,
    /// May this job have so many bytes in spool files?
    SpoolSpace(u64),
    UserName(u32),
}

/// The name that was asked for, if one was, or else why the answer is no. A spool file comes with it.
pub type Answer = Result<Vec<u8>, String>;

/// Appends one frame.
pub fn encode(value: &impl Serialize, frames: &mut Vec<u8>) -> io::Result<()> {
    let start = frames.len();
    frames.extend([0; LENGTH_BYTES]);
    *frames = postcard::to_extend(value, std::mem::take(frames)).map_err(io::Error::other)?;
    let length = u32::try_from(frames.len() - start - LENGTH_BYTES).map_err(io::Error::other)?;
    frames[start..][..LENGTH_BYTES].copy_from_slice(&length.to_ne_bytes());
    Ok(())
}

/// Sends what the socket has room for, and says how much that was.
pub fn send(
    socket: BorrowedFd<'_>,
    bytes: &[u8],
    descriptors: &[BorrowedFd<'_>],
) -> rustix::io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_BATCH))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if !descriptors.is_empty() && !control.push(SendAncillaryMessage::ScmRights(descriptors)) {
        return Err(rustix::io::Errno::TOOBIG);
    }
    rustix::net::sendmsg(
        socket,
        &[IoSlice::new(bytes)],
        &mut control,
        SendFlags::NOSIGNAL | SendFlags::DONTWAIT,
    )
}

/// Bytes that have been read, until they make whole frames.
#[derive(Default)]
pub struct Frames {
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl Frames {
    /// Has `read` add some bytes, and gives its result.
    pub fn fill<E>(&mut self, read: impl FnOnce(&mut [u8]) -> Result<usize, E>) -> Result<usize, E> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        self.buffer.resize(self.end + READ_BYTES, 0);
        if self.end == 0 {
            self.buffer.shrink_to(4 * READ_BYTES);
        }
        let count = read(&mut self.buffer[self.end..])?;
        self.end += count;
        Ok(count)
    }

    pub fn is_empty(&self) -> bool {
        self.start == self.end
    }

    /// The next value, if all of it is here.
    pub fn next<T: DeserializeOwned>(&mut self, max_bytes: usize) -> io::Result<Option<T>> {
        let Some((length, rest)) = self.buffer[self.start..self.end].split_first_chunk() else {
            return Ok(None);
        };
        let length = u32::from_ne_bytes(*length) as usize;
        if length > max_bytes {
            return Err(io::Error::other("a frame is too long"));
        }
        let Some(frame) = rest.get(..length) else { return Ok(None) };
        self.start += LENGTH_BYTES + length;
        postcard::from_bytes(frame).map(Some).map_err(io::Error::other)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::scan::{Cause, Limit};

    fn decode(mut bytes: &[u8], step: usize) -> io::Result<Vec<Reply>> {
        let (mut frames, mut replies) = (Frames::default(), Vec::new());
        while frames.fill(|room| bytes.read(&mut room[..step]))? > 0 {
            while let Some(reply) = frames.next(MAX_REPLY_BYTES)? {
                replies.push(reply);
            }
        }
        Ok(replies)
    }

    #[test]
    fn replies_survive_any_split_and_damaged_ones_do_not_panic() {
        let causes = [Cause::Limit(Limit::Time), Cause::Damaged("x".repeat(300)), Cause::Cancelled];
        let replies: Vec<_> = causes.into_iter().map(Report::unscanned).map(Reply::Report).collect();
        let mut bytes = Vec::new();
        replies.iter().for_each(|reply| encode(reply, &mut bytes).unwrap());
        for step in [1, 3, 1000] {
            assert_eq!(format!("{:?}", decode(&bytes, step).unwrap()), format!("{replies:?}"));
        }
        let mut random = fastrand::Rng::with_seed(14);
        for _ in 0..2000 {
            let mut damaged = bytes.clone();
            damaged[random.usize(..40)] = random.u8(..);
            assert!(decode(&damaged, 1000).map_or(true, |decoded| decoded.len() <= replies.len()));
        }
        assert!(decode(&[0xff; 8], 8).is_err());
    }
}
