//! A process's own signals, descriptors and limits.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::process::{Resource, Signal, getrlimit, setrlimit};

/// The first descriptor after the three standard ones.
const FIRST_OTHER: i32 = 3;
/// How many descriptors are closed one by one where the kernel cannot close a range.
const MAX_CLOSED_SINGLY: i32 = 4096;
/// Linux's `F_SETSIG`, which the libc crate lacks.
const SET_SIGNAL: i32 = 10;

pub fn ignore(signals: &[Signal]) {
    for signal in signals {
        // SAFETY: no handler is installed, so no code runs when the signal comes.
        unsafe { libc::signal(signal.as_raw(), libc::SIG_IGN) };
    }
}

/// Closes all but the standard descriptors. Call it first in a process, before anything owns one.
pub fn close_inherited() {
    // SAFETY: nothing in this process has opened or adopted a descriptor yet.
    unsafe {
        if libc::syscall(libc::SYS_close_range, FIRST_OTHER, u32::MAX, 0) != 0 {
            for descriptor in FIRST_OTHER..MAX_CLOSED_SINGLY {
                libc::close(descriptor);
            }
        }
    }
}

/// Has the kernel kill this process when the other end of `pipe` is closed or read from. Unlike the
/// parent-death signal, that does not happen when only the thread that started this one ends.
pub fn die_with(pipe: BorrowedFd<'_>) -> io::Result<()> {
    let owner = std::process::id().cast_signed();
    let flags = libc::O_ASYNC | libc::O_NONBLOCK;
    for (command, value) in [(libc::F_SETOWN, owner), (SET_SIGNAL, libc::SIGKILL), (libc::F_SETFL, flags)] {
        // SAFETY: the descriptor is open, and each of these commands takes one integer.
        if unsafe { libc::fcntl(pipe.as_raw_fd(), command, value) } != 0 {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(())
}

/// Takes all the descriptors that are allowed, and says how many that is.
pub fn raise_descriptor_limit() -> u64 {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    // A refusal shows in the answer.
    let _ = setrlimit(Resource::Nofile, limit);
    getrlimit(Resource::Nofile).current.unwrap_or(u32::MAX.into())
}

/// Grows the table of descriptors to hold `count`. Once a process has threads, each doubling of the
/// table waits for all processors, which takes milliseconds.
pub fn make_room_for_descriptors(count: usize) {
    let _ = rustix::io::fcntl_dupfd_cloexec(io::stderr(), count.try_into().unwrap_or(i32::MAX));
}

/// The bytes of memory that a process has in use and that no file backs.
pub fn private_memory(pid: u32) -> Option<u64> {
    let text = std::fs::read_to_string(format!("/proc/{pid}/statm")).ok()?;
    let mut pages = text.split(' ').skip(1).map(|number| number.parse::<u64>().ok());
    let (resident, shared) = (pages.next()??, pages.next()??);
    Some(resident.saturating_sub(shared) * rustix::param::page_size() as u64)
}
