//! Remembers which files were clean, so that an unchanged file is not read twice.
//!
//! | Part | Job |
//! |---|---|
//! | `clean_files` | Says when a verdict may be remembered, and when one still stands |
//! | `entry` | The 40 bytes that are kept for a file |
//! | `writer` | Gathers changes, and commits them on a thread of its own |
//! | `store` | The redb file, which any number of processes share |
//!
//! Nothing here can fail a scan or hide a detection: whatever goes wrong, the file is read again.

mod clean_files;
mod entry;
mod store;
#[cfg(test)]
mod tests;
mod writer;

pub use clean_files::{Candidate, CleanFiles};
pub use writer::State;
