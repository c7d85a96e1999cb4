//! Tells images and file systems by their first bytes. Typing, the search and the readers all ask here.

use super::fat_geometry::Geometry;
use super::foreign;
pub use super::foreign::{is_btrfs_superblock, is_dmg_trailer};
use super::mbr::is_mbr;
use crate::object::Kind;
use crate::object::fields::{be, has_at, le};

/// A disc's sector, and where its descriptors start.
pub const DISC_SECTOR: u64 = 2048;
pub const DESCRIPTORS_AT: u64 = 16 * DISC_SECTOR;
/// A compact disc's sector with its framing, and how that starts.
pub const RAW_SECTOR: u64 = 2352;
pub const SYNC: &[u8] = b"\0\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0";
/// A GPT's header is in a disk's second sector.
pub const GPT_MAGIC: &[u8] = b"EFI PART\0\0\x01\0";
pub const SECTOR_SIZES: [u64; 2] = [512, 4096];
const VHD_DYNAMIC: u64 = 3;
pub const VHD_DIFFERENCING: u64 = 4;

/// The kind of image that starts with `head`, if any.
pub fn identify(head: &[u8]) -> Option<Kind> {
    Some(match () {
        _ if is_vhd(head) => Kind::Vhd,
        _ if is_vhdx(head) => Kind::Vhdx,
        _ if is_iso9660(head) || is_raw_disc(head) => Kind::Iso,
        _ if may_be_udf(head) => Kind::Udf,
        _ if is_ntfs(head) => Kind::Ntfs,
        _ if is_fat(head) => Kind::Fat,
        _ if is_gpt(head) => Kind::Gpt,
        _ if is_mbr(head) => Kind::Mbr,
        _ if foreign::recognise(head).is_some() => Kind::OtherImage,
        _ => return None,
    })
}

/// Whether the reader of this kind of image opens the file systems in it.
pub fn is_image(kind: Kind) -> bool {
    use Kind::{Fat, Gpt, Iso, Mbr, Ntfs, Udf, Vhd, Vhdx};
    matches!(kind, Iso | Udf | Fat | Ntfs | Mbr | Gpt | Vhd | Vhdx)
}

/// Whether `head` starts with the footer of a VHD that has a table, of which a copy comes first.
pub fn is_vhd(head: &[u8]) -> bool {
    head.starts_with(b"conectix") && matches!(be(head, 60, 4), VHD_DYNAMIC | VHD_DIFFERENCING)
}

pub fn is_vhdx(head: &[u8]) -> bool {
    // The name of the program that made it follows, in UTF-16.
    head.starts_with(b"vhdxfile") && head.iter().take(512).any(|&byte| byte == 0)
}

pub fn is_iso9660(head: &[u8]) -> bool {
    has_at(head, DESCRIPTORS_AT + 1, b"CD001\x01")
}

pub fn is_raw_disc(head: &[u8]) -> bool {
    (0..3).all(|sector| has_at(head, sector * RAW_SECTOR, SYNC)) && matches!(head[15], 1 | 2)
}

/// Whether `head` starts with a disc's first descriptor, which is where the search finds a disc.
pub fn starts_with_descriptor(head: &[u8]) -> bool {
    let is_primary = head.starts_with(b"\x01CD001\x01\0") && has_at(head, 128, b"\0\x08\x08\0");
    is_primary || head.starts_with(b"\0BEA01\x01\0") && has_at(head, DISC_SECTOR, b"\0NSR0")
}

/// Whether the sequence that announces file systems starts here. It may not announce UDF.
pub fn may_be_udf(head: &[u8]) -> bool {
    has_at(head, DESCRIPTORS_AT, b"\0BEA01\x01")
}

pub fn is_udf(head: &[u8]) -> bool {
    (DESCRIPTORS_AT..head.len() as u64)
        .step_by(DISC_SECTOR as usize)
        .any(|at| has_at(head, at, b"\0NSR02") || has_at(head, at, b"\0NSR03"))
}

pub fn is_ntfs(head: &[u8]) -> bool {
    has_at(head, 3, b"NTFS    ") && matches!(le(head, 11, 2), 256 | 512 | 1024 | 2048 | 4096)
}

pub fn is_gpt(head: &[u8]) -> bool {
    SECTOR_SIZES.iter().any(|&sector| has_at(head, sector, GPT_MAGIC))
}

pub fn is_fat(head: &[u8]) -> bool {
    Geometry::of(head).is_some()
}
