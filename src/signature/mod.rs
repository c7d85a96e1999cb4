//! One model of a signature, and a reader for each syntax. Nothing here matches.

pub mod clamav;
pub mod decode;
mod diagnostic;
mod escape;
pub mod expr;
pub mod hash_list;
mod hir;
pub mod model;
pub mod probe;
pub mod toml;
pub mod yara;

pub use escape::{escape, escape_message, escape_path};
pub use model::*;
