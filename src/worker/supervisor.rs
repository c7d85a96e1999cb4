//! The handle through which objects are scanned. Its ways in are in `entry`, `tree`, `upload` and `resume`.

use std::fs::File;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::budget::Class;
use super::clock::TICK;
use super::failure::Failure;
use super::image::{Images, Reload};
use super::pool::Pool;
use super::runtime::Runtime;
use super::slots::Slot;
use crate::engine::Database;
use crate::scan::{Cancel, ScanOptions};

/// Signatures, options, and the workers that scan with them. It is cheap to clone.
#[derive(Clone)]
pub struct Supervisor {
    pub(super) pool: Arc<Pool>,
    pub(super) images: Arc<Images>,
    options: Arc<ScanOptions>,
    pub(super) encoded_options: Arc<[u8]>,
    cancel: Option<Cancel>,
    /// When the caller stops waiting.
    until: Option<Instant>,
}

impl Supervisor {
    /// `reload` is called if something writes to the cache file that `database` is mapped from.
    pub fn new(pool: Arc<Pool>, database: Database, reload: Reload, options: ScanOptions) -> Self {
        let images = Arc::new(Images::new(database, reload));
        Self {
            pool,
            images,
            encoded_options: encode(&options),
            options: Arc::new(options),
            cancel: None,
            until: None,
        }
    }

    pub fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }

    /// For what it says about itself. Only workers match with it.
    pub fn database(&self) -> &Database {
        &self.images.first.database
    }

    pub fn options(&self) -> &ScanOptions {
        &self.options
    }

    /// The same workers, with other options.
    pub fn with_options(&self, options: ScanOptions) -> Self {
        Self { encoded_options: encode(&options), options: Arc::new(options), ..self.clone() }
    }

    /// The same workers, with scans that `cancel` can call off.
    pub fn with_cancel(&self, cancel: Cancel) -> Self {
        Self { cancel: Some(cancel), ..self.clone() }
    }

    /// The same workers, for scans that end within a tick of `limit` from now, whatever the object's size and
    /// however long the wait for a worker. One that is cut short is `incomplete`.
    pub fn with_deadline(&self, limit: Duration) -> Self {
        Self { until: Instant::now().checked_add(limit), ..self.clone() }
    }

    /// For a long-lived process, every second or so: repairs the signatures and ends spare workers. It may block.
    pub fn maintain(&self) {
        // The scans that need the signatures report a failure.
        let _ = self.images.repair();
        self.pool.tidy(self.images.current().id);
    }

    pub(super) fn may_go_on(&self) -> Result<(), Failure> {
        if self.cancel.as_ref().is_some_and(Cancel::is_cancelled) {
            return Err(Failure::Cancelled);
        }
        if self.until.is_some_and(|until| Instant::now() >= until) {
            return Err(Failure::OutOfTime);
        }
        Ok(())
    }

    /// Waits for a turn in a class.
    pub(super) async fn slot(&self, runtime: &impl Runtime, class: Class) -> Result<Slot, Failure> {
        self.may_go_on()?;
        if let Some(slot) = self.pool.class(class).try_take() {
            return Ok(slot);
        }
        let mut turn = pin!(self.pool.class(class).take());
        loop {
            if let Some(slot) = runtime.within(TICK, &mut turn).await {
                return Ok(slot);
            }
            self.may_go_on()?;
        }
    }

    pub(super) async fn spool_file(&self, runtime: &impl Runtime) -> io::Result<File> {
        let directory = self.options.spool_dir.clone().unwrap_or_else(std::env::temp_dir);
        let made = runtime.offload(move || tempfile::tempfile_in(directory)).await;
        made.unwrap_or_else(|| Err(io::ErrorKind::Other.into()))
    }

    /// Loads the signatures again if their file has changed.
    pub(super) async fn repair_image(&self, runtime: &impl Runtime) -> Result<(), Failure> {
        if !self.images.current().has_changed() {
            return Ok(());
        }
        let images = self.images.clone();
        let repaired = runtime.offload(move || images.repair()).await;
        repaired.unwrap_or_else(|| Err("loading them panicked".into())).map_err(Failure::NoImage)
    }
}

/// Options that cannot be encoded come to nothing, which a worker refuses.
fn encode(options: &ScanOptions) -> Arc<[u8]> {
    postcard::to_allocvec(options).unwrap_or_default().into()
}
