//! Recognises the first bytes of archives whose magic number says too little. Typing, the search and
//! the readers all ask here.

use delharc::LhaHeader;

use crate::object::fields::le;

pub const ARJ: &[u8] = b"\x60\xea";
pub const LZ4: u64 = 0x184d_2204;
pub const LEGACY_LZ4: u64 = 0x184c_2102;
pub const LEGACY_LZ4_BLOCK: usize = 8 << 20;
/// What such a block takes if its data does not compress.
pub const LEGACY_LZ4_PACKED: u64 = (LEGACY_LZ4_BLOCK + LEGACY_LZ4_BLOCK / 255 + 16) as u64;

/// Whether `head` starts with an ARJ header whose checksum is right.
pub fn is_arj(head: &[u8]) -> bool {
    let length = le(head, 2, 2);
    let header = head.get(4..4 + length as usize).filter(|header| !header.is_empty());
    head.starts_with(ARJ)
        && header.is_some_and(|header| u64::from(crc32fast::hash(header)) == le(head, 4 + length, 4))
}

/// Whether `head` starts with the header of an archive, and not that of a member.
pub fn is_arj_main_header(head: &[u8]) -> bool {
    le(head, 10, 1) == 2 && is_arj(head)
}

/// Whether `head` starts like an LHA header.
pub fn is_lha(head: &[u8]) -> bool {
    let has_method = matches!(
        head,
        [1..=255, _, b'-', b'l', b'h' | b'z', _, b'-', ..]
            | [1..=255, _, b'-', b'p', b'm', b'0'..=b'2', b'-', ..]
    );
    has_method && head.len() > 20 && le(head, 20, 1) < 4
}

/// Whether `head` starts with a whole LHA header whose checksum is right.
pub fn is_sound_lha(head: &[u8]) -> bool {
    is_lha(head) && matches!(LhaHeader::read(&mut &head[..]), Ok(Some(_)))
}

/// Whether `head` starts with an LZ4 frame of either kind.
pub fn is_lz4(head: &[u8]) -> bool {
    match le(head, 0, 4) {
        LZ4 => true,
        // A block starts with literals.
        LEGACY_LZ4 => (1..=LEGACY_LZ4_PACKED).contains(&le(head, 4, 4)) && le(head, 8, 1) >= 0x10,
        _ => false,
    }
}

/// Whether the two bytes of settings after the magic number leave their reserved bits clear.
pub fn has_sound_lz4_settings(head: &[u8]) -> bool {
    le(head, 4, 1) & 0xc2 == 0x40 && le(head, 5, 1) & 0xcf == 0x40
}

/// The dictionary size, if `head` starts with an lzip header.
pub fn lzip_dictionary(head: &[u8]) -> Option<u32> {
    let &[b'L', b'Z', b'I', b'P', 1, size, ..] = head else { return None };
    let whole = Some(size & 31).filter(|bits| (12..=29).contains(bits)).map(|bits| 1 << bits)?;
    Some(whole - whole / 16 * u32::from(size >> 5))
}

/// Whether `head` starts with a SquashFS superblock whose fields agree.
pub fn is_squashfs(head: &[u8]) -> bool {
    let block_bits = le(head, 22, 2);
    head.starts_with(b"hsqs")
        && le(head, 28, 2) == 4
        && (12..=20).contains(&block_bits)
        && le(head, 12, 4) == 1 << block_bits
}
