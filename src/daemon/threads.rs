//! How clients' tasks wait: for a worker process through tokio, and for a filesystem on a bounded number
//! of threads.
//!
//! Work on large objects queues apart from the rest. Size does not always tell, as with a slow disk, so
//! work that runs long also gives up its turn and goes on beside the others.

use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::Interest;
use tokio::sync::Semaphore;

use super::os::register_borrowed;
use crate::scan::Report;
use crate::worker::{Awaited, LARGE_BYTES, Runtime};

/// How long a job keeps others waiting.
const TURN: Duration = Duration::from_millis(100);
/// How many long jobs of each class there may be for each thread.
const LONG_JOBS_PER_THREAD: usize = 4;

struct Pool {
    turns: Semaphore,
    overtime: Semaphore,
}

pub struct Threads {
    small: Pool,
    large: Pool,
    waiting: AtomicUsize,
    running: AtomicUsize,
}

impl Threads {
    pub fn new(threads: usize) -> Self {
        let pool = || Pool {
            turns: Semaphore::new(threads),
            overtime: Semaphore::new(threads * LONG_JOBS_PER_THREAD),
        };
        Self { small: pool(), large: pool(), waiting: AtomicUsize::new(0), running: AtomicUsize::new(0) }
    }

    /// Runs `job`, which reads about `size` bytes. If it panics, the error is its report.
    pub async fn run<T: Send + 'static>(
        &self,
        size: u64,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Report> {
        let pool = if size < LARGE_BYTES { &self.small } else { &self.large };
        let waiting = Counted::new(&self.waiting);
        let turn = pool.turns.acquire().await;
        drop(waiting);
        let _running = Counted::new(&self.running);
        let mut task = tokio::task::spawn_blocking(job);
        let overtime = async {
            tokio::time::sleep(TURN).await;
            pool.overtime.acquire().await
        };
        let result = tokio::select! {
            biased;
            result = &mut task => result,
            _overtime = overtime => {
                drop(turn);
                task.await
            }
        };
        result.map_err(Report::unreadable)
    }

    pub fn waiting(&self) -> usize {
        self.waiting.load(Relaxed)
    }

    pub fn running(&self) -> usize {
        self.running.load(Relaxed)
    }
}

impl Runtime for Threads {
    async fn ready(&self, awaited: Awaited<'_>, timeout: Duration) {
        tokio::select! {
            biased;
            () = until_ready(awaited.readable, Interest::READABLE) => {}
            () = until_ready(awaited.writable, Interest::WRITABLE) => {}
            () = tokio::time::sleep(timeout) => {}
        }
    }

    async fn within<F: Future + Send>(&self, timeout: Duration, future: F) -> Option<F::Output> {
        tokio::time::timeout(timeout, future).await.ok()
    }

    async fn offload<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        self.run(0, work).await.ok()
    }
}

/// A descriptor that cannot be watched never seems ready, and is tried again after the timeout.
async fn until_ready(descriptor: Option<BorrowedFd<'_>>, interest: Interest) {
    match descriptor.map(|descriptor| register_borrowed(descriptor, interest)) {
        Some(Ok(watched)) => drop(watched.ready(interest).await),
        _ => std::future::pending().await,
    }
}

/// One of a count, for as long as it lives.
struct Counted<'a>(&'a AtomicUsize);

impl<'a> Counted<'a> {
    fn new(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Relaxed);
        Self(count)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::scan::Verdict;

    #[tokio::test]
    async fn jobs_that_do_not_end_hold_up_no_other() {
        let threads = Arc::new(Threads::new(1));
        let (release, released) = crossbeam_channel::bounded::<()>(0);
        for size in [0, 0, u64::MAX, u64::MAX] {
            let (threads, released) = (threads.clone(), released.clone());
            tokio::spawn(async move { threads.run(size, move || released.recv()).await });
        }
        while threads.running() < 4 {
            tokio::time::sleep(TURN).await;
        }
        assert_eq!(threads.run(0, || 7).await.unwrap(), 7);
        drop(release);
    }

    #[tokio::test]
    async fn a_panic_is_the_error_of_that_job_alone() {
        let threads = Threads::new(1);
        assert_eq!(threads.run::<()>(0, || panic!("a bug")).await.unwrap_err().verdict, Verdict::Error);
        assert_eq!((threads.run(0, || 7).await.unwrap(), threads.running()), (7, 0));
    }
}
