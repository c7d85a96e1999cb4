//! Tells the header of an archive or a compressed stream from a stray magic number.

use std::cell::RefCell;

use flate2::{Decompress, FlushDecompress, Status};

use super::Evidence;
use crate::formats::container::zip::is_local_header;
use crate::formats::content::{is_cpio, is_lzma, is_tar};
use crate::object::fields::{be, has_at, in_radix, le};

/// A gzip's name or comment is followed for this many bytes.
const MAX_GZIP_TEXT: usize = 1024;
/// Bytes that are no deflate stream hardly ever decode to this many.
const TRIAL_OUTPUT: usize = 256;

fn has_crc32(bytes: Option<&[u8]>, stated: u64) -> bool {
    bytes.is_some_and(|bytes| u64::from(crc32fast::hash(bytes)) == stated)
}

pub fn magic_if(holds: bool) -> Evidence {
    if holds { Evidence::Magic } else { Evidence::None }
}

pub fn zip(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(is_local_header(head))
}

/// An end record that closes the host and says that other volumes come before this one.
pub fn last_zip_volume(head: &[u8]) -> Evidence {
    let [volume, directory_volume, here, in_all] = [4, 6, 8, 10].map(|at| le(head, at, 2));
    let ends_host = head.len() as u64 == 22 + le(head, 20, 2);
    let has_members = here <= in_all && in_all > 0 && le(head, 12, 4) >= 46 * in_all;
    Evidence::confirmed_if(
        ends_host && (1..0xffff).contains(&volume) && directory_volume <= volume && has_members,
    )
}

/// The same in zip64, where the locator before the end record counts the volumes.
pub fn last_zip64_volume(head: &[u8]) -> Evidence {
    let (volume, count) = (le(head, 4, 4), le(head, 16, 4));
    let ends_host = has_at(head, 20, b"PK\x05\x06") && head.len() as u64 == 42 + le(head, 40, 2);
    Evidence::confirmed_if(ends_host && count > 1 && volume < count)
}

pub fn seven_zip(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(has_crc32(head.get(12..32), le(head, 8, 4)))
}

/// Where the record starts with which a 7z ends, if `tail` ends with one. It describes the packed list of
/// members, or in a list that is not packed, it has the attributes of the only one.
pub fn seven_zip_end(tail: &[u8]) -> Option<usize> {
    const LONGEST_RECORD: usize = 128;
    const PACKED_LIST: &[u8] = b"\x17\x06";
    const ONE_FOLDER: &[u8] = b"\0\x07\x0b\x01\0";
    let start = tail.len().saturating_sub(LONGEST_RECORD);
    match tail {
        [.., 0x15, 6, 1, 0, _, _, _, _, 0, 0] => Some(tail.len() - 10),
        [.., 0x0a, 1, _, _, _, _, 0, 0] => {
            let folder = start + memchr::memmem::rfind(&tail[start..], ONE_FOLDER)?;
            memchr::memmem::rfind(&tail[start..folder], PACKED_LIST).map(|at| start + at)
        }
        _ => None,
    }
}

/// The first codes of `compress` have nine bits, and none can name an entry that is yet to be made.
pub fn compress(head: &[u8]) -> Evidence {
    const CODES: u64 = 24;
    let code = |index: u64| le(head, 3 + 9 * index / 8, 2) >> (9 * index % 8) & 0x1ff;
    let are_sound = (0..CODES).all(|index| code(index) <= 256 + index && code(index) != 256);
    magic_if(are_sound && (0..CODES).filter(|&index| code(index) == 0).count() < 4)
}

pub fn cab(head: &[u8]) -> Evidence {
    let has_version = has_at(head, 12, &[0; 4]) && has_at(head, 20, &[0, 0, 0, 0, 3, 1]);
    Evidence::confirmed_if(has_version && le(head, 26, 2) > 0 && le(head, 16, 4) < le(head, 8, 4))
}

/// The first block after the magic number has a checksum, in versions 4 and 5 alike.
pub fn rar(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(match head.get(6..13) {
        Some([0, _, _, 0x73, ..]) => {
            head.get(9..20).is_some_and(|block| u64::from(crc32fast::hash(block) as u16) == le(head, 7, 2))
        }
        Some(&[1, 0, .., length @ 2..0x80]) => {
            has_crc32(head.get(12..13 + usize::from(length)), le(head, 8, 4))
        }
        _ => false,
    })
}

/// Readers ignore the compression level and the system, but writers fill them in.
pub fn gzip(head: &[u8]) -> Evidence {
    let is_usual = matches!(head.get(8..10), Some([0 | 2 | 4, 0..=13 | 19 | 255]));
    match deflate_stream(head) {
        _ if le(head, 3, 1) & 0xe0 != 0 => Evidence::None,
        // There is no block type 3.
        Some([first, ..]) if first & 6 == 6 => Evidence::None,
        Some(_) if is_usual => Evidence::Confirmed,
        Some(_) => Evidence::Magic,
        None => magic_if(is_usual && le(head, 3, 1) & 4 != 0),
    }
}

/// What follows a gzip header, if that ends in `head`.
fn deflate_stream(head: &[u8]) -> Option<&[u8]> {
    let has = |flag: u64| le(head, 3, 1) & flag != 0;
    let mut rest = head.get(10 + if has(4) { 2 + le(head, 10, 2) as usize } else { 0 }..)?;
    for _ in [8, 16].into_iter().filter(|&flag| has(flag)) {
        rest = &rest[memchr::memchr(0, &rest[..rest.len().min(MAX_GZIP_TEXT)])? + 1..];
    }
    rest.get(if has(2) { 2 } else { 0 }..).filter(|rest| !rest.is_empty())
}

/// Whether the start of a gzip decodes. Three bytes of magic turn up in any large file, and a
/// stream would have to be kept from there on. Also gives how many bytes it took to tell.
pub fn gzip_decodes(head: &[u8]) -> (bool, u64) {
    thread_local! {
        static INFLATER: RefCell<Decompress> = RefCell::new(Decompress::new(false));
    }
    let Some(stream) = deflate_stream(head) else { return (true, 0) };
    INFLATER.with_borrow_mut(|inflater| {
        inflater.reset(false);
        // A stream of empty blocks gives no output, so the input is bounded too.
        let stream = &stream[..stream.len().min(2 * TRIAL_OUTPUT)];
        let decodes = match inflater.decompress(stream, &mut [0; TRIAL_OUTPUT], FlushDecompress::None) {
            Ok(Status::StreamEnd) => le(stream, inflater.total_in() + 4, 4) == inflater.total_out(),
            result => result.is_ok(),
        };
        (decodes, inflater.total_in())
    })
}

/// The first block has a magic number of its own, and a position that lies inside the block.
pub fn bzip2(head: &[u8]) -> Evidence {
    let block_size = 100_000 * le(head, 3, 1).wrapping_sub(b'0'.into()).min(10);
    let fits = (1..=900_000).contains(&block_size) && be(head, 14, 4) >> 7 & 0xff_ffff < block_size;
    Evidence::confirmed_if(has_at(head, 4, b"1AY&SY") && fits && be(head, 17, 3) >> 7 & 0xffff != 0)
}

/// The stream's flags have a checksum, and so has the header of its first block.
pub fn xz(head: &[u8]) -> Evidence {
    let end = 12 + 4 * le(head, 12, 1);
    let has_block = || end > 12 && has_crc32(head.get(12..end as usize), le(head, end, 4));
    Evidence::confirmed_if(has_crc32(head.get(6..8), le(head, 8, 4)) && has_block())
}

pub fn zstd(head: &[u8]) -> Evidence {
    const MAX_BLOCK: u64 = 128 << 10;
    let flags = le(head, 4, 1) as usize;
    let is_one_segment = flags & 0x20 != 0;
    let size_bytes = [u64::from(is_one_segment), 2, 4, 8][flags >> 6];
    let block = le(head, 5 + u64::from(!is_one_segment) + size_bytes, 3);
    // The unused bit, the reserved bit, and a dictionary, without which nothing could be decoded.
    let has_plain_flags = flags & 0x1b == 0;
    let has_real_window = is_one_segment || le(head, 5, 1) >> 3 <= 21;
    magic_if(
        has_plain_flags && has_real_window && block >> 1 & 3 != 3 && (1..=MAX_BLOCK).contains(&(block >> 3)),
    )
}

pub fn lzma(head: &[u8]) -> Evidence {
    magic_if(is_lzma(head))
}

pub fn tar(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(matches!(head.get(262), Some(0 | b' ')) && is_tar(head))
}

/// A long number may start like a header, but no name that ends in NUL follows it.
pub fn cpio(head: &[u8]) -> Evidence {
    let (name_at, length_at, digits, radix) =
        if has_at(head, 5, b"7") { (76, 59, 6, 8) } else { (110, 94, 8, 16) };
    let length = head.get(length_at..length_at + digits).and_then(|text| in_radix(text, radix));
    let name = length.and_then(|length| head.get(name_at..name_at + length as usize));
    Evidence::confirmed_if(matches!(name, Some([1..=255, .., 0])) && is_cpio(head))
}

pub fn ar(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(has_at(head, 66, b"`\n") && head[56].is_ascii_digit())
}

pub fn rpm(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(has_at(head, 96, b"\x8e\xad\xe8\x01"))
}

pub fn chm(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(le(head, 8, 4) == 0x60 && has_at(head, 24, b"\x10\xfd\x01\x7c"))
}

/// The data starts with a colon, on a line of its own after the banner.
pub fn binhex(head: &[u8]) -> Evidence {
    let head = &head[..head.len().min(128)];
    let line_end = head.iter().position(|byte| b"\r\n".contains(byte));
    Evidence::confirmed_if(line_end.is_some_and(|end| head[end..].trim_ascii_start().starts_with(b":")))
}

/// The byte order, and the sizes of large and small sectors.
pub fn ole2(head: &[u8]) -> Evidence {
    Evidence::confirmed_if(
        matches!(head.get(28..34), Some([0xfe, 0xff, 9 | 12, 0, 6, 0])) && le(head, 44, 4) > 0,
    )
}
