//! The background service: a watcher, a guard, the clamd protocol and HTTP, over one set of signatures.
//!
//! Clients are served by tokio tasks, which hand bytes and descriptors to worker processes and wait
//! without a thread. The watcher and the guard have threads of their own. Every verdict, whatever its source, goes through
//! `verdicts`, and every queue is bounded.

mod alert;
mod check;
pub mod clamd;
mod containment;
mod files;
#[cfg(fuzzing)]
pub mod fuzzing;
mod gate;
mod guard;
mod hook;
mod http;
mod ignored;
mod lifecycle;
mod listen;
mod logging;
mod metrics;
mod os;
mod reconfigure;
mod service;
mod signatures;
mod sources;
pub(crate) mod status;
mod threads;
mod upload;
mod verdicts;
mod watch;

pub(crate) use check::check;
pub(crate) use lifecycle::run;
pub(crate) use sources::awaited_warning;
