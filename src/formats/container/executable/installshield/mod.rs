//! InstallShield: the two ways in which `setup.exe` carries files, and its own cabinets.

pub(in super::super) mod cabinet;
mod catalogue;
mod chunks;
pub(super) mod launcher;
#[cfg(test)]
mod tests;
pub(super) mod wrapper;
