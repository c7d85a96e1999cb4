//! The one parser of PE, ELF and Mach-O files, for signatures' offsets and for YARA's modules.
//!
//! Malware damages its own headers so that tools give up, while the loader carries on. So nothing here
//! checks what a loader does not need: a table that makes no sense is empty, and the others are still
//! read. Each table is read only when it is asked for, so the size of the file does not matter.

pub mod authenticode;
pub mod elf;
pub mod macho;
pub mod pe;
mod reader;

pub use reader::Reader;
