//! Bounds the connections of one protocol. When all places are taken, a newcomer gets the place
//! of the client that has been silent longest, so stalled clients cannot lock the others out.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

/// A client that is silent for this long may lose its place.
const STALLED: Duration = Duration::from_secs(2);
/// How long a newcomer waits for a place.
const PATIENCE: Duration = Duration::from_secs(3);
/// How long the rest of a refused request is read and dropped, so that its sender gets the reply.
pub const LINGER: Duration = Duration::from_secs(10);

pub struct Gate {
    capacity: usize,
    places: Arc<Semaphore>,
    crowded: Notify,
    refusing: AtomicBool,
}

impl Gate {
    pub fn new(capacity: usize) -> Self {
        let places = Arc::new(Semaphore::new(capacity));
        Self { capacity, places, crowded: Notify::new(), refusing: AtomicBool::new(false) }
    }

    pub fn occupied(&self) -> usize {
        self.capacity - self.places.available_permits()
    }

    /// A place, or none if every client is busy. After one refusal the next are immediate.
    pub async fn enter(&self) -> Option<OwnedSemaphorePermit> {
        let mut place = self.places.clone().try_acquire_owned().ok();
        if place.is_none() {
            self.crowded.notify_one();
            let patience = if self.refusing.load(Relaxed) { Duration::from_millis(5) } else { PATIENCE };
            let freed = tokio::time::timeout(patience, self.places.clone().acquire_owned()).await;
            place = freed.ok().and_then(Result::ok);
        }
        if !self.refusing.swap(place.is_none(), Relaxed) && place.is_none() {
            let limit = self.capacity;
            tracing::warn!(event = "busy", "all {limit} connections are busy; see clients.max_connections");
        }
        place
    }

    /// Ends when a client that falls silent now is to be dropped: after `timeout`, or for a newcomer.
    pub async fn stalled(&self, timeout: Duration) {
        let displaced = async {
            tokio::time::sleep(STALLED).await;
            self.crowded.notified().await;
            // The call may be left over from a crowd that has gone.
            while self.places.available_permits() > 0 {
                self.crowded.notified().await;
            }
        };
        let _ = tokio::time::timeout(timeout, displaced).await;
    }
}
