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

use crate::scan::lock;

pub use async_read::scan_async;
pub(crate) use lifecycle::run;

/// The stack of every thread that scans: as much as a main thread has.
const SCAN_STACK_BYTES: usize = 8 << 20;
