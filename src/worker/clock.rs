//! The deadline of each object in a job.
//!
//! It is `max_time`, a little more so that a scan which notices that limit itself can report what it has
//! found, and a second for each megabyte, since no object is too large to be scanned.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::os::board::Progress;

/// How often a wait for a worker is interrupted.
pub const TICK: Duration = Duration::from_millis(50);
const GRACE: Duration = Duration::from_secs(3);
/// How long a worker may take to begin a job. Past that it is stopped or stuck, and the object is not to blame.
const TO_BEGIN: Duration = Duration::from_secs(15);
const BYTES_A_SECOND: u64 = 1 << 20;
/// A longer gap between two ticks means that this process was stopped, and its workers with it.
const LONGEST_TICK: Duration = Duration::from_secs(1);

pub struct Clock {
    max_time: Duration,
    /// Of the job's objects.
    pub sizes: Vec<u64>,
    started: Instant,
    ticked: Instant,
    /// What the worker last showed on its board.
    begun: u64,
    pipe_polls: u64,
    pipe_bytes: u64,
    /// Since the worker began the object, or last took input.
    spent: Duration,
}

impl Clock {
    pub fn new(max_time: Duration) -> Self {
        let now = Instant::now();
        let spent = Duration::ZERO;
        Self {
            max_time,
            sizes: Vec::new(),
            started: now,
            ticked: now,
            begun: 0,
            pipe_polls: 0,
            pipe_bytes: 0,
            spent,
        }
    }

    pub fn age(&self) -> Duration {
        self.ticked - self.started
    }

    /// Notes that the worker has taken more of an upload. A wait for the sender does not count.
    pub fn took_input(&mut self, size: u64) {
        self.sizes.fill(size);
        self.spent = Duration::ZERO;
    }

    /// Leaves out time in which the worker was made to wait.
    pub fn excuse(&mut self, time: Duration) {
        self.max_time = self.max_time.saturating_add(time);
    }

    /// Says whether a tick has passed, and if so takes note of the worker's progress.
    pub fn tick(&mut self, progress: &Progress) -> bool {
        let elapsed = self.ticked.elapsed();
        if elapsed < TICK {
            return false;
        }
        self.ticked += elapsed;
        self.advance(elapsed, progress);
        true
    }

    fn advance(&mut self, elapsed: Duration, progress: &Progress) {
        let begun = progress.begun.load(Relaxed).min(self.sizes.len() as u64).max(self.begun);
        let polls = progress.pipe_polls.load(Relaxed);
        let has_moved = (begun, polls) != (self.begun, self.pipe_polls);
        self.spent = if has_moved { Duration::ZERO } else { self.spent + elapsed.min(LONGEST_TICK) };
        (self.begun, self.pipe_polls, self.pipe_bytes) = (begun, polls, progress.pipe_bytes.load(Relaxed));
    }

    pub fn is_past_deadline(&self) -> bool {
        let Some(&size) = self.begun.checked_sub(1).and_then(|index| self.sizes.get(index as usize)) else {
            return self.spent > TO_BEGIN;
        };
        let for_size = Duration::from_secs(size.max(self.pipe_bytes) / BYTES_A_SECOND);
        self.spent > self.max_time.saturating_add(GRACE + for_size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::board::Board;

    /// How many seconds pass before the deadline does, if fewer than 100.
    fn seconds(clock: &mut Clock, progress: &Progress, each_second: impl Fn()) -> Option<u32> {
        (0..100).find(|_| {
            each_second();
            clock.advance(Duration::from_secs(1), progress);
            clock.is_past_deadline()
        })
    }

    #[test]
    fn each_object_has_its_own_time_and_a_larger_one_has_more() {
        let board = Board::private().unwrap();
        let (progress, mut clock) = (board.progress(), Clock::new(Duration::from_secs(10)));
        clock.sizes = vec![0, 20 << 20];
        assert_eq!(seconds(&mut clock, progress, || {}), Some(15));
        progress.begun.store(1, Relaxed);
        assert_eq!(seconds(&mut clock, progress, || {}), Some(14));
        // A worker gains nothing by claiming objects that the job does not have.
        assert_eq!(seconds(&mut clock, progress, || _ = progress.begun.fetch_add(1, Relaxed)), Some(34));
        assert_eq!(seconds(&mut clock, progress, || _ = progress.pipe_polls.fetch_add(1, Relaxed)), None);
    }
}
