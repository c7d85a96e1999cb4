//! Keeps a captured file itself for as long as something may still write to it.
//!
//! A writer's descriptor follows the file, not its name. So the file moves into a private folder, where
//! nobody else can open or run it, and is copied again once its last writer has gone. The folder is
//! `ID.held` in the quarantine. A file cannot move to another mount, so there a hidden folder beside its
//! old place holds it, and `ID.held` has a note of which file that is. All of this outlasts a restart.

use std::ffi::{OsStr, OsString};
use std::fs::{self, DirBuilder, File, Metadata};
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;
use sha2::{Digest, Sha256};

use super::record::Record;
use super::store::{Store, TRANSIT_PREFIX, create_private, open_parent, unless_missing};
use crate::os::files::is_gone;
use crate::os::lease::has_writer;
use crate::os::stamp::Stamp;

/// The file's name in its folder.
pub const FILE: &str = "file";
const NOTE: &str = "beside";
/// Has the path of the hidden folder, once that has been seen to move with its parent.
const MOVED: &str = "moved";
/// Where the kernel will not say whether a file has a writer, it is taken to have none after this long.
const QUIET: Duration = Duration::from_secs(3600);

/// A held file, opened.
pub struct Held {
    pub folder: File,
    pub file: File,
}

impl Held {
    fn is_finished(&self) -> io::Result<bool> {
        Ok(match has_writer(&self.file) {
            Some(has_writer) => !has_writer,
            None => Stamp::of(&self.file.metadata()?).age() >= QUIET,
        })
    }
}

impl Store {
    /// Moves `name` out of `parent`. After an error it is where it was.
    pub fn hold(&self, record: &Record, parent: &File, name: &OsStr, metadata: &Metadata) -> io::Result<()> {
        let inside = self.file(&record.id, "held");
        DirBuilder::new().mode(0o700).create(&inside)?;
        let moved = move_into(&File::open(&inside)?, parent, name).or_else(|error| {
            if Errno::from_io_error(&error) != Some(Errno::XDEV) {
                return Err(error);
            }
            let mut note = create_private(&inside.join(NOTE))?;
            note.write_all(identity(metadata).as_bytes()).and_then(|()| note.sync_all())?;
            rustix::fs::mkdirat(parent, hidden_name(&record.id), Mode::RWXU)?;
            move_into(&open_hidden(parent, &record.id)?, parent, name)
        });
        if moved.is_err() {
            let _ = self.release(&record.id, Some(record));
        }
        moved
    }

    /// The file that is held for an entry, if one is.
    pub fn held(&self, record: &Record) -> io::Result<Option<Held>> {
        let inside = self.file(&record.id, "held");
        let open = || {
            let note = fs::read_to_string(inside.join(NOTE)).ok();
            let folder = match note {
                Some(_) => open_hidden(&open_parent(&self.place(record))?.0, &record.id)?,
                None => File::open(&inside)?,
            };
            let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
            let file = File::from(rustix::fs::openat(&folder, FILE, flags, Mode::empty())?);
            // Whoever may write beside the hidden folder could have put another in its place.
            let metadata = file.metadata()?;
            let is_ours = metadata.is_file() && note.is_none_or(|note| note == identity(&metadata));
            Ok(is_ours.then_some(Held { folder, file }))
        };
        open().or_else(|error: io::Error| if is_gone(&error) { Ok(None) } else { Err(error) })
    }

    /// A path in the directory that has the hidden folder.
    fn place(&self, record: &Record) -> PathBuf {
        let moved = fs::read(self.file(&record.id, "held").join(MOVED));
        moved.map_or_else(|_| record.path(), |path| OsString::from_vec(path).into())
    }

    /// Whether `path` is a held file in its hidden folder. If that folder has moved, this notes where to.
    pub fn holds(&self, path: &Path) -> bool {
        let Some((folder, name)) =
            path.parent().and_then(|folder| Some((folder, folder.file_name()?.to_str()?)))
        else {
            return false;
        };
        let ids =
            if name.starts_with(TRANSIT_PREFIX) { self.ids("held").unwrap_or_default() } else { Vec::new() };
        let Some(id) = ids.into_iter().find(|id| hidden_name(id) == name) else { return false };
        let (inside, metadata) = (self.file(&id, "held"), path.symlink_metadata());
        let note = fs::read_to_string(inside.join(NOTE));
        if !note.is_ok_and(|note| metadata.is_ok_and(|metadata| note == identity(&metadata))) {
            return false;
        }
        // Unless the entry can find the file again, it is better scanned and taken once more.
        let is_known = self.record(&id).is_ok_and(|record| self.place(&record).parent() == folder.parent());
        is_known || fs::write(inside.join(MOVED), folder.as_os_str().as_bytes()).is_ok()
    }

    /// Whether a held file that cannot be found may only be on its way, or on a filesystem that is not mounted yet.
    fn may_turn_up(&self, id: &str) -> bool {
        Stamp::of_path(&self.file(id, "held").join(NOTE)).is_some_and(|note| note.age() < QUIET)
    }

    /// Takes the final copy of a held file whose writers have gone. Says whether the entry is now settled.
    pub fn settle(&self, id: &str) -> anyhow::Result<bool> {
        let mut record = self.record(id)?;
        match self.held(&record)? {
            Some(held) if !held.is_finished()? => return Ok(false),
            Some(held) => self.refresh(&held, &mut record)?,
            None if self.may_turn_up(id) => return Ok(false),
            None => {}
        }
        self.release(id, Some(&record))?;
        Ok(true)
    }

    /// Has the entry say what the held file has now.
    pub fn refresh(&self, held: &Held, record: &mut Record) -> anyhow::Result<()> {
        let refreshed = self.copy_in(&held.file, record).and_then(|copy| Ok(self.commit(&copy, record)?));
        if refreshed.is_err() {
            // Half a copy may be what fills the disk.
            let _ = fs::remove_file(self.file(&record.id, "copy"));
        }
        refreshed
    }

    /// Removes the held file, if it is still there, and its folders.
    pub fn release(&self, id: &str, record: Option<&Record>) -> io::Result<()> {
        let inside = self.file(id, "held");
        if let Some(record) = record.filter(|_| inside.join(NOTE).exists()) {
            if let Some(held) = self.held(record)? {
                rustix::fs::unlinkat(&held.folder, FILE, AtFlags::empty())?;
            }
            // This fails if the folder has gone or something else is in it, and then it is not ours to remove.
            let _ = open_parent(&self.place(record))
                .map(|(parent, _)| rustix::fs::unlinkat(parent, hidden_name(id), AtFlags::REMOVEDIR));
        }
        unless_missing(fs::remove_dir_all(inside))
    }
}

fn move_into(folder: &File, parent: &File, name: &OsStr) -> io::Result<()> {
    Ok(rustix::fs::renameat(parent, name, folder, FILE)?)
}

/// It does not give the id away, since the watcher passes over a file that is named after an id.
fn hidden_name(id: &str) -> String {
    format!("{TRANSIT_PREFIX}held-{}", hex::encode(&Sha256::digest(id)[..8]))
}

fn open_hidden(parent: &File, id: &str) -> io::Result<File> {
    let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(parent, hidden_name(id), flags, Mode::empty())?.into())
}

/// Which file something is. The device is left out, since its number can change at a reboot.
fn identity(metadata: &Metadata) -> String {
    let born = metadata.created().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    format!("{} {}\n", metadata.ino(), born.unwrap_or_default().as_nanos())
}
