//! Infected files, kept inert and private until they are restored or deleted.
//!
//! An entry is `ID.data` and `ID.json`. The record is written last and removed first, and the
//! other copy of a file goes only once this one is on disk. So wherever the process is killed,
//! the file is whole in at least one place, and every listed entry is whole.

mod access;
mod capture;
mod entries;
mod held;
mod record;
mod restore;
mod store;
#[cfg(test)]
mod tests;
mod transfer;

pub use capture::{Captured, Scanned};
pub use entries::Quarantine;
