//! The `pe` module.

mod functions;
mod headers;
mod module;
mod signatures;
mod tables;

pub use functions::call_method;
pub use module::PeModule;
