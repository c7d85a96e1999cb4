//! Walks directories, and shares their files among threads.

pub mod pool;
pub mod walk;
