//! The background service: a watcher, the clamd protocol and HTTP, over one set of signatures.
//!
//! Clients are served by tokio tasks, which take a scanning thread only while they have bytes to
//! match. The watcher has threads of its own. Every verdict, whatever its source, goes through
//! `alert`, and every queue is bounded.

mod alert;
mod async_read;
pub mod clamd;
pub(crate) mod config;
mod files;
#[cfg(fuzzing)]
pub mod fuzzing;
mod gate;
mod hook;
mod http;
mod lifecycle;
mod listen;
mod logging;
mod metrics;
pub(crate) mod quarantine;
mod service;
mod signatures;
pub(crate) mod status;
mod upload;
mod watch;
mod workers;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use async_read::scan_async;
pub(crate) use lifecycle::run;

/// The stack of every thread that scans: as much as a main thread has.
const SCAN_STACK_BYTES: usize = 8 << 20;

/// A panic in one scan must not take the daemon's shared tables with it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
