//! The integration tests, built as one binary.

mod clamav;
mod cli;
mod containers;
mod daemon;
mod find;
mod folders;
mod released_api;
mod scan;
mod support;
mod update;
mod yara;
