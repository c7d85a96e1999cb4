//! Compiled images on disk, so that a start costs a `stat` for each source and one `mmap`.
//!
//! Each list of sources has one slot, which a change of the sources overwrites. Nothing here can
//! fail a load: whatever is wrong with the cache only means compiling.

mod file;
mod prune;
mod seal;

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use rustix::process::{Resource, geteuid, getrlimit};

use self::file::{Contents, Stored};
use super::hash::hash_of;
use super::{Fingerprint, LoadOptions, Summary};
use crate::engine::{self, Database};
use crate::os::image::ImageFile;

/// How long to wait for another process's compile, which may have been stopped.
const MAX_LOCK_WAIT: Duration = Duration::from_secs(60);
const LOCK_POLL: Duration = Duration::from_millis(20);

const IMAGE_ENDING: &str = "image";
/// The file that is locked while compiling, holds the seal, and whose time is that of the last use.
const STATE_ENDING: &str = "state";
const PARTIAL_ENDING: &str = "partial";

/// The service's cache directory under systemd, and otherwise the user's.
pub fn default_cache_dir() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let service = variable("CACHE_DIRECTORY").and_then(|list| std::env::split_paths(&list).next());
    let user = || variable("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(".cache")));
    service.or_else(|| Some(user()?.join("sigsieve")))
}

/// The place in the cache for one list of sources.
pub(super) struct Slot {
    directory: PathBuf,
    name: String,
    build: u128,
}

impl Slot {
    pub fn new(options: &LoadOptions) -> Option<Self> {
        let sources: Vec<_> = options.sources.iter().map(|path| std::path::absolute(path).ok()).collect();
        let name = hash_of((sources, options.detect_pua, &options.defines, geteuid().as_raw()));
        let build = crate::os::program_id()?;
        Some(Self { directory: options.cache_dir.clone()?, name: format!("{name:032x}"), build })
    }

    fn path(&self, ending: &str) -> PathBuf {
        self.directory.join(&self.name).with_extension(ending)
    }

    fn open_state(&self) -> io::Result<File> {
        open_private(&self.path(STATE_ENDING), OpenOptions::new().read(true).write(true).create(true))
    }

    /// The stored image, if it is intact and its sources, given the files they included, are `current`.
    pub fn open(&self, current: impl Fn(&[PathBuf]) -> Fingerprint) -> Option<(Database, Summary)> {
        let file = open_private(&self.path(IMAGE_ENDING), OpenOptions::new().read(true)).ok()?;
        let (stored, summary) = Stored::read(file, self.build).ok()?;
        if current(&summary.included) != summary.fingerprint {
            return None;
        }
        let state = self.open_state().ok();
        seal::verify(&stored, state.as_ref()).ok()?;
        state.and_then(|state| state.set_modified(SystemTime::now()).ok());
        Some((Database::from_file(stored.into_image_file()).ok()?, summary))
    }

    /// Keeps other processes from compiling the same sources, for as long as the file is open.
    pub fn lock(&self) -> Option<File> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.directory).ok()?;
        let (state, started) = (self.open_state().ok()?, Instant::now());
        loop {
            match state.try_lock() {
                Ok(()) => return Some(state),
                Err(TryLockError::WouldBlock) if started.elapsed() < MAX_LOCK_WAIT => {
                    std::thread::sleep(LOCK_POLL)
                }
                Err(_) => return None,
            }
        }
    }

    /// Replaces the stored image, and opens the new one.
    pub fn store(&self, image: &engine::Image, summary: &Summary) -> io::Result<ImageFile> {
        let contents = Contents::new(image, summary, self.build)?;
        let size = contents.size();
        // Writing past `ulimit -f` raises a signal that would end the process.
        if getrlimit(Resource::Fsize).current.is_some_and(|limit| size > limit) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        prune::make_room(&self.directory, &self.name, size, prune::BOUNDS);
        let mut partial = tempfile::Builder::new()
            .prefix(&format!("{}.", self.name))
            .suffix(&format!(".{PARTIAL_ENDING}"))
            .tempfile_in(&self.directory)?;
        // There is no fsync: after a crash the seal is void, so the checksum is tested.
        contents.write_to(partial.as_file_mut())?;
        // Workers are given this descriptor, so it must not be the one that can write.
        let readable = open_private(partial.path(), OpenOptions::new().read(true))?;
        partial.persist(self.path(IMAGE_ENDING))?;
        let (stored, _) = Stored::read(readable, self.build)?;
        seal::verify(&stored, self.open_state().ok().as_ref())?;
        Ok(stored.into_image_file())
    }
}

/// Opens a regular file that only this user can have written: an image decides what is detected.
fn open_private(path: &Path, options: &mut OpenOptions) -> io::Result<File> {
    let file = options.mode(0o600).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)?;
    let metadata = file.metadata()?;
    let private = metadata.is_file() && metadata.uid() == geteuid().as_raw() && metadata.mode() & 0o022 == 0;
    if private { Ok(file) } else { Err(io::ErrorKind::PermissionDenied.into()) }
}
