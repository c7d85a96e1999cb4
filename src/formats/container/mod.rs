//! Takes containers apart.
//!
//! A reader hands each member to a [`Visitor`] as a stream, and goes on past whatever damage it
//! can. It holds a bounded amount in memory and never writes a file. Limits are the visitor's
//! business. A new format is one file here and one line in [`format`].

mod ahead;
mod ar;
mod binhex;
mod cab;
mod chm;
mod compressed;
mod cpio;
mod cursor;
pub mod embedded;
mod encodings;
mod flash;
mod inline;
mod lzss;
mod mail;
mod ole;
mod pdf;
mod pieces;
mod rpm;
mod rtf;
mod seven_zip;
mod solid;
mod szdd;
mod tar;
mod tnef;
mod universal;
mod zip;

use std::io::{self, BufRead, Read};

use crate::object::{Kind, Source};

/// A reader that takes the bytes once, in order, and so works on a pipe with no spool.
pub type SequentialReader = fn(&mut dyn BufRead, &mut dyn Visitor) -> Result<(), Fault>;
/// A reader that needs random access.
pub type SeekingReader = fn(&dyn Source, &mut dyn Visitor) -> Result<(), Fault>;

/// How a format is opened.
#[derive(Clone, Copy)]
pub enum Reader {
    /// As its bytes arrive.
    Sequential(SequentialReader),
    /// Once they have all arrived.
    Seeking(SeekingReader),
    /// It is known to hold other files, but cannot be opened.
    Missing,
}

/// A kind of container.
#[derive(Clone, Copy)]
pub struct Format {
    /// What people call it.
    pub name: &'static str,
    /// How it is opened.
    pub reader: Reader,
}

/// The container format of a kind, if it is one.
pub fn format(kind: Kind) -> Option<Format> {
    use Reader::*;
    let (name, reader) = match kind {
        Kind::Gzip => ("gzip", Sequential(compressed::gzip)),
        Kind::Bzip2 => ("bzip2", Sequential(compressed::bzip2)),
        Kind::Xz => ("xz", Sequential(compressed::xz)),
        Kind::Zstd => ("zstd", Sequential(compressed::zstd)),
        Kind::Lzma => ("lzma", Sequential(compressed::lzma)),
        Kind::Szdd => ("SZDD", Sequential(szdd::unpack)),
        Kind::PackedFlash => ("Flash", Sequential(flash::unpack)),
        Kind::Tar => ("tar", Sequential(tar::unpack)),
        Kind::Cpio => ("cpio", Sequential(cpio::unpack)),
        Kind::Ar => ("ar", Sequential(ar::unpack)),
        Kind::Rpm => ("RPM", Sequential(rpm::unpack)),
        Kind::Mail => ("mail", Sequential(mail::unpack)),
        Kind::Tnef => ("TNEF", Sequential(tnef::unpack)),
        Kind::BinHex => ("BinHex", Sequential(binhex::unpack)),
        Kind::Html | Kind::MailText | Kind::Uuencoded => ("text", Sequential(inline::unpack)),
        Kind::Rtf => ("RTF", Sequential(rtf::unpack)),
        Kind::Ole1 => ("OLE object", Sequential(ole::objects::ole1)),
        Kind::OlePackage => ("OLE object", Sequential(ole::objects::package)),
        Kind::PowerPointRecords => ("PowerPoint", Sequential(ole::objects::power_point)),
        Kind::Zip | Kind::OoxmlWord | Kind::OoxmlExcel | Kind::OoxmlPowerPoint => {
            ("zip", Seeking(zip::unpack))
        }
        Kind::SevenZip => ("7z", Seeking(seven_zip::unpack)),
        Kind::Cab => ("cabinet", Seeking(cab::unpack)),
        Kind::Ole2 => ("OLE2", Seeking(ole::unpack)),
        Kind::Pdf => ("PDF", Seeking(pdf::unpack)),
        Kind::MachOUniversal => ("Mach-O", Seeking(universal::unpack)),
        Kind::Ace => ("ACE", Missing),
        Kind::Alz => ("ALZ", Missing),
        Kind::Arj => ("ARJ", Missing),
        Kind::Chm => ("CHM", Seeking(chm::unpack)),
        Kind::Compress => ("compress (.Z)", Missing),
        Kind::Egg => ("EGG", Missing),
        Kind::InstallShield => ("InstallShield cabinet", Missing),
        Kind::Iso => ("ISO disc image", Missing),
        Kind::Lha => ("LHA", Missing),
        Kind::Lz4 => ("LZ4", Missing),
        Kind::Lzip => ("lzip", Missing),
        Kind::Lzop => ("lzop", Missing),
        Kind::OneNote => ("OneNote", Missing),
        Kind::Rar => ("RAR", Missing),
        Kind::Sis => ("SIS", Missing),
        Kind::SquashFs => ("SquashFS", Missing),
        Kind::Wim => ("WIM", Missing),
        Kind::Xar => ("XAR", Missing),
        _ => return None,
    };
    Some(Format { name, reader })
}

/// What a container says about one member.
#[derive(Clone, Debug, Default)]
pub struct Member {
    /// The name as stored, or one in angle brackets where the format has none.
    pub name: Vec<u8>,
    /// The position in the container, from 1, where that is not the order of visits.
    pub position: Option<u64>,
    /// The size as stored.
    pub packed_size: Option<u64>,
    /// The size it claims to expand to.
    pub size: Option<u64>,
    /// The stored checksum.
    pub crc32: Option<u32>,
    /// Whether the content takes at least as many bytes in the container as it has.
    pub verbatim: bool,
    /// The memory that its decoder holds while it is read.
    pub decoder_memory: u64,
    /// Its type, where the container knows better than its first bytes.
    pub kind: Kind,
}

impl Member {
    fn named(name: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// A member that is stored as it is.
    fn stored(name: impl Into<Vec<u8>>, size: u64) -> Self {
        Self { packed_size: Some(size), size: Some(size), verbatim: true, ..Self::named(name) }
    }

    /// A member in base64 or the like, whose size is not known ahead.
    fn encoded(name: impl Into<Vec<u8>>) -> Self {
        Self { verbatim: true, ..Self::named(name) }
    }
}

/// How much of a member the visitor read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visited {
    /// All of it.
    Whole,
    /// Less, for a reason that it has recorded. The rest may be endless, and must not be decoded.
    Part,
}

/// Receives a container's members. An error from it is to be passed straight up.
pub trait Visitor {
    /// Takes a member. An error from `content` is recorded against it, and is not passed back.
    fn member(&mut self, member: &Member, content: &mut dyn Read) -> Result<Visited, Fault>;
    /// Takes a member whose content cannot be had.
    fn unreadable(&mut self, member: &Member, fault: Fault) -> Result<(), Fault>;
    /// Takes a fault of the container that its reader can go on from.
    fn problem(&mut self, fault: Fault);
    /// How much memory a decoder may take.
    fn decoder_memory(&self) -> u64;

    /// Takes a fault that may be the visitor's own request to stop.
    fn go_on_from(&mut self, fault: Fault) -> Result<(), Fault> {
        if fault == Fault::Stop {
            return Err(fault);
        }
        self.problem(fault);
        Ok(())
    }
}

/// Why part of a container was not handed over.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The visitor wants no more.
    #[error("stopped")]
    Stop,
    /// It is truncated, corrupt or contradicts itself.
    #[error("{0}")]
    Damaged(String),
    /// It needs a password.
    #[error("encrypted")]
    Encrypted,
    /// It uses this method, which there is no decoder for.
    #[error("{0}")]
    Unsupported(String),
    /// Its decoder would take more than [`Visitor::decoder_memory`].
    #[error("too large a dictionary")]
    Memory,
}

impl Fault {
    fn damaged(how: impl Into<String>) -> Self {
        Self::Damaged(how.into())
    }

    fn truncated() -> Self {
        Self::damaged("truncated")
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(fault) => fault,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::truncated(),
            Err(error) if error.kind() == io::ErrorKind::OutOfMemory => Self::Memory,
            Err(error) => Self::Damaged(error.to_string()),
        }
    }
}

impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        Self::other(fault)
    }
}
