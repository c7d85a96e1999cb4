//! The thread that decides when to walk, and follows roots and mounts, which raise no events.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::cover::Cover;
use super::queue::Origin;
use super::requests::Asked;
use super::shared::Shared;
use super::walk::Walk;
use crate::daemon::status::GapKind;
use crate::os::files::Identity;
use crate::os::mounts::{Mounts, mounts};
use crate::os::thread::lock;

/// How often roots, mounts and the signatures' generation are looked at.
const TICK: Duration = Duration::from_secs(1);
/// How often a paused walk looks for room in the queue.
const PAUSE: Duration = Duration::from_millis(10);
/// Events are lost in floods, and one warning is enough for each.
const OVERFLOW_REMINDER: Duration = Duration::from_secs(60);

struct Root {
    configured: PathBuf,
    /// Where it led at the last look, without links.
    found: Option<(PathBuf, Identity)>,
}

/// A walk that is repeated. One that is asked for while it runs follows it.
struct Round {
    walk: Walk,
    due: Option<Instant>,
}

impl Round {
    fn new(origin: Origin) -> Self {
        Self { walk: Walk::new(Some(origin)), due: None }
    }

    /// Starts the walk if it is time, and says whether it did.
    fn start(&mut self, tops: impl FnOnce() -> Vec<PathBuf>) -> bool {
        let starts = self.walk.is_done() && self.due.take_if(|due| *due <= Instant::now()).is_some();
        if starts {
            self.walk.pending = tops();
        }
        starts
    }

    fn repeat_after(&mut self, pause: Duration) {
        if self.walk.is_done() {
            self.due.get_or_insert_with(|| Instant::now() + pause);
        }
    }
}

pub struct Coordinator {
    shared: Arc<Shared>,
    cover: Cover,
    roots: Vec<Root>,
    mounts: Mounts,
    arrivals: Walk,
    poll: Round,
    recovery: Round,
    sweep: Round,
    /// Whether a sweep or a recovery has started whose files are not all scanned.
    sweeping: bool,
    recovering: bool,
    generation: u64,
    overflow_reported: Option<Instant>,
}

impl Coordinator {
    pub fn place_watches(shared: Arc<Shared>) -> Self {
        let roots =
            shared.service.config.watch.iter().map(|root| Root { configured: root.clone(), found: None });
        let mut coordinator = Self {
            cover: Cover::new(shared.clone()),
            roots: roots.collect(),
            mounts: mounts().unwrap_or_default(),
            arrivals: Walk::new(None),
            poll: Round::new(Origin::Poll),
            recovery: Round::new(Origin::Recovery),
            sweep: Round::new(Origin::Sweep),
            sweeping: false,
            recovering: false,
            generation: shared.service.signatures.current().generation,
            overflow_reported: None,
            shared,
        };
        coordinator.follow_roots();
        while coordinator.arrivals.step(&coordinator.shared, &mut coordinator.cover) {}
        coordinator.arrivals = Walk::new(Some(Origin::Arrival));
        coordinator
    }

    pub fn run(mut self) {
        let (mut patience, mut next_tick) = (Duration::ZERO, Instant::now() + TICK);
        while !self.shared.closing.is_cancelled() {
            let asked = self.shared.requests.take(patience);
            self.answer(asked);
            if Instant::now() >= next_tick {
                self.tick();
                next_tick = Instant::now() + TICK;
            }
            self.schedule();
            let (mut moved, mut waiting) = (false, self.sweeping || self.recovering);
            for walk in
                [&mut self.arrivals, &mut self.poll.walk, &mut self.recovery.walk, &mut self.sweep.walk]
            {
                moved |= walk.step(&self.shared, &mut self.cover);
                waiting |= !walk.is_done();
            }
            let next = self.poll.due.into_iter().chain(self.sweep.due).fold(next_tick, Instant::min);
            patience = match (moved, waiting) {
                (true, _) => Duration::ZERO,
                (false, true) => PAUSE,
                (false, false) => next.saturating_duration_since(Instant::now()),
            };
        }
    }

    fn answer(&mut self, mut asked: Asked) {
        if self.arrivals.pending.len() >= self.shared.service.config.watcher.max_queue.get() {
            asked.recovery |= !std::mem::take(&mut asked.rechecks).is_empty();
        }
        asked.rechecks.iter().for_each(|path| self.recheck(path));
        if asked.sweep {
            self.sweep.due = Some(Instant::now());
        }
        if asked.recovery && self.recovery.due.replace(Instant::now()).is_none() {
            self.shared.service.metrics.overflows.inc();
            if self.overflow_reported.is_none_or(|reported| reported.elapsed() > OVERFLOW_REMINDER) {
                self.overflow_reported = Some(Instant::now());
                tracing::warn!(
                    event = "overflow",
                    "more changed than the queues hold; sweeping to find it all"
                );
            }
        }
    }

    /// Starts afresh at `path`, whatever has happened there. So the order of events does not matter.
    fn recheck(&mut self, path: &Path) {
        self.cover.leave(path);
        let is_root = self.tops().iter().any(|top| top == path);
        let watched = |parent| lock(&self.shared.directories).contains_key(parent);
        // An event can come from a directory that has since been moved out, or into an excluded one.
        if is_root || path.parent().is_some_and(watched) && !self.shared.ignored.matches(path) {
            self.arrivals.pending.push(path.to_owned());
        }
    }

    fn schedule(&mut self) {
        let shared = self.shared.clone();
        let (settings, roots) = (&shared.service.config.watcher, &self.roots);
        let has_ended = |round: &Round, origin| round.walk.is_done() && shared.queue.backlog(origin) == 0;
        if self.sweeping && has_ended(&self.sweep, Origin::Sweep) {
            self.sweeping = false;
            self.cover.prune();
            shared.ledger.prune();
            shared.service.metrics.sweeps.inc();
            crate::os::release_free_memory();
        }
        if self.recovering && has_ended(&self.recovery, Origin::Recovery) {
            self.recovering = false;
            self.cover.prune();
            shared.service.metrics.sweeps.inc();
        }
        self.poll.repeat_after(settings.poll_interval);
        self.sweep.repeat_after(settings.sweep_interval);
        self.poll.start(|| shared.gaps.polled());
        self.recovering |= self.recovery.start(|| tops(roots));
        self.sweeping |= self.sweep.start(|| tops(roots));
    }

    fn tick(&mut self) {
        self.follow_roots();
        self.follow_mounts();
        let generation = self.shared.service.signatures.current().generation;
        self.shared.growing.expire(generation);
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.sweep.due = Some(Instant::now());
        }
    }

    fn follow_roots(&mut self) {
        for index in 0..self.roots.len() {
            let (gaps, root) = (&self.shared.gaps, &mut self.roots[index]);
            let found = locate(&root.configured).inspect_err(|error| {
                let cause = format_args!("cannot be watched: {error}; it will be once it is there");
                gaps.open(&root.configured, GapKind::Missing, cause);
            });
            let found = found.ok();
            let before = std::mem::replace(&mut root.found, found.clone());
            if before.is_none() && found.is_some() {
                gaps.close(&root.configured);
            }
            // Moved away and back, it is the same directory, but has lost its watch.
            let is_covered = |path: &PathBuf| {
                lock(&self.shared.directories).contains_key(path)
                    || gaps.contains(path)
                    || self.arrivals.pending.contains(path)
            };
            if before != found || found.as_ref().is_some_and(|(path, _)| !is_covered(path)) {
                before.into_iter().chain(found).for_each(|(path, _)| self.recheck(&path));
            }
        }
    }

    fn follow_mounts(&mut self) {
        let Some(now) = mounts() else { return };
        let before = std::mem::replace(&mut self.mounts, now.clone());
        for mount in now.symmetric_difference(&before) {
            self.cover.forget_filesystems();
            self.recheck(&mount.point);
        }
    }

    fn tops(&self) -> Vec<PathBuf> {
        tops(&self.roots)
    }
}

fn tops(roots: &[Root]) -> Vec<PathBuf> {
    roots.iter().filter_map(|root| Some(root.found.as_ref()?.0.clone())).collect()
}

fn locate(root: &Path) -> std::io::Result<(PathBuf, Identity)> {
    let path = root.canonicalize()?;
    let metadata = path.symlink_metadata()?;
    if metadata.is_dir() {
        Ok((path, Identity::from(&metadata)))
    } else {
        Err(rustix::io::Errno::NOTDIR.into())
    }
}
