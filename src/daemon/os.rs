//! The daemon's system calls that safe Rust cannot make.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{BorrowedFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// The sockets that systemd passed to this process. Later calls give none.
pub fn take_listen_fds() -> io::Result<Vec<OwnedFd>> {
    static TAKEN: AtomicBool = AtomicBool::new(false);
    if TAKEN.swap(true, Ordering::SeqCst) {
        return Ok(Vec::new());
    }
    // SAFETY: systemd passed these descriptors to this process alone, and `TAKEN` gives each one owner.
    Ok(sd_notify::listen_fds()?.map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }).collect())
}

/// Has tokio report when a socket is ready.
pub fn register(socket: OwnedFd, interest: Interest) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: the registration owns the descriptor, and no caller replaces it through `get_mut`.
    Ok(unsafe { AsyncFd::register_with_interest(socket, interest) }?)
}

/// The same for a descriptor that stays its owner's.
pub fn register_borrowed(
    descriptor: BorrowedFd<'_>,
    interest: Interest,
) -> io::Result<AsyncFd<BorrowedFd<'_>>> {
    // SAFETY: the borrow keeps the descriptor open for as long as the registration, and no caller forgets one.
    Ok(unsafe { AsyncFd::register_with_interest(descriptor, interest) }?)
}

/// The id of the group with this name or number.
pub fn group_id(name: &str) -> anyhow::Result<u32> {
    let terminated = std::ffi::CString::new(name)?;
    let mut entry = std::mem::MaybeUninit::<libc::group>::uninit();
    let (mut strings, mut found) = (vec![0; 1 << 20], std::ptr::null_mut());
    // SAFETY: the name and the buffers outlive the call and have the sizes given. If `found` is set it
    // points to `entry`.
    let id = unsafe {
        let (buffer, size) = (strings.as_mut_ptr(), strings.len());
        libc::getgrnam_r(terminated.as_ptr(), entry.as_mut_ptr(), buffer, size, &raw mut found);
        found.as_ref().map(|entry| entry.gr_gid)
    };
    id.or(name.parse().ok()).ok_or_else(|| anyhow::anyhow!("there is no group `{name}`"))
}
