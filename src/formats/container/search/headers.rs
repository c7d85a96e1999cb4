//! The headers that are looked for at every offset of every object. A new one is one row.

use super::{Evidence, confirm, documents, programs};
use crate::formats::container::disk::recognise as disk;
use crate::formats::container::encoded_script;
use crate::formats::container::executable::autoit;
use crate::formats::container::magic;
use crate::object::Kind;

/// The start of a format. Its reader is given the host's bytes from there to the host's end.
pub struct Header {
    pub kind: Kind,
    /// Two bytes or more; the first four are searched for, so they should be rare.
    pub magic: &'static [u8],
    /// Where the magic number lies in the header; at most [`BEHIND`](super::BEHIND).
    pub magic_at: usize,
    /// Judges up to [`HEADER_BYTES`](super::HEADER_BYTES) from the header's start. Programs that handle a format contain
    /// its magic number, so the other fields have to make sense too.
    pub confirm: fn(&[u8]) -> Evidence,
}

const fn starting(kind: Kind, magic: &'static [u8], confirm: fn(&[u8]) -> Evidence) -> Header {
    Header { kind, magic, magic_at: 0, confirm }
}

pub static HEADERS: &[Header] = &[
    starting(Kind::Pe, b"MZ", programs::confirm_pe),
    starting(Kind::Elf, b"\x7fELF", programs::confirm_elf),
    starting(Kind::MachO, b"\xce\xfa\xed\xfe", programs::confirm_macho),
    starting(Kind::MachO, b"\xcf\xfa\xed\xfe", programs::confirm_macho),
    starting(Kind::Zip, b"PK\x03\x04", confirm::zip),
    starting(Kind::ZipVolume, b"PK\x05\x06", confirm::last_zip_volume),
    starting(Kind::ZipVolume, b"PK\x06\x07", confirm::last_zip64_volume),
    starting(Kind::SevenZip, b"7z\xbc\xaf\x27\x1c", confirm::seven_zip),
    starting(Kind::Cab, b"MSCF\0\0\0\0", confirm::cab),
    starting(Kind::Rar, b"Rar!\x1a\x07", confirm::rar),
    starting(Kind::Gzip, b"\x1f\x8b\x08", confirm::gzip),
    starting(Kind::Bzip2, b"BZh", confirm::bzip2),
    starting(Kind::Xz, b"\xfd7zXZ\0", confirm::xz),
    starting(Kind::Zstd, b"\x28\xb5\x2f\xfd", confirm::zstd),
    starting(Kind::Lzma, b"\x5d\0\0\x80\0", confirm::lzma),
    starting(Kind::Compress, b"\x1f\x9d\x90", confirm::compress),
    starting(Kind::Szdd, b"SZDD\x88\xf0\x27\x33A", |_| Evidence::Magic),
    Header { kind: Kind::Tar, magic: b"ustar", magic_at: 257, confirm: confirm::tar },
    starting(Kind::Cpio, b"07070", confirm::cpio),
    starting(Kind::Ar, b"!<arch>\n", confirm::ar),
    starting(Kind::Rpm, b"\xed\xab\xee\xdb", confirm::rpm),
    starting(Kind::AutoIt, b"AU3!EA0", |head| Evidence::confirmed_if(autoit::has_entry(head))),
    starting(Kind::Chm, b"ITSF\x03\0\0\0", confirm::chm),
    starting(Kind::EncodedScript, b"#@~^", encoded_script::confirm),
    starting(Kind::BinHex, b"(This file must be converted", confirm::binhex),
    starting(Kind::Ole2, b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", confirm::ole2),
    starting(Kind::Pdf, b"%PDF-", documents::pdf),
    starting(Kind::Rtf, b"{\\rtf", documents::rtf),
    starting(Kind::ActiveMime, b"ActiveMime", documents::active_mime),
    starting(Kind::Arj, b"\x60\xea", |head| Evidence::confirmed_if(magic::is_arj_main_header(head))),
    Header {
        kind: Kind::Lha,
        magic: b"-lh",
        magic_at: 2,
        confirm: |head| Evidence::confirmed_if(magic::is_sound_lha(head)),
    },
    starting(Kind::Lz4, b"\x04\x22\x4d\x18", |head| confirm::magic_if(magic::has_sound_lz4_settings(head))),
    starting(Kind::Lz4, b"\x02\x21\x4c\x18", |head| confirm::magic_if(magic::is_lz4(head))),
    starting(Kind::Lzip, b"LZIP\x01", |head| confirm::magic_if(magic::lzip_dictionary(head).is_some())),
    starting(Kind::SquashFs, b"hsqs", |head| Evidence::confirmed_if(magic::is_squashfs(head))),
    starting(Kind::Iso, b"\x01CD001", |head| Evidence::confirmed_if(disk::starts_with_descriptor(head))),
    starting(Kind::Udf, b"\0BEA01", |head| Evidence::confirmed_if(disk::starts_with_descriptor(head))),
    // Programs that format disks contain whole boot sectors, and so do volumes, as a spare.
    Header {
        kind: Kind::Fat,
        magic: b"FAT1",
        magic_at: 54,
        confirm: |head| confirm::magic_if(disk::is_fat(head)),
    },
    Header {
        kind: Kind::Fat,
        magic: b"FAT32",
        magic_at: 82,
        confirm: |head| confirm::magic_if(disk::is_fat(head)),
    },
    Header {
        kind: Kind::Ntfs,
        magic: b"NTFS    ",
        magic_at: 3,
        confirm: |head| confirm::magic_if(disk::is_ntfs(head)),
    },
    starting(Kind::Dmg, b"koly", |rest| Evidence::confirmed_if(disk::is_dmg_trailer(rest))),
    Header {
        kind: Kind::OtherImage,
        magic: b"_BHRfS_M",
        magic_at: 0x40,
        confirm: |head| Evidence::confirmed_if(disk::is_btrfs_superblock(head)),
    },
];
