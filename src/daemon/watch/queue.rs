//! The files that wait for a scan.
//!
//! A file waits at most once, however many events name it, and is never scanned by two threads at
//! once, except for its audit. Each class of sizes has its own threads, so that a large file never
//! holds up a small one.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::os::thread::lock;
use crate::worker::LARGE_BYTES;

const HUGE_BYTES: u64 = 256 << 20;
/// One job in this many is taken by age alone, so that a stream of events cannot starve a walk.
const FAIR_TURN: u64 = 8;
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// What asked for a scan, the most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Event,
    /// The walk of a directory that has appeared.
    Arrival,
    /// An earlier scan of the file, which left something to do.
    Sequel,
    /// The walk of the gaps.
    Poll,
    /// The walk after events were lost.
    Recovery,
    /// The routine walk, which also applies new signatures.
    Sweep,
}

const ORIGINS: usize = Origin::Sweep as usize + 1;

/// What is known to have happened to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// Its size and times will tell.
    Possible,
    /// It was written to, and may still be open.
    Written,
    /// A writer has closed it, or it was renamed into place.
    Closed,
}

/// How many bytes a scan will read. Every job starts as small, since events do not say.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SizeClass {
    Small,
    Large,
    Huge,
}

impl SizeClass {
    pub const ALL: [Self; 3] = [Self::Small, Self::Large, Self::Huge];

    pub fn of(bytes: u64) -> Self {
        match bytes {
            ..LARGE_BYTES => Self::Small,
            LARGE_BYTES..HUGE_BYTES => Self::Large,
            _ => Self::Huge,
        }
    }

    /// Small files have a thread to spare, since a small archive can take long.
    pub fn threads(self, configured: usize) -> usize {
        if self == Self::Small { configured + 1 } else { configured.div_ceil(2) }
    }
}

#[derive(Clone, Debug)]
pub struct Job {
    pub path: Arc<Path>,
    /// Whether this is the reading in full of a file that has been scanned in pieces.
    pub audit: bool,
    pub origin: Origin,
    pub change: Change,
    pub class: SizeClass,
    pub due: Instant,
}

type Key = (Arc<Path>, bool);

impl Job {
    pub fn new(path: &Path, origin: Origin, change: Change) -> Self {
        Self { path: path.into(), audit: false, origin, change, class: SizeClass::Small, due: Instant::now() }
    }

    fn key(&self) -> Key {
        (self.path.clone(), self.audit)
    }

    fn merge(self, other: &Self) -> Self {
        Self {
            origin: self.origin.min(other.origin),
            change: self.change.max(other.change),
            class: self.class.min(other.class),
            due: self.due.min(other.due),
            ..self
        }
    }
}

#[derive(Default)]
struct State {
    /// Each job's number tells it from others that are due at the same instant.
    waiting: HashMap<Key, (Job, u64)>,
    running: HashMap<Key, Origin>,
    /// The waiting jobs whose file is not being scanned, by class, origin and time.
    lines: [[BTreeMap<(Instant, u64), Key>; ORIGINS]; SizeClass::ALL.len()],
    added: u64,
    taken: u64,
    closed: bool,
}

pub struct Queue {
    capacity: usize,
    state: Mutex<State>,
    arrived: [Condvar; SizeClass::ALL.len()],
}

impl Queue {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, state: Mutex::default(), arrived: Default::default() }
    }

    /// Says whether there was room. There always is for a walk, which limits its own backlog.
    pub fn add(&self, job: Job) -> bool {
        let mut state = lock(&self.state);
        let is_bounded = matches!(job.origin, Origin::Event | Origin::Sequel);
        if is_bounded && state.waiting.len() >= self.capacity && !state.waiting.contains_key(&job.key()) {
            return false;
        }
        if !state.closed {
            self.insert(&mut state, job);
        }
        true
    }

    /// Waits for a job. The caller must hand it to [`Self::finish`].
    pub fn take(&self, class: SizeClass) -> Job {
        let mut state = lock(&self.state);
        loop {
            let now = Instant::now();
            if let Some(job) = state.take(class, now) {
                // This thread may have been the one that waited for the next to fall due.
                if state.next_due(class).is_some() {
                    self.arrived[class as usize].notify_one();
                }
                return job;
            }
            let pause = state.next_due(class).map_or(LONGEST_WAIT, |due| due - now);
            let waited = self.arrived[class as usize].wait_timeout(state, pause);
            state = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Ends a job, and queues the one that takes its place.
    pub fn finish(&self, job: &Job, sequel: Option<Job>) {
        let mut state = lock(&self.state);
        state.running.remove(&job.key());
        let meanwhile = state.waiting.remove(&job.key()).map(|(job, _)| job);
        meanwhile.into_iter().chain(sequel).for_each(|job| self.insert(&mut state, job));
    }

    /// How many jobs of this origin are waiting or running.
    pub fn backlog(&self, origin: Origin) -> usize {
        let state = lock(&self.state);
        let waiting: usize = state.lines.iter().map(|class| class[origin as usize].len()).sum();
        waiting + state.running.values().filter(|&&running| running == origin).count()
    }

    pub fn depth(&self) -> usize {
        lock(&self.state).waiting.len()
    }

    pub fn is_empty(&self) -> bool {
        let state = lock(&self.state);
        state.waiting.is_empty() && state.running.is_empty()
    }

    /// Keeps only what events asked for, and takes nothing new.
    pub fn close(&self) {
        let mut state = lock(&self.state);
        (state.closed, state.lines) = (true, Default::default());
        for (job, _) in std::mem::take(&mut state.waiting).into_values() {
            self.insert(&mut state, job);
        }
    }

    fn insert(&self, state: &mut State, mut job: Job) {
        if state.closed && job.origin > Origin::Arrival {
            return;
        }
        if let Some((earlier, number)) = state.waiting.remove(&job.key()) {
            state.line(&earlier).remove(&(earlier.due, number));
            job = job.merge(&earlier);
        }
        state.added += 1;
        if !state.running.contains_key(&job.key()) {
            let place = (job.due, state.added);
            state.line(&job).insert(place, job.key());
            self.arrived[job.class as usize].notify_one();
        }
        state.waiting.insert(job.key(), (job, state.added));
    }
}

impl State {
    fn line(&mut self, job: &Job) -> &mut BTreeMap<(Instant, u64), Key> {
        &mut self.lines[job.class as usize][job.origin as usize]
    }

    fn next_due(&self, class: SizeClass) -> Option<Instant> {
        self.lines[class as usize].iter().filter_map(|line| Some(line.first_key_value()?.0.0)).min()
    }

    fn take(&mut self, class: SizeClass, now: Instant) -> Option<Job> {
        let firsts = self.lines[class as usize].iter_mut().filter_map(BTreeMap::first_entry);
        let mut due = firsts.filter(|first| first.key().0 <= now);
        let by_age = self.taken % FAIR_TURN == FAIR_TURN - 1;
        let key = if by_age { due.min_by_key(|first| *first.key()) } else { due.next() }?.remove();
        let (job, _) = self.waiting.remove(&key)?;
        self.running.insert(key, job.origin);
        self.taken += 1;
        if self.waiting.is_empty() {
            self.waiting.shrink_to(1024);
        }
        Some(job)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn job(path: &str, origin: Origin) -> Job {
        Job::new(Path::new(path), origin, Change::Possible)
    }

    #[test]
    fn a_file_waits_once_and_a_full_queue_says_so() {
        let queue = Queue::new(1);
        assert!(queue.add(Job { due: Instant::now() + LONGEST_WAIT, ..job("a", Origin::Event) }));
        assert!(queue.add(Job { change: Change::Closed, ..job("a", Origin::Event) }));
        assert!(!queue.add(job("b", Origin::Event)));
        assert_eq!((queue.depth(), queue.take(SizeClass::Small).change), (1, Change::Closed));
    }

    #[test]
    fn a_file_that_changes_during_its_scan_is_scanned_again_afterwards() {
        let queue = Queue::new(9);
        queue.add(job("a", Origin::Event));
        let first = queue.take(SizeClass::Small);
        queue.add(job("a", Origin::Event));
        assert!(lock(&queue.state).take(SizeClass::Small, Instant::now()).is_none());
        queue.finish(&first, None);
        assert_eq!(queue.take(SizeClass::Small).path, first.path);
    }

    #[test]
    fn events_go_first_without_starving_a_sweep() {
        let queue = Queue::new(99);
        queue.add(job("old", Origin::Sweep));
        (0..20).for_each(|number| assert!(queue.add(job(&number.to_string(), Origin::Event))));
        let turn = (0..21).position(|_| queue.take(SizeClass::Small).origin == Origin::Sweep);
        assert_eq!(turn, Some(FAIR_TURN as usize - 1));
    }
}
