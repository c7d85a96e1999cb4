//! YARA's modules, with their constants.

use serde::{Deserialize, Serialize};

use super::schema::{self, Shape};

/// A module that rules may import.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Module {
    Pe,
    Elf,
    MachO,
    Dotnet,
    Lnk,
    Math,
    Hash,
    String,
    Time,
    Console,
}

impl Module {
    /// Every module, with the name that rules know it by.
    pub const ALL: [(Self, &str); 10] = [
        (Self::Pe, "pe"),
        (Self::Elf, "elf"),
        (Self::MachO, "macho"),
        (Self::Dotnet, "dotnet"),
        (Self::Lnk, "lnk"),
        (Self::Math, "math"),
        (Self::Hash, "hash"),
        (Self::String, "string"),
        (Self::Time, "time"),
        (Self::Console, "console"),
    ];

    /// The module that rules know by this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|(_, known)| *known == name).map(|(module, _)| module)
    }

    /// Its fields and functions.
    pub fn shape(self) -> &'static Shape {
        match self {
            Self::Pe => &schema::PE,
            Self::Elf => &schema::ELF,
            Self::MachO => &schema::MACHO,
            Self::Dotnet => &schema::DOTNET,
            Self::Lnk => &schema::LNK,
            Self::Math => &schema::MATH,
            Self::Hash => &schema::HASH,
            Self::String => &schema::STRING,
            Self::Time => &schema::TIME,
            Self::Console => &schema::CONSOLE,
        }
    }

    /// The value of the constant with this name.
    pub fn constant(self, name: &str) -> Option<i64> {
        let value = self.constants().find_map(|entry| entry.strip_prefix(name)?.strip_prefix('='))?;
        value.strip_prefix("0x").map_or_else(|| value.parse(), |digits| i64::from_str_radix(digits, 16)).ok()
    }

    /// Whether it has constants that are written `group.NAME`.
    pub fn has_constants_in(self, group: &str) -> bool {
        self.constants().any(|entry| entry.strip_prefix(group).is_some_and(|rest| rest.starts_with('.')))
    }

    /// What a file of its format starts with: one of these. There are none if it parses no format.
    pub fn magics(self) -> &'static [&'static [u8]] {
        match self {
            Self::Pe | Self::Dotnet => &[b"MZ"],
            Self::Elf => &[b"\x7fELF"],
            Self::MachO => &[
                b"\xfe\xed\xfa",
                b"\xce\xfa\xed\xfe",
                b"\xcf\xfa\xed\xfe",
                b"\xca\xfe\xba",
                b"\xbe\xba\xfe\xca",
                b"\xbf\xba\xfe\xca",
            ],
            Self::Lnk => &[b"L\0\0\0\x01\x14\x02\0\0\0\0\0\xc0\0\0\0\0\0\0\x46"],
            _ => &[],
        }
    }

    /// Whether it parses a file format.
    pub fn parses(self) -> bool {
        !self.magics().is_empty()
    }

    /// Each constant as `NAME=value`.
    fn constants(self) -> impl Iterator<Item = &'static str> {
        let table = match self {
            Self::Pe => include_str!("schema/pe.txt"),
            Self::Elf => include_str!("schema/elf.txt"),
            Self::MachO => include_str!("schema/macho.txt"),
            Self::Lnk => include_str!("schema/lnk.txt"),
            _ => "",
        };
        table.split_ascii_whitespace()
    }
}
