//! Scans a growing file from where its last scan ended. The matching state stays in the worker that made
//! it, so losing that worker costs one reading from the start.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::budget::LARGE_BYTES;
use super::failure::Failure;
use super::object::Object;
use super::pool::Preference;
use super::process::SavedState;
use super::protocol::Input;
use super::runtime::{Blocking, block_on};
use super::session::Session;
use super::supervisor::Supervisor;
use crate::scan::Report;

/// A busy worker is waited for about as long as reading the file again would take at this speed.
const REREAD_BYTES_A_SECOND: f64 = 100e6;
const POLL: Duration = Duration::from_millis(2);

/// A claim on the state at the end of one file. Dropping it frees the state.
#[derive(Default)]
pub struct Resume(Option<Arc<SavedState>>);

impl Resume {
    /// How many of the file's bytes the saved state covers.
    pub fn position(&self) -> u64 {
        // The weak reference is the worker's, and goes when the worker does.
        self.0.as_ref().filter(|state| Arc::weak_count(state) > 0).map_or(0, |state| state.position)
    }
}

impl Supervisor {
    /// Scans what was appended to a file since `resume` was last used, and gives the verdict on all of it.
    pub fn scan_appended(&self, resume: &mut Resume, file: &File, path: &Path) -> Report {
        let metadata = match file.metadata() {
            Ok(metadata) => metadata,
            Err(error) => return Report::unreadable(error),
        };
        let whole = Object::file(file, &metadata, path);
        block_on(async {
            match self.follow(resume, file, whole).await {
                Ok(report) => report,
                Err(failure) => self.scan_object(&Blocking, whole, Some(failure)).await,
            }
        })
    }

    async fn follow(&self, resume: &mut Resume, file: &File, whole: Object<'_>) -> Result<Report, Failure> {
        static KEYS: AtomicU64 = AtomicU64::new(0);
        let (position, saved) = (resume.position(), resume.0.take());
        let held = saved
            .as_ref()
            .map(|state| state.key)
            .filter(|&key| position > 0 && self.await_holder(key, position));
        let key = held.unwrap_or_else(|| KEYS.fetch_add(1, Relaxed));
        let unread = whole.size.saturating_sub(held.map_or(0, |_| position));
        let preference = match held {
            Some(key) => Preference::Holding(key),
            None if unread < LARGE_BYTES => Preference::Attached,
            None => Preference::Unattached,
        };
        let class = Object { size: unread, ..whole }.class();
        let mut session = Session::new(self, self.slot(&Blocking, class).await?, class, preference)?;
        let object = Object::new(whole.name, Input::Followed(key), file.as_fd(), whole.size);
        let served = async {
            session.begin(&Blocking, &[object]).await?;
            session.finish(&Blocking).await
        };
        if let Err(failure) = served.await {
            return Err(session.fail(failure, &[whole.name]).failure);
        }
        let state = Arc::new(SavedState { key, position: session.saved });
        let states = &mut session.lease.worker().states;
        states.retain(|&(old, _)| old != key);
        states.push((key, Arc::downgrade(&state)));
        resume.0 = Some(state).filter(|state| state.position > 0);
        Ok(session.reports.remove(0))
    }

    fn await_holder(&self, key: u64, position: u64) -> bool {
        let (started, patience) =
            (Instant::now(), Duration::from_secs_f64(position as f64 / REREAD_BYTES_A_SECOND));
        while !self.pool.has_idle_holder(key) {
            if started.elapsed() > patience || self.may_go_on().is_err() {
                return false;
            }
            std::thread::sleep(POLL);
        }
        true
    }
}
