//! The signatures as workers get them, and their repair when something writes to the cache file.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::engine::Database;
use crate::load::{LoadError, Loaded};
use crate::os::image::ImageFile;
use crate::os::thread::lock;

/// How long a failed rebuild stands, so that not every scan waits for one.
const REBUILD_PAUSE: Duration = Duration::from_secs(2);

/// Loads the same signatures again.
pub type Reload = Box<dyn Fn() -> Result<Loaded, LoadError> + Send + Sync>;

pub struct Image {
    /// Tells a worker that has it from one that has another.
    pub id: u64,
    pub database: Database,
}

impl Image {
    /// An image that is in no file moves to one in memory, so that all workers share one copy.
    fn new(database: Database) -> Arc<Self> {
        static IDS: AtomicU64 = AtomicU64::new(1);
        let sealed = || Database::from_file(ImageFile::sealed(database.image()).ok()?).ok();
        let moved = if database.file().is_none() { sealed() } else { None };
        Arc::new(Self { id: IDS.fetch_add(1, Relaxed), database: moved.unwrap_or(database) })
    }

    pub fn has_changed(&self) -> bool {
        self.database.file().is_some_and(ImageFile::has_changed)
    }
}

/// The image of one set of signatures.
pub struct Images {
    /// What was loaded. Only its directory may be read, since its file may have been cut short.
    pub first: Arc<Image>,
    current: Mutex<Arc<Image>>,
    reload: Reload,
    /// Held during a rebuild. It has the last one that failed.
    rebuilding: Mutex<Option<(Instant, String)>>,
}

impl Images {
    pub fn new(database: Database, reload: Reload) -> Self {
        let first = Image::new(database);
        Self { current: Mutex::new(first.clone()), first, reload, rebuilding: Mutex::default() }
    }

    pub fn current(&self) -> Arc<Image> {
        lock(&self.current).clone()
    }

    /// Loads the sources again if the image has changed. This may take long.
    pub fn repair(&self) -> Result<(), String> {
        let mut failed = lock(&self.rebuilding);
        if !self.current().has_changed() {
            return Ok(());
        }
        if let Some((_, why)) = failed.as_ref().filter(|(when, _)| when.elapsed() < REBUILD_PAUSE) {
            return Err(why.clone());
        }
        match (self.reload)() {
            Ok(loaded) => {
                (*lock(&self.current), *failed) = (Image::new(loaded.database), None);
                tracing::warn!(
                    event = "cache_rebuilt",
                    "the cached signatures were changed, and are loaded again"
                );
                Ok(())
            }
            Err(error) => {
                let why = error.problems.first().map(|problem| problem.one_line()).unwrap_or_default();
                *failed = Some((Instant::now(), why.clone()));
                Err(why)
            }
        }
    }
}
