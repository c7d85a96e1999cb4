//! Asks the kernel whether a file is open for writing, by trying to take a read lease on it.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

const F_SETSIG: libc::c_int = 10;
const F_GETSIG: libc::c_int = 11;

/// Whether any process has the file open or mapped for writing. Only the file's owner and a holder of
/// `CAP_LEASE` are told, and not by every filesystem.
pub fn has_writer(file: &File) -> Option<bool> {
    // The descriptor may be a client's, with a lease that must stay.
    if control(file, libc::F_GETLEASE, 0).ok()? != libc::F_UNLCK {
        return None;
    }
    // A writer who comes while the lease is held causes a signal. This one is ignored unless it is handled.
    let signal = control(file, F_GETSIG, 0).ok()?;
    control(file, F_SETSIG, libc::SIGURG).ok()?;
    let leased = control(file, libc::F_SETLEASE, libc::F_RDLCK)
        .and_then(|_| control(file, libc::F_SETLEASE, libc::F_UNLCK));
    let _ = control(file, F_SETSIG, signal);
    match leased {
        Ok(_) => Some(false),
        Err(error) => (error.kind() == io::ErrorKind::WouldBlock).then_some(true),
    }
}

fn control(file: &File, command: libc::c_int, argument: libc::c_int) -> io::Result<libc::c_int> {
    // SAFETY: the commands of this file take an integer and touch no memory.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, argument) } {
        -1 => Err(io::Error::last_os_error()),
        result => Ok(result),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_is_seen_until_it_closes() {
        let (writer, path) = tempfile::NamedTempFile::new().unwrap().into_parts();
        let reader = File::open(&path).unwrap();
        assert_eq!(has_writer(&reader), Some(true));
        drop(writer);
        // A process that another test is starting may hold the descriptor for a moment.
        assert!((0..1000).any(|_| {
            std::thread::sleep(std::time::Duration::from_millis(5));
            has_writer(&reader) == Some(false)
        }));
        assert_eq!(control(&reader, libc::F_GETLEASE, 0).unwrap(), libc::F_UNLCK);
    }
}
