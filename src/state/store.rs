//! The file that holds the entries. redb makes its commits atomic, and shares it between processes.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Once;

use redb::backends::FileBackend;
use redb::{
    CompactionMode, ConcurrencyMode, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition,
};
use rustix::process::{Resource, geteuid, getrlimit};

use super::entry::{Entry, Key};

/// The version of the tables. It is in the file's name, so that two versions never share a file.
const VERSION: u32 = 1;
const ENTRIES: TableDefinition<u128, [u64; 3]> = TableDefinition::new("entries");
/// The key at which the next pruning starts.
const CURSOR: TableDefinition<(), u128> = TableDefinition::new("cursor");

const CACHE_BYTES: usize = 8 << 20;
/// A store up to this size has every checksum tested when it is opened. A larger one would make a
/// short scan wait, so its damage is left to show as an error, a panic or an entry that fits no file.
const CHECKED_BYTES: u64 = 64 << 20;
/// How many entries are looked at for each that is written, to find those that are to go.
const PRUNING_FACTOR: usize = 2;
/// redb grows a file by doubling it. One that has more bytes than this for each entry is compacted.
const LOOSE_BYTES: u64 = 150;
const LEAST_COMPACTED_BYTES: u64 = 256 << 10;

/// New entries by key. `None` under a file's `whole_file` key removes its older entries.
pub type Changes = BTreeMap<Key, Option<Entry>>;

/// What keeps the store from growing for ever. Nothing tells it of a deleted file.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub max_entries: u64,
    /// In milliseconds.
    pub max_age: u64,
}

pub const BOUNDS: Bounds = Bounds { max_entries: 1 << 24, max_age: 180 * 86_400_000 };

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The file has to be replaced.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// A later try may work.
    #[error("{0}")]
    Unavailable(String),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => Self::Damaged(error.to_string()),
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

impl From<redb::Error> for Fault {
    fn from(error: redb::Error) -> Self {
        use redb::Error::{DatabaseAlreadyOpen, Io, LockProtocolMismatch, PreviousIo, Unsupported};
        match error {
            Io(error) => error.into(),
            DatabaseAlreadyOpen | LockProtocolMismatch | PreviousIo | Unsupported => {
                Self::Unavailable(error.to_string())
            }
            _ => Self::Damaged(error.to_string()),
        }
    }
}

pub struct Store {
    database: redb::Database,
    path: PathBuf,
    inode: (u64, u64),
}

impl Store {
    /// Each user has a file of their own, since an entry decides what is not scanned.
    pub fn path_in(directory: &Path) -> PathBuf {
        directory.join(format!("clean-v{VERSION}-{}.redb", geteuid().as_raw()))
    }

    /// Makes the directory and the file if need be.
    pub fn open(directory: &Path) -> Result<Self, Fault> {
        DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
        let path = Self::path_in(directory);
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .create(true)
            .mode(0o600)
            .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
        let file = options.open(&path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() || metadata.uid() != geteuid().as_raw() || metadata.mode() & 0o022 != 0 {
            return Err(Fault::Damaged("another user could have written to it".into()));
        }
        require_room(metadata.len(), 0)?;
        let database = contain(|| {
            let mut builder = redb::Builder::new();
            builder.set_concurrency_mode(ConcurrencyMode::MultiWriter).set_cache_size(CACHE_BYTES);
            builder.set_check_integrity_on_open(metadata.len() <= CHECKED_BYTES);
            Ok(builder.create_with_backend(FileBackend::new(file))?)
        })?;
        Ok(Self { database, path, inode: (metadata.dev(), metadata.ino()) })
    }

    /// Whether its name still leads to it, which it does not once someone has deleted or replaced it.
    pub fn is_in_place(&self) -> bool {
        fs::symlink_metadata(&self.path).is_ok_and(|now| (now.dev(), now.ino()) == self.inode)
    }

    /// Looks up keys in one transaction, which costs more than many look-ups.
    pub fn get(&self, keys: &[Key]) -> Result<Vec<Option<Entry>>, Fault> {
        contain(|| {
            let table = match self.database.begin_read()?.open_table(ENTRIES) {
                Err(redb::TableError::TableDoesNotExist(_)) => return Ok(vec![None; keys.len()]),
                opened => opened?,
            };
            keys.iter()
                .map(|key| Ok(table.get(key.0)?.map(|found| Entry::from_words(found.value()))))
                .collect()
        })
    }

    /// Commits changes. If they change nothing, the disk is left alone.
    pub fn apply(&self, changes: &Changes, bounds: Bounds, now: u64) -> Result<(), Fault> {
        require_room(self.path.metadata()?.len(), changes.len())?;
        contain(|| {
            let transaction = self.database.begin_write()?;
            let mut table = transaction.open_table(ENTRIES)?;
            let (mut written, mut removed) = (0, 0);
            for (key, change) in changes {
                if let Some(entry) = change {
                    table.insert(key.0, entry.to_words())?;
                    written += 1;
                } else {
                    table.retain_in(key.0..=key.same_file().end().0, |_, _| {
                        removed += 1;
                        false
                    })?;
                }
            }
            if written > 0 {
                let mut cursor = transaction.open_table(CURSOR)?;
                let start = cursor.get(())?.map_or(0, |found| found.value());
                cursor.insert((), prune(&mut table, start, written, bounds, now)?)?;
            }
            drop(table);
            if written + removed > 0 {
                transaction.commit()?;
            } else {
                transaction.abort()?;
            }
            Ok(())
        })
    }

    /// Gives unused space back, if there is much of it and no other process is reading.
    pub fn compact(&mut self) -> Result<(), Fault> {
        let size = self.path.metadata()?.len();
        contain(|| {
            let entries = self.database.begin_read()?.open_table(ENTRIES)?.len()?;
            if size > LEAST_COMPACTED_BYTES.max(entries.saturating_mul(LOOSE_BYTES)) {
                self.database.compact(CompactionMode::Maximum)?;
            }
            Ok(())
        })
    }
}

/// Of some entries from `start` on, removes those that are too old, and the oldest while there are too
/// many. Gives the key at which to go on.
fn prune(
    table: &mut redb::Table<'_, u128, [u64; 3]>,
    start: u128,
    written: usize,
    bounds: Bounds,
    now: u64,
) -> Result<u128, redb::Error> {
    let excess = table.len()?.saturating_sub(bounds.max_entries) as usize;
    let (mut sample, mut next) = (Vec::new(), 0);
    for found in table.range(start..)?.chain(table.range(..start)?).take(written.max(excess) * PRUNING_FACTOR)
    {
        let (key, words) = found?;
        sample.push((now.saturating_sub(Entry::from_words(words.value()).scanned), key.value()));
        next = key.value().wrapping_add(1);
    }
    sample.sort_unstable_by(|a, b| b.cmp(a));
    let too_old = sample.partition_point(|&(age, _)| age > bounds.max_age);
    for (_, key) in sample.into_iter().take(excess.max(too_old)) {
        table.remove(key)?;
    }
    Ok(next)
}

/// Growing past `ulimit -f` raises a signal that would end the process, and a commit can double the file.
fn require_room(size: u64, changes: usize) -> Result<(), Fault> {
    let largest = 2 * (size + 4096 * changes as u64) + (2 << 20);
    match getrlimit(Resource::Fsize).current {
        Some(limit) if largest > limit => {
            Err(Fault::Unavailable("it could pass the limit on file size".into()))
        }
        _ => Ok(()),
    }
}

/// redb may panic on a file that something else has changed. That is damage, and is not printed as a bug.
pub fn contain<T>(work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T, Fault> {
    thread_local! {
        static IS_CONTAINED: Cell<bool> = const { Cell::new(false) };
    }
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_CONTAINED.get() {
                usual(panic);
            }
        }));
    });
    IS_CONTAINED.set(true);
    let done = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CONTAINED.set(false);
    Ok(done.map_err(|_| Fault::Damaged("its pages contradict each other".into()))??)
}
