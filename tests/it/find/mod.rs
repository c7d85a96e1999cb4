//! `sigsieve find`, and the built-in signatures.

mod builtin;
mod command;
