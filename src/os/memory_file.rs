//! Files that exist only in memory, and can be passed to another process.

use std::fs::File;
use std::io;

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{Resource, getrlimit};

/// An empty file that may grow to `size`, and can be sealed.
pub fn in_memory(size: u64) -> io::Result<File> {
    // `ulimit -f` holds for these too, and passing it raises a signal that would end the process.
    if getrlimit(Resource::Fsize).current.is_some_and(|limit| size > limit) {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    Ok(memfd_create("sigsieve", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?.into())
}
