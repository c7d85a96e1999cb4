//! File types, views, and sets of each.

use serde::{Deserialize, Serialize};

/// An object's type, recognised by content.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Kind {
    /// Binary data of no known format, or too little seen to tell.
    #[default]
    Data,
    Text,
    Html,
    Pe,
    Elf,
    MachO,
    Java,
    Flash,
    Graphics,
    Pdf,
    Rtf,
    Ole2,
    Mail,
    Tnef,
    Uuencoded,
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Zip,
    Tar,
    Cpio,
    Ar,
    SevenZip,
    Cab,
    OoxmlWord,
    OoxmlExcel,
    OoxmlPowerPoint,
    Rar,
    Iso,
    Arj,
    Chm,
    Ace,
    Alz,
    BinHex,
    Compress,
    Egg,
    InstallShield,
    Lha,
    Lz4,
    Lzip,
    Lzma,
    Lzop,
    MachOUniversal,
    OneNote,
    PackedFlash,
    Rpm,
    Sis,
    SquashFs,
    Szdd,
    Wim,
    Xar,
    /// A part of a message that is text or HTML, and may have uuencoded files in it.
    MailText,
    /// An object in RTF.
    Ole1,
    /// The data of an embedded object in an OLE2 file.
    OlePackage,
    /// The main stream of a presentation.
    PowerPointRecords,
    /// A block of JScript.Encode or VBScript.Encode.
    EncodedScript,
    /// The source of a macro.
    Vba,
    Udf,
    Fat,
    Ntfs,
    Mbr,
    Gpt,
    Vhd,
    Vhdx,
    Dmg,
    /// A disk image or a file system that is recognised and not opened.
    OtherImage,
    /// The last volume of a zip that is split into several.
    ZipVolume,
    /// Outlook's PST or OST.
    Pst,
    PgpEncrypted,
    /// An OpenPGP message that is signed or compressed, and not encrypted.
    PgpSigned,
    Age,
    Luks,
    Snappy,
    Kwaj,
    /// `multipart/form-data` without its request.
    FormData,
    /// The body of a request whose headers say how it is wrapped.
    HttpBody,
    /// XML, and other text that starts with a tag and is not taken for HTML.
    Markup,
    /// The signed or encrypted data of S/MIME.
    Cms,
    /// The body of an Outlook message.
    CompressedRtf,
    ActiveMime,
    Hwp3,
    /// An encrypted document of a format that has no reader.
    LockedDocument,
    /// The payload of an NSIS installer, without its program.
    Nsis,
    /// A compiled AutoIt script, without the interpreter.
    AutoIt,
    /// The archive of modules in a PyInstaller program.
    Pyz,
}

/// A set of [`Kind`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KindSet(u128);

impl KindSet {
    /// Every kind.
    pub const ALL: Self = Self(u128::MAX);

    /// The set of these kinds.
    pub const fn of(kinds: &[Kind]) -> Self {
        let (mut bits, mut index) = (0, 0);
        while index < kinds.len() {
            bits |= 1 << kinds[index] as u8;
            index += 1;
        }
        Self(bits)
    }

    /// Whether `kind` is in the set.
    pub const fn contains(self, kind: Kind) -> bool {
        self.0 >> kind as u8 & 1 == 1
    }

    /// The kinds in either set.
    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The kinds in this set and not in `other`.
    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Whether no kind is in the set.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }
}

/// A rendering of an object's bytes. Some ClamAV signatures are written against normalised ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum View {
    /// The bytes as they are.
    #[default]
    Raw,
    /// Normalised HTML.
    Html,
    /// Normalised text.
    Text,
}

/// A set of [`View`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ViewSet(u8);

impl ViewSet {
    /// Every view.
    pub const ALL: Self = Self(u8::MAX);

    /// The set of one view.
    pub const fn only(view: View) -> Self {
        Self(1 << view as u8)
    }

    /// Whether `view` is in the set.
    pub const fn contains(self, view: View) -> bool {
        self.0 >> view as u8 & 1 == 1
    }
}
