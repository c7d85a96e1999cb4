//! The places where changes are seen late or not at all.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::daemon::status::{GapKind, GapStatus};
use crate::os::thread::lock;
use crate::signature::escape_path;

/// How many gaps of one kind the status lists.
const MAX_LISTED: usize = 100;
/// Every further directory meets the watch limit too, so it is reported only this often.
const LIMIT_REMINDER: Duration = Duration::from_secs(24 * 3600);

#[derive(Default)]
struct State {
    open: BTreeMap<PathBuf, (GapKind, String)>,
    limit_reported: Option<Instant>,
}

#[derive(Default)]
pub struct Gaps(Mutex<State>);

impl Gaps {
    /// Records a gap and warns, unless it is known or lies in one of its kind.
    pub fn open(&self, path: &Path, kind: GapKind, cause: impl Display) {
        let mut state = lock(&self.0);
        if path.ancestors().any(|above| state.open.get(above).is_some_and(|gap| gap.0 == kind)) {
            return;
        }
        state.open.insert(path.to_owned(), (kind, cause.to_string()));
        if kind == GapKind::WatchLimit {
            if state.limit_reported.is_some_and(|reported| reported.elapsed() < LIMIT_REMINDER) {
                return;
            }
            state.limit_reported = Some(Instant::now());
        }
        drop(state);
        let (shown, path) = (escape_path(path), path.to_string_lossy());
        tracing::warn!(event = "cover_lost", path = &*path, kind = kind.as_str(), "{shown}: {cause}");
    }

    /// Notes that the directory is covered.
    pub fn close(&self, path: &Path) {
        let closed = lock(&self.0).open.remove(path);
        if closed.is_some_and(|(kind, _)| kind != GapKind::WatchLimit) {
            let (shown, path) = (escape_path(path), path.to_string_lossy());
            tracing::info!(event = "cover_restored", path = &*path, "{shown} is watched again");
        }
    }

    /// Notes that the directory is gone. A missing root stays a gap.
    pub fn forget(&self, path: &Path) {
        let mut state = lock(&self.0);
        if state.open.get(path).is_some_and(|gap| gap.0 != GapKind::Missing) {
            state.open.remove(path);
        }
    }

    pub fn contains(&self, path: &Path) -> bool {
        lock(&self.0).open.contains_key(path)
    }

    /// The directories to walk, for want of events.
    pub fn polled(&self) -> Vec<PathBuf> {
        let state = lock(&self.0);
        state.open.iter().filter(|(_, gap)| gap.0 != GapKind::Missing).map(|(path, _)| path.clone()).collect()
    }

    pub fn list(&self) -> Vec<GapStatus> {
        let state = lock(&self.0);
        let of_kind = |kind| state.open.iter().filter(move |(_, gap)| gap.0 == kind).take(MAX_LISTED);
        let describe = |(path, (kind, cause)): (&PathBuf, &(GapKind, String))| GapStatus {
            path: path.to_string_lossy().into_owned(),
            kind: kind.as_str().to_owned(),
            cause: cause.clone(),
        };
        GapKind::ALL.into_iter().flat_map(of_kind).map(describe).collect()
    }
}
