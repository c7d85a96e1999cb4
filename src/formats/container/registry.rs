//! Which reader opens which kind of object. A new format is one line in [`format`].

use std::io::BufRead;

use super::*;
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
    /// All of it is encrypted.
    Locked,
}

impl Reader {
    /// Whether it gives members.
    pub fn opens(self) -> bool {
        matches!(self, Self::Sequential(_) | Self::Seeking(_))
    }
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
        Kind::EncodedScript => ("encoded script", Sequential(encoded_script::unpack)),
        Kind::BinHex => ("BinHex", Sequential(binhex::unpack)),
        Kind::Html | Kind::MailText | Kind::Markup => ("text", Sequential(markup::unpack)),
        Kind::Cms => ("CMS", Sequential(cms::unpack)),
        Kind::CompressedRtf => ("compressed RTF", Sequential(rtf::unpack_compressed)),
        Kind::ActiveMime => ("ActiveMime", Sequential(ole::active_mime::unpack)),
        Kind::Hwp3 => ("HWP", Sequential(ole::hwp::unpack_version_3)),
        Kind::LockedDocument => ("document", Locked),
        Kind::Rtf => ("RTF", Sequential(rtf::unpack)),
        Kind::Ole1 => ("OLE object", Sequential(ole::objects::ole1)),
        Kind::OlePackage => ("OLE object", Sequential(ole::objects::package)),
        Kind::PowerPointRecords => ("PowerPoint", Sequential(ole::power_point::unpack)),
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
        Kind::Arj => ("ARJ", Sequential(arj::unpack)),
        Kind::Chm => ("CHM", Seeking(chm::unpack)),
        Kind::Compress => ("compress (.Z)", Sequential(compress::unpack)),
        Kind::Egg => ("EGG", Missing),
        Kind::InstallShield => ("InstallShield cabinet", Seeking(executable::installshield::cabinet::unpack)),
        Kind::Nsis => ("NSIS", Seeking(executable::nsis::unpack)),
        Kind::AutoIt => ("AutoIt", Seeking(executable::autoit::unpack)),
        Kind::Pyz => ("PYZ", Seeking(executable::pyinstaller::pyz::unpack)),
        Kind::Iso => ("ISO disc image", Seeking(disk::unpack)),
        Kind::Udf => ("UDF", Seeking(disk::unpack)),
        Kind::Fat => ("FAT", Seeking(disk::unpack)),
        Kind::Ntfs => ("NTFS", Seeking(disk::unpack)),
        Kind::Mbr | Kind::Gpt => ("disk image", Seeking(disk::unpack)),
        Kind::Vhd => ("VHD", Seeking(disk::unpack)),
        Kind::Vhdx => ("VHDX", Seeking(disk::unpack)),
        Kind::Dmg => ("DMG", Missing),
        Kind::OtherImage => ("disk image", Sequential(disk::refuse)),
        Kind::Lha => ("LHA", Sequential(lha::unpack)),
        Kind::Lz4 => ("LZ4", Sequential(lz4::unpack)),
        Kind::Lzip => ("lzip", Sequential(lzip::unpack)),
        Kind::Lzop => ("lzop", Missing),
        Kind::OneNote => ("OneNote", Seeking(onenote::unpack)),
        Kind::Rar => ("RAR", Seeking(rar::unpack)),
        Kind::Sis => ("SIS", Seeking(sis::unpack)),
        Kind::SquashFs => ("SquashFS", Seeking(squashfs::unpack)),
        Kind::Wim => ("WIM", Missing),
        Kind::Xar => ("XAR", Missing),
        Kind::FormData => ("form", Sequential(upload::unpack_form)),
        Kind::HttpBody => ("upload", Sequential(upload::unpack)),
        Kind::ZipVolume => ("multi-volume zip", Missing),
        Kind::Pst => ("Outlook PST or OST", Missing),
        Kind::PgpSigned => ("OpenPGP message", Missing),
        Kind::Snappy => ("Snappy", Missing),
        Kind::Kwaj => ("KWAJ", Missing),
        Kind::PgpEncrypted => ("OpenPGP message", Locked),
        Kind::Age => ("age", Locked),
        Kind::Luks => ("LUKS", Locked),
        _ => return None,
    };
    Some(Format { name, reader })
}
