//! The `macho` module.

mod code_signature;
mod commands;
mod module;
mod symbols;

pub use module::MachOModule;
