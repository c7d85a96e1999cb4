//! What a scan needs from outside itself. A confined worker has to ask its supervisor, and installs a
//! [`Host`] that does. Any other process helps itself.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::OnceLock;

static HOST: OnceLock<Box<dyn Host>> = OnceLock::new();

/// The functions of this module, as a worker does them.
pub trait Host: Send + Sync {
    fn spool_file(&self) -> io::Result<File>;
    fn reserve_spool(&self, total: u64) -> io::Result<()>;
    fn user_name(&self, id: u32) -> Option<Vec<u8>>;
    fn pipe_polled(&self, bytes: usize);
}

/// Sets the host of the whole process. The first one stays.
pub fn install(host: Box<dyn Host>) {
    HOST.get_or_init(|| host);
}

/// A temporary file that has no name.
pub fn spool_file(directory: &Path) -> io::Result<File> {
    HOST.get().map_or_else(|| tempfile::tempfile_in(directory), |host| host.spool_file())
}

/// Asks whether the spool files of the scan in hand may hold `total` bytes together.
pub fn reserve_spool(total: u64) -> io::Result<()> {
    HOST.get().map_or(Ok(()), |host| host.reserve_spool(total))
}

/// The name of the user with this id, if the system knows one.
pub fn user_name(id: u32) -> Option<Vec<u8>> {
    HOST.get().map_or_else(|| super::user_name(id), |host| host.user_name(id))
}

/// Says that a pipe was asked for bytes, so that a scan that waits is not taken for one that hangs.
pub fn pipe_polled(bytes: usize) {
    if let Some(host) = HOST.get() {
        host.pipe_polled(bytes);
    }
}
