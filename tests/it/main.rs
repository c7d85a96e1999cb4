//! The integration tests, built as one binary.

mod clamav;
mod cli;
mod containers;
mod daemon;
mod find;
mod folders;
mod scan;
mod support;
mod update;
mod yara;
