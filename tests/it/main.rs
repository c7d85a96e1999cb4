//! The integration tests, built as one binary.

mod clamav;
mod cli;
mod containers;
mod daemon;
mod engine;
mod find;
mod scan;
mod support;
mod yara;
