//! The images and file systems that are recognised and not opened.
//!
//! Each makes its file `incomplete`, so a short magic number is never enough.

use crate::formats::container::Fault;
use crate::object::fields::{be, has_at, le};

/// Every magic number here lies within this many bytes.
pub const HEAD: usize = 68 << 10;

pub fn recognise(head: &[u8]) -> Option<Fault> {
    image(head).or_else(|| file_system(head))
}

fn image(head: &[u8]) -> Option<Fault> {
    let is = |at, magic| has_at(head, at, magic);
    let name = match () {
        _ if is(0, b"QFI\xfb") && (1..=3).contains(&be(head, 4, 4)) => "qcow",
        _ if is(0, b"QED\0") && le(head, 4, 4).is_power_of_two() => "QED",
        _ if is(0, b"KDMV") && (1..=3).contains(&le(head, 4, 4)) || is(0, b"COWD\x01\0\0\0") => "VMDK",
        _ if is(64, b"\x7f\x10\xda\xbe") && le(head, 70, 2) <= 1 => "VDI",
        _ if is(0, b"WithoutFreeSpace\x02\0") || is(0, b"WithouFreSpacExt\x02\0") => "Parallels",
        _ if is(0, b"\x3a\xff\x26\xed\x01\0") => "Android sparse",
        _ if is(0, b"sprs\0\0\0\x03") => "Apple sparse",
        _ if is(0, b"encrcdsa\0\0\0\x02") => return Some(Fault::Encrypted),
        _ => return None,
    };
    Some(Fault::Unsupported(format!("{name} disk image")))
}

pub fn file_system(head: &[u8]) -> Option<Fault> {
    let is = |at, magic| has_at(head, at, magic);
    let is_block_size = |size: u64| size.is_power_of_two() && size >= 512;
    let name = match () {
        _ if is(3, b"-FVE-FS-") && is(510, b"\x55\xaa") || is(0, b"LUKS\xba\xbe\0") => {
            return Some(Fault::Encrypted);
        }
        _ if is_ext(head) => "ext",
        _ if is(0, b"XFSB") && is_block_size(be(head, 4, 4)) => "XFS",
        _ if head.get(0x1_0000..).is_some_and(is_btrfs_superblock) => "btrfs",
        _ if is(3, b"EXFAT   \0\0\0\0") && is(510, b"\x55\xaa") => "exFAT",
        _ if is(3, b"ReFS\0\0\0\0") && is(16, b"FSRS") => "ReFS",
        _ if (is(1024, b"H+\0\x04") || is(1024, b"HX\0\x05")) && is_block_size(be(head, 1064, 4)) => "HFS+",
        _ if is(1024, b"BD") && be(head, 1038, 2) == 3 && is_hfs_volume(head) => "HFS",
        _ if is(32, b"NXSB") && is_block_size(le(head, 36, 4)) => "APFS",
        _ if is(0, b"ER") && is_block_size(be(head, 2, 2)) && is(be(head, 2, 2), b"PM\0\0") => {
            "Apple partition map"
        }
        _ if is(1024, b"\xe2\xe1\xf5\xe0") && (9..=16).contains(&le(head, 1036, 1)) => "EROFS",
        _ if is(1024, b"\x10\x20\xf5\xf2") && (9..=12).contains(&le(head, 1032, 4)) => "F2FS",
        _ if [0, 512].into_iter().any(|at| is_cramfs(head, at)) => "cramfs",
        _ if is(0, b"-rom1fs-") && be(head, 8, 1) < b' '.into() && head.len() >= 32 => "romfs",
        _ if is_jffs2(head) => "JFFS2",
        _ if is(0, b"UBI#\x01\0\0\0") || is(0, b"\x31\x18\x10\x06") && is(16, b"\0\x10\0\0\x06") => "UBIFS",
        _ if is(0x8000, b"JFS1") && (1..=2).contains(&le(head, 0x8004, 4)) => "JFS",
        _ if is(0x1_0034, b"ReIsEr") && is_block_size(le(head, 0x1_002c, 2)) => "ReiserFS",
        _ if is(0x255c, b"\x54\x19\x01\0") && is_block_size(le(head, 0x2030, 4)) => "UFS",
        _ if is(0x1_055c, b"\x19\x01\x54\x19") && is_block_size(le(head, 0x1_0030, 4)) => "UFS",
        _ if is(512, b"LABELONE") && is(536, b"LVM2 001") => "LVM",
        _ if is_minix(head) => "Minix",
        _ if (is(0, b"hsqs") || is(0, b"sqsh"))
            && matches!(le(head, 28, 2), 1..=3 | 0x100 | 0x200 | 0x300) =>
        {
            "SquashFS 3"
        }
        _ => return None,
    };
    Some(Fault::Unsupported(format!("{name} file system")))
}

/// A superblock says where it lies: 64 KB into the volume, past what decides an object's type.
pub fn is_btrfs_superblock(bytes: &[u8]) -> bool {
    has_at(bytes, 0x40, b"_BHRfS_M") && le(bytes, 0x30, 8) == 0x1_0000 && le(bytes, 0x90, 4).is_power_of_two()
}

/// Whether `rest` is the last sector of a DMG, which has no header.
pub fn is_dmg_trailer(rest: &[u8]) -> bool {
    rest.len() == 512 && rest.starts_with(b"koly\0\0\0\x04\0\0\x02\0")
}

fn is_ext(head: &[u8]) -> bool {
    let field = |at: u64| le(head, 1024 + at, 4);
    let (inodes, first_block, block_bits, inodes_per_group, revision) =
        (field(0), field(20), field(24), field(40), field(76));
    has_at(head, 1080, b"\x53\xef")
        && first_block <= 1
        && block_bits <= 6
        && revision <= 1
        && inodes != 0
        && inodes.checked_rem(inodes_per_group) == Some(0)
}

fn is_hfs_volume(head: &[u8]) -> bool {
    let (block, name_length) = (be(head, 1044, 4), be(head, 1060, 1));
    block != 0 && block.is_multiple_of(512) && (1..=27).contains(&name_length)
}

fn is_cramfs(head: &[u8], at: u64) -> bool {
    [le(head, at, 4), be(head, at, 4)].contains(&0x28cd_3d45) && has_at(head, at + 16, b"Compressed ROMFS")
}

/// The first node's header has a checksum, which is CRC-32 without its inversions.
fn is_jffs2(head: &[u8]) -> bool {
    let Some(header @ ([0x85, 0x19, ..] | [0x19, 0x85, ..])) = head.get(..8) else { return false };
    let mut hasher = crc32fast::Hasher::new_with_initial(u32::MAX);
    hasher.update(header);
    [le(head, 8, 4), be(head, 8, 4)].contains(&u64::from(!hasher.finalize()))
}

fn is_minix(head: &[u8]) -> bool {
    let (magic, largest_file) = (le(head, 1040, 2), le(head, 1036, 4));
    matches!(magic, 0x137f | 0x138f) && largest_file == 0x1008_1c00
        || matches!(magic, 0x2468 | 0x2478) && largest_file == 0x7fff_ffff
        || le(head, 1048, 2) == 0x4d5a && magic == 0xffff && le(head, 1052, 2).is_power_of_two()
}
