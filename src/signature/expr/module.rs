//! References to YARA's modules, whose fields and functions are declared by `boreal`.

use std::collections::HashMap;
use std::sync::{LazyLock, OnceLock};

use boreal::module::{self as library, StaticValue, Type};
use serde::{Deserialize, Serialize};

use super::Expr;

/// A module that rules may import.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Module {
    Pe,
    Elf,
    MachO,
    Dotnet,
    Math,
    Hash,
    String,
    Time,
    Console,
}

impl Module {
    /// Every module.
    pub const ALL: [Self; 9] = [
        Self::Pe,
        Self::Elf,
        Self::MachO,
        Self::Dotnet,
        Self::Math,
        Self::Hash,
        Self::String,
        Self::Time,
        Self::Console,
    ];

    /// The module that rules know by this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|module| module.name() == name)
    }

    /// The name that rules know it by.
    pub fn name(self) -> &'static str {
        self.library().get_name()
    }

    /// Its implementation.
    pub fn library(self) -> &'static dyn library::Module {
        static CONSOLE: LazyLock<library::Console> = LazyLock::new(|| library::Console::with_callback(drop));
        match self {
            Self::Pe => &library::Pe,
            Self::Elf => &library::Elf,
            Self::MachO => &library::MachO,
            Self::Dotnet => &library::Dotnet,
            Self::Math => &library::Math,
            Self::Hash => &library::Hash,
            Self::String => &library::String_,
            Self::Time => &library::Time,
            Self::Console => &*CONSOLE,
        }
    }

    /// The constant or function with this name.
    pub fn fixed(self, name: &str) -> Option<&'static StaticValue> {
        static TABLES: [OnceLock<HashMap<&str, StaticValue>>; Module::ALL.len()] =
            [const { OnceLock::new() }; _];
        TABLES[self as usize].get_or_init(|| self.library().get_static_values()).get(name)
    }

    /// The type of the field with this name.
    pub fn field(self, name: &str) -> Option<&'static Type> {
        static TABLES: [OnceLock<HashMap<&str, Type>>; Module::ALL.len()] = [const { OnceLock::new() }; _];
        TABLES[self as usize].get_or_init(|| self.library().get_dynamic_types()).get(name)
    }

    /// What must be parsed for the field or function `name`; none if it parses nothing.
    pub fn part(self, name: &str) -> Option<Part> {
        Some(match (self, name) {
            (Self::Pe, "signatures" | "number_of_signatures") => Part::PeCertificates,
            (Self::Pe, "is_signed" | "calculate_checksum") => Part::PeWhole,
            (Self::Pe, "locale" | "language" | "pdb_path") => Part::PeResources,
            (Self::Pe, _) if name.contains("resource") || name.contains("version_info") => Part::PeResources,
            (Self::Pe, _) if name == "imphash" || name.contains("import") => Part::PeImports,
            (Self::Pe, _) if name == "dll_name" || name.contains("export") => Part::PeExports,
            (Self::Pe, _) => Part::PeHeaders,
            (Self::Elf, "type" | "machine" | "entry_point" | "segments" | "number_of_segments") => {
                Part::ElfHeaders
            }
            (Self::Elf, _) => Part::ElfWhole,
            (Self::MachO, _) => Part::MachO,
            (Self::Dotnet, _) => Part::Dotnet,
            _ => return None,
        })
    }
}

/// A group of a module's fields that is parsed in one go, from no more of the object than it needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Part {
    /// The headers and the section table.
    PeHeaders,
    /// The import tables.
    PeImports,
    /// The export table.
    PeExports,
    /// Resources, version information and the debug directory.
    PeResources,
    /// The certificates, without checking them or their countersignatures.
    PeCertificates,
    /// Whatever digests the file.
    PeWhole,
    /// The header and the program headers.
    ElfHeaders,
    /// Sections and symbols.
    ElfWhole,
    /// All of the module.
    MachO,
    /// All of the module.
    Dotnet,
}

impl Part {
    /// How many parts there are.
    pub const COUNT: usize = Self::Dotnet as usize + 1;

    /// The module it belongs to.
    pub fn module(self) -> Module {
        match self {
            Self::ElfHeaders | Self::ElfWhole => Module::Elf,
            Self::MachO => Module::MachO,
            Self::Dotnet => Module::Dotnet,
            _ => Module::Pe,
        }
    }

    /// What an object that has this part starts with: one of these.
    pub fn magics(self) -> &'static [&'static [u8]] {
        match self.module() {
            Module::Elf => &[b"\x7fELF"],
            Module::MachO => &[b"\xfe\xed\xfa", b"\xce\xfa\xed\xfe", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba"],
            _ => &[b"MZ"],
        }
    }
}

/// The way from a module to one of its values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    /// Where the value is parsed.
    pub part: Part,
    /// The top-level field.
    pub name: String,
    /// The way on from there.
    pub steps: Vec<Step>,
}

/// One step into a module's value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Step {
    /// `.name`
    Member(String),
    /// `[key]`
    Index(Expr),
    /// `(arguments)`
    Call(Vec<Expr>),
}

impl Field {
    /// The keys and arguments on the way.
    pub fn operands(&self) -> impl Iterator<Item = &Expr> {
        self.steps.iter().flat_map(|step| match step {
            Step::Member(_) => &[],
            Step::Index(key) => std::slice::from_ref(key),
            Step::Call(arguments) => arguments.as_slice(),
        })
    }

    /// Whether the value is 0, rather than undefined, in an object of another format.
    pub fn defaults_to_zero(&self) -> bool {
        match self.name.as_str() {
            "is_pe" | "is_dotnet" => true,
            "rich_signature" => matches!(self.steps.last(), Some(Step::Call(_))),
            _ => false,
        }
    }
}

/// A call of a module's function.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// The module.
    pub module: Module,
    /// The function.
    pub name: String,
    /// What it parses.
    pub part: Option<Part>,
    /// The arguments. If one is undefined, so is the result.
    pub arguments: Vec<Expr>,
    /// Whether it reads the object: all of it, or the offset and length among its arguments.
    pub reads_range: bool,
}

impl Call {
    /// Where the offset is among the arguments of a call that reads a range; the length follows it.
    pub fn offset_position(&self) -> usize {
        usize::from(matches!(self.name.as_str(), "count" | "percentage"))
    }

    /// Whether the result is 0, rather than undefined, in an object of another format.
    pub fn defaults_to_zero(&self) -> bool {
        matches!(self.name.as_str(), "imports" | "exports" | "locale" | "language")
    }
}
