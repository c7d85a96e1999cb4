//! ClamAV's numbers and names for file types.

use super::fault::{Fault, Parsed, malformed};
use super::fields::number;
use crate::object::{Kind, KindSet, View, ViewSet};
use crate::signature::{Anchor, Base, Target};

/// Target 0, and hashes: ClamAV applies them to normalised views too.
pub const EVERYTHING: Target = Target { kinds: KindSet::ALL, views: ViewSet::ALL };
const EXECUTABLES: KindSet = KindSet::of(&[Kind::Pe, Kind::Elf, Kind::MachO]);

pub fn by_number(text: &[u8]) -> Parsed<'_, Target> {
    let raw = |kinds: &[Kind]| Target::raw(KindSet::of(kinds));
    let view = |view| Target { kinds: KindSet::ALL, views: ViewSet::only(view) };
    Ok(match if text == b"*" { 0 } else { number(text, "the target type")? } {
        0 => EVERYTHING,
        1 => raw(&[Kind::Pe]),
        2 => raw(&[Kind::Ole2, Kind::Vba]),
        3 => view(View::Html),
        4 => raw(&[Kind::Mail]),
        5 => raw(&[Kind::Graphics]),
        6 => raw(&[Kind::Elf]),
        7 => view(View::Text),
        9 => raw(&[Kind::MachO]),
        10 => raw(&[Kind::Pdf]),
        11 => raw(&[Kind::Flash, Kind::PackedFlash]),
        12 => raw(&[Kind::Java]),
        _ => return Err(Fault::Unsupported("unknown target types")),
    })
}

pub fn is_executable(target: Target) -> bool {
    target.kinds.without(EXECUTABLES).is_empty()
}

/// Refuses an offset that only executables have, for a target that is none.
pub fn check_anchor(target: Target, anchor: Option<Anchor>, text: &[u8]) -> Parsed<'_, ()> {
    match anchor.map(|anchor| anchor.base) {
        None | Some(Base::Start | Base::End) => Ok(()),
        Some(_) if is_executable(target) => Ok(()),
        Some(_) => Err(malformed(text, "only executables have this offset", "use target type 1, 6 or 9")),
    }
}

/// The kinds that a `CL_TYPE_` name stands for.
pub fn by_name(text: &[u8]) -> Parsed<'_, KindSet> {
    if text == b"CL_TYPE_ANY" { Ok(KindSet::ALL) } else { kinds(text).map(KindSet::of) }
}

/// The kind that an object is scanned as, once a signature has given it this `CL_TYPE_` name.
pub fn handler(text: &[u8]) -> Parsed<'_, Kind> {
    kinds(text).map(|kinds| kinds[0]).map_err(|fault| match fault {
        Fault::Unsupported(_) => Fault::Unsupported("file types that are not told apart"),
        other => other,
    })
}

/// The first is the one that the name mainly means.
fn kinds(text: &[u8]) -> Parsed<'_, &'static [Kind]> {
    let name = text.strip_prefix(b"CL_TYPE_").ok_or_else(|| {
        malformed(text, "this is not the name of a file type", "write one such as `CL_TYPE_ZIP`")
    })?;
    Ok(match name {
        b"BINARY_DATA" => &[Kind::Data],
        b"TEXT_ASCII" | b"TEXT_UTF8" | b"TEXT_UTF16LE" | b"TEXT_UTF16BE" | b"SCRIPT" => {
            &[Kind::Text, Kind::Markup]
        }
        b"GRAPHICS" | b"GIF" | b"PNG" | b"JPEG" | b"TIFF" => &[Kind::Graphics],
        b"JAVA" => &[Kind::Java],
        b"ZIP" | b"ZIPSFX" => &[Kind::Zip],
        b"OOXML_WORD" => &[Kind::OoxmlWord],
        b"OOXML_XL" => &[Kind::OoxmlExcel],
        b"OOXML_PPT" => &[Kind::OoxmlPowerPoint],
        b"MAIL" | b"MHTML" => &[Kind::Mail, Kind::MailText],
        b"TNEF" => &[Kind::Tnef],
        b"UUENCODED" => &[Kind::Uuencoded],
        b"MSOLE2" => &[Kind::Ole2, Kind::OlePackage, Kind::PowerPointRecords],
        b"BINHEX" => &[Kind::BinHex],
        b"MSSZDD" => &[Kind::Szdd],
        b"SWF" => &[Kind::PackedFlash],
        b"MACHO_UNIBIN" => &[Kind::MachOUniversal],
        b"PDF" => &[Kind::Pdf],
        b"RTF" => &[Kind::Rtf, Kind::Ole1],
        b"HTML" | b"HTML_UTF16" => &[Kind::Html],
        b"MSEXE" => &[Kind::Pe],
        b"ELF" => &[Kind::Elf],
        b"MACHO" => &[Kind::MachO],
        b"GZ" => &[Kind::Gzip],
        b"BZ" => &[Kind::Bzip2],
        b"XZ" => &[Kind::Xz],
        b"POSIX_TAR" | b"OLD_TAR" => &[Kind::Tar],
        b"CPIO_OLD" | b"CPIO_ODC" | b"CPIO_NEWC" | b"CPIO_CRC" => &[Kind::Cpio],
        b"7Z" | b"7ZSFX" => &[Kind::SevenZip],
        b"MSCAB" | b"CABSFX" => &[Kind::Cab],
        b"RAR" | b"RARSFX" => &[Kind::Rar],
        b"ARJ" | b"ARJSFX" => &[Kind::Arj],
        b"ISO9660" => &[Kind::Iso],
        b"UDF" => &[Kind::Udf],
        b"MBR" => &[Kind::Mbr],
        b"GPT" => &[Kind::Gpt],
        b"PART_ANY" => &[Kind::Fat, Kind::Ntfs],
        b"LHA_LZH" => &[Kind::Lha],
        b"NULSFT" => &[Kind::Nsis],
        b"AUTOIT" => &[Kind::AutoIt],
        b"ISHIELD_MSI" => &[Kind::InstallShield],
        b"ONENOTE" => &[Kind::OneNote],
        b"SIS" => &[Kind::Sis],
        b"MSCHM" => &[Kind::Chm],
        _ => return Err(Fault::Unsupported("containers that are not opened")),
    })
}
