//! The `dotnet` module. The format is that of ECMA-335, partition II.

mod classes;
mod metadata;
mod module;
mod tables;
mod types;

pub use module::DotnetModule;
