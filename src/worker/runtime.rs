//! How the supervisor waits. Its logic is written once, as `async` functions. The daemon runs them on its
//! tasks, so that a request costs no thread. Everything else runs them with [`Blocking`].

use std::os::fd::BorrowedFd;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};

/// The descriptors that end a wait.
#[derive(Clone, Copy)]
pub struct Awaited<'a> {
    pub readable: Option<BorrowedFd<'a>>,
    pub writable: Option<BorrowedFd<'a>>,
}

pub trait Runtime: Sync {
    /// Ends when a descriptor is ready or the time is up, and may end sooner.
    fn ready(&self, awaited: Awaited<'_>, timeout: Duration) -> impl Future<Output = ()> + Send;

    /// What `future` gives, if it does in time. It must not wait through the runtime, which may block.
    fn within<F: Future + Send>(
        &self,
        timeout: Duration,
        future: F,
    ) -> impl Future<Output = Option<F::Output>> + Send;

    /// Runs what may block, such as a write to a disk. It gives nothing if that panics.
    fn offload<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Option<T>> + Send;

    fn sleep(&self, time: Duration) -> impl Future<Output = Option<()>> + Send {
        self.within(time, std::future::pending())
    }
}

/// Waits by blocking the thread, so that its futures are ready when they are first polled.
pub struct Blocking;

/// Runs a future that waits only through [`Blocking`].
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("a blocking wait never yields"),
    }
}

impl Runtime for Blocking {
    async fn ready(&self, Awaited { readable, writable }: Awaited<'_>, timeout: Duration) {
        let wanted = [(readable, PollFlags::IN), (writable, PollFlags::OUT)].into_iter();
        let mut watched: Vec<_> = wanted
            .filter_map(|(descriptor, flags)| Some(PollFd::from_borrowed_fd(descriptor?, flags)))
            .collect();
        // A failure is a wait that ended early.
        let _ = rustix::event::poll(&mut watched, Timespec::try_from(timeout).ok().as_ref());
    }

    async fn within<F: Future + Send>(&self, timeout: Duration, future: F) -> Option<F::Output> {
        let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
        let (mut future, started) = (pin!(future), Instant::now());
        loop {
            if let Poll::Ready(result) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
                return Some(result);
            }
            std::thread::park_timeout(timeout.checked_sub(started.elapsed())?);
        }
    }

    async fn offload<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        Some(work())
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
