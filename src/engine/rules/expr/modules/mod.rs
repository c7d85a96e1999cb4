//! The modules that parse a file format: `pe`, `dotnet`, `elf`, `macho` and `lnk`.
//!
//! Each presents what `formats::executable` reads under the names that rules use. A module's fields come in
//! groups, such as the imports, and a group is read when a rule first asks for one of its fields.

mod data;
mod dotnet;
mod elf;
mod lnk;
mod macho;
mod parsed;
mod pe;

pub use data::Data;
pub use parsed::{Modules, import_list};
pub use pe::call_method;
