//! Walks directories, and shares their files among threads.

mod bind_mounts;
mod directory;
mod duplicates;
pub mod entry;
pub mod excludes;
pub mod pool;
mod queue;
#[cfg(test)]
mod tests;
pub mod walk;
