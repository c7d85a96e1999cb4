//! Starting threads, and sharing data between them.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::Builder;

/// The stack of every thread. Nested containers recurse, so it is as large as a main thread's.
pub const STACK_BYTES: usize = 8 << 20;

/// The builder that every thread is started with.
pub fn named(name: &str) -> Builder {
    Builder::new().name(name.to_owned()).stack_size(STACK_BYTES)
}

/// Locks a mutex even after a panic, so that one failed scan does not take shared tables with it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
