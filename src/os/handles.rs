//! Where an open file is, as seen through its own mount and through others.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, OFlags, StatxFlags};

const MAX_HANDLE_BYTES: usize = 128;

/// `struct file_handle`, with room for the longest.
#[repr(C)]
struct Handle {
    length: u32,
    kind: i32,
    bytes: [u8; MAX_HANDLE_BYTES],
}

/// The path by which a file was opened, in the mount namespace of whoever opened it.
pub fn path_of(file: &File) -> io::Result<PathBuf> {
    let link = std::fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
    let bytes = link.as_os_str().as_encoded_bytes();
    Ok(match bytes.strip_suffix(b" (deleted)") {
        Some(name) if file.metadata()?.nlink() == 0 => OsString::from_vec(name.to_vec()).into(),
        _ => link,
    })
}

/// The id of the mount through which a file was opened. Linux tells it from 5.8 on.
pub fn mount_id(file: impl AsFd) -> Option<u64> {
    let stat = rustix::fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::MNT_ID).ok()?;
    (stat.stx_mask & StatxFlags::MNT_ID.bits() != 0).then_some(stat.stx_mnt_id)
}

/// A path of `file` through the mount that holds `directory`, which must be of the same filesystem.
/// This takes `CAP_DAC_READ_SEARCH`, and raises no fanotify event.
pub fn path_through(file: &File, directory: &Path) -> io::Result<PathBuf> {
    let mount = super::files::open_to_read(directory, OFlags::DIRECTORY)?;
    let mut handle = Handle { length: MAX_HANDLE_BYTES as u32, kind: 0, bytes: [0; MAX_HANDLE_BYTES] };
    let (mut unused, flags): (libc::c_int, _) = (0, libc::O_PATH | libc::O_CLOEXEC);
    // SAFETY: `handle` has the layout and the room that it states, the other pointers lead to a terminated
    // string and an integer, and the descriptor that the second call returns has no other owner.
    let reopened = unsafe {
        let (fd, name, empty) = (file.as_raw_fd(), c"".as_ptr(), libc::AT_EMPTY_PATH);
        if libc::syscall(libc::SYS_name_to_handle_at, fd, name, &raw mut handle, &raw mut unused, empty) < 0 {
            return Err(io::Error::last_os_error());
        }
        match libc::syscall(libc::SYS_open_by_handle_at, mount.as_raw_fd(), &raw mut handle, flags) {
            ..0 => return Err(io::Error::last_os_error()),
            fd => OwnedFd::from_raw_fd(fd as libc::c_int),
        }
    };
    path_of(&reopened.into())
}
