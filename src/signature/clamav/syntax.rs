//! Which ending stands for which kind of line.

use std::path::Path;

use super::fault::{Fault, Parsed};
use super::{extended, file_types, hashes, logical, metadata};
use crate::signature::{Entry, HashScope, Origin, Retype};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Basic,
    Extended,
    Logical,
    Hash(HashScope),
    AllowedFile,
    IgnoredName,
    Metadata,
    Password,
    FileType,
    /// Each line is a signature that needs this.
    UnsupportedLines(&'static str),
    /// The file is one signature that needs this.
    UnsupportedFile(&'static str),
    /// It configures ClamAV, and detects nothing.
    Settings,
}

impl Syntax {
    /// The syntax, and whether the signatures are for "potentially unwanted" programs.
    pub fn of(path: &Path) -> Option<(Self, bool)> {
        let ending = path.extension()?.to_str()?.to_ascii_lowercase();
        let syntax = match ending.as_str() {
            "db" => Self::Basic,
            "ndb" | "ndu" | "sdb" => Self::Extended,
            "ldb" | "ldu" => Self::Logical,
            "hdb" | "hdu" | "hsb" | "hsu" => Self::Hash(HashScope::File),
            "mdb" | "mdu" | "msb" | "msu" => Self::Hash(HashScope::PeSection),
            "imp" => Self::Hash(HashScope::PeImports),
            "fp" | "sfp" => Self::AllowedFile,
            "ign" | "ign2" => Self::IgnoredName,
            "cdb" => Self::Metadata,
            "cbc" => Self::UnsupportedFile("bytecode"),
            "cat" => Self::UnsupportedFile("certificates"),
            "crb" | "crtdb" => Self::UnsupportedLines("certificates"),
            "idb" => Self::UnsupportedLines("icons"),
            "pdb" | "gdb" | "wdb" => Self::UnsupportedLines("phishing lists"),
            "pwdb" => Self::Password,
            "zmd" | "rmd" => Self::UnsupportedLines("obsolete archive metadata"),
            // Its loose magic numbers, such as `BM`, would have much harmless text scanned twice.
            "ftm" if path.file_stem()? == "daily" => {
                Self::UnsupportedLines("ClamAV's own file types, which are built in")
            }
            "ftm" => Self::FileType,
            "cfg" | "info" => Self::Settings,
            _ => return None,
        };
        Some((syntax, ending.ends_with('u')))
    }

    /// Reads one line that is neither blank nor a comment.
    pub fn parse(self, line: &[u8], origin: Origin) -> Parsed<'_, Option<Entry>> {
        Ok(Some(match self {
            Self::Basic => Entry::Signature(extended::basic(line, origin)?),
            Self::Extended => Entry::Signature(extended::extended(line, origin)?),
            Self::Logical => match logical::parse(line, origin)? {
                (signature, Some(kind)) => Entry::Retype(signature, Retype { kind, is_detection: true }),
                (signature, None) => Entry::Signature(signature),
            },
            Self::FileType => {
                file_types::parse(line, origin).map(|(signature, retype)| Entry::Retype(signature, retype))?
            }
            Self::Hash(scope) => Entry::Hash(hashes::signature(line, scope, origin)?),
            Self::AllowedFile => Entry::Allow(hashes::allowed_file(line)?),
            Self::IgnoredName => Entry::Allow(hashes::ignored_name(line)?),
            Self::Metadata => Entry::Signature(metadata::parse(line, origin)?),
            Self::Password => Entry::Password(metadata::password(line)?),
            Self::UnsupportedLines(reason) | Self::UnsupportedFile(reason) => {
                return Err(Fault::Unsupported(reason));
            }
            Self::Settings => return Ok(None),
        }))
    }

    /// What to call a line that was not loaded.
    pub fn name_in(self, line: &[u8]) -> &[u8] {
        let field = |separator: u8, index| line.split(|&byte| byte == separator).nth(index).unwrap_or(line);
        match self {
            Self::Logical => field(b';', 0),
            Self::Extended | Self::Metadata => field(b':', 0),
            Self::Hash(_) | Self::AllowedFile => field(b':', 2),
            Self::FileType => field(b':', 3),
            _ => field(b';', 0),
        }
    }
}
