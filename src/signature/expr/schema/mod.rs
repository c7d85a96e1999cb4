//! The fields and functions of each module: those of YARA-X, and the few that only libyara has.

mod computing;
mod dotnet;
mod elf;
mod lnk;
mod macho;
mod pe;
mod shape;

pub use computing::{CONSOLE, HASH, MATH, STRING, TIME};
pub use dotnet::DOTNET;
pub use elf::ELF;
pub use lnk::LNK;
pub use macho::MACHO;
pub use pe::PE;
pub use shape::Shape;
