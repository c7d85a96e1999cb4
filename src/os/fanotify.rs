//! fanotify's permission events: the kernel holds each open of a file until it is told yes or no.
//!
//! When the last copy of the group's descriptor closes, the kernel lets every held open go on. Most
//! of the care here is for that to happen when this process dies.

#[cfg(test)]
pub mod fake;

use std::ffi::CString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, OnceLock};

use libc::{fanotify_event_metadata as Header, fanotify_response as Response};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{DumpableBehavior, set_dumpable_behavior};
use rustix::thread::{CapabilitySet, configure_capability_in_ambient_set};

/// Each event comes with an open descriptor, so only a few are taken at a time.
const EVENTS_AT_ONCE: usize = 16;

static GROUP: OnceLock<Group> = OnceLock::new();

/// The process's one fanotify group. It lasts until the process ends.
pub struct Group(File);

pub enum Event {
    /// A process is opening or running a file.
    Open(HeldOpen),
    /// The last descriptor or mapping of an open for writing has gone.
    ClosedAfterWrite(File),
}

/// An open that waits for its answer. Dropping this allows it, so that none can be forgotten.
pub struct HeldOpen {
    /// Reading through it raises no event.
    pub file: Arc<File>,
    /// Zero for a process that this one cannot see.
    pub pid: u32,
    response: u32,
    group: &'static Group,
}

impl Group {
    /// This takes `CAP_SYS_ADMIN`.
    pub fn open() -> io::Result<&'static Self> {
        // A full queue would let opens through unasked.
        let flags = libc::FAN_CLASS_CONTENT | libc::FAN_CLOEXEC | libc::FAN_UNLIMITED_QUEUE;
        let file_flags =
            libc::O_RDONLY | libc::O_LARGEFILE | libc::O_CLOEXEC | libc::O_NONBLOCK | libc::O_NOATIME;
        // SAFETY: the call takes only flags, and the descriptor that it returns has no other owner.
        let file = unsafe { File::from_raw_fd(checked(libc::fanotify_init(flags, file_flags as u32))?) };
        // A core dump opens files after the threads that would answer are gone.
        set_dumpable_behavior(DumpableBehavior::NotDumpable)?;
        Ok(GROUP.get_or_init(|| Self(file)))
    }

    /// Asks about every file of the filesystem that holds `path`, through any mount in any namespace.
    pub fn mark_filesystem(&self, path: &Path) -> io::Result<()> {
        // Running a file opens it too.
        self.mark(libc::FAN_MARK_ADD, libc::FAN_OPEN_PERM | libc::FAN_CLOSE_WRITE, path)
    }

    /// Asks about nothing more. The opens that are already held still need their answers.
    pub fn unmark_all(&self) -> io::Result<()> {
        self.mark(libc::FAN_MARK_FLUSH, 0, Path::new(""))
    }

    fn mark(&self, action: u32, mask: u64, path: &Path) -> io::Result<()> {
        let (path, flags) = (CString::new(path.as_os_str().as_bytes())?, action | libc::FAN_MARK_FILESYSTEM);
        // SAFETY: `path` is a terminated string that outlives the call.
        checked(unsafe {
            libc::fanotify_mark(self.0.as_raw_fd(), flags, mask, libc::AT_FDCWD, path.as_ptr())
        })
        .map(drop)
    }

    /// Whether [`read`](Self::read) would return at once.
    pub fn has_events(&self) -> bool {
        poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&Timespec::default())) != Ok(0)
    }

    /// Waits for events, and adds them in the order in which they happened. After an error the kernel has
    /// refused one open, because it could not open the file for us.
    pub fn read(&'static self, events: &mut Vec<Event>) -> io::Result<()> {
        let mut buffer = [0; EVENTS_AT_ONCE * size_of::<Header>()];
        let count = (&self.0).read(&mut buffer)?;
        // No flag of this group adds records, so every event is just its header.
        for bytes in buffer[..count].chunks_exact(size_of::<Header>()) {
            // SAFETY: `bytes` has the size of a header, and a header is made of plain integers.
            let header = unsafe { bytes.as_ptr().cast::<Header>().read_unaligned() };
            if header.fd < 0 {
                continue;
            }
            // SAFETY: the kernel opened this descriptor for this event alone.
            let file = unsafe { File::from_raw_fd(header.fd) };
            events.push(if header.mask & libc::FAN_OPEN_PERM == 0 {
                Event::ClosedAfterWrite(file)
            } else {
                let pid = header.pid.unsigned_abs();
                Event::Open(HeldOpen { file: Arc::new(file), pid, response: libc::FAN_ALLOW, group: self })
            });
        }
        Ok(())
    }
}

impl HeldOpen {
    pub fn allow(self) {}

    /// The open fails with `EPERM`.
    pub fn deny(mut self) {
        self.response = libc::FAN_DENY;
    }
}

impl Drop for HeldOpen {
    fn drop(&mut self) {
        let mut response = [0; size_of::<Response>()];
        response[..4].copy_from_slice(&self.file.as_raw_fd().to_ne_bytes());
        response[4..].copy_from_slice(&self.response.to_ne_bytes());
        // This fails only if the process that waited has been killed.
        let _ = (&self.group.0).write(&response);
    }
}

/// Has a child close the group before it opens its program. Otherwise, if this process died just
/// then, the child would keep the group alive while it waited for an answer, and so would everyone.
/// Nor does the child inherit the capability from a service.
pub fn withhold_from(command: &mut Command) {
    let Some(descriptor) = GROUP.get().map(|group| group.0.as_raw_fd()) else { return };
    // SAFETY: both are bare system calls, which may be made after a fork, and the child has no other use for the descriptor.
    unsafe {
        command.pre_exec(move || {
            libc::close(descriptor);
            let _ = configure_capability_in_ambient_set(CapabilitySet::SYS_ADMIN, false);
            Ok(())
        });
    }
}

/// The session of a process. It is zero if its leader is outside this process's namespace, which rustix's
/// `getsid` cannot return.
pub fn session_of(pid: u32) -> Option<libc::pid_t> {
    // SAFETY: the call takes a number and touches no memory.
    checked(unsafe { libc::getsid(pid.cast_signed()) }).ok()
}

fn checked(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}
