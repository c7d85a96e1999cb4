//! Recognises the compressed streams that have no magic number at their start.

use std::io::{ErrorKind, Read};

use lzma_rust2::LzmaReader;

use crate::formats::container::magic;
use crate::object::Kind;
use crate::object::fields::le;

const LZMA_HEADER: usize = 13;
/// How much of a stream with unusual settings has to decode.
const TRIAL_OUTPUT: usize = 4096;

/// An LZMA stream has only its settings, its size, and a zero as the first byte of data.
pub fn is_lzma(head: &[u8]) -> bool {
    let Some(data @ [0, _, _, _, _, _, ..]) = head.get(LZMA_HEADER..) else { return false };
    let (settings, dictionary, size) = (head[0], le(head, 1, 4), le(head, 5, 8));
    if settings >= 9 * 5 * 5 || size != u64::MAX && !(1..1 << 38).contains(&size) || le(data, 1, 4) == 0 {
        return false;
    }
    let is_round = dictionary >= 4096 && [1, 3].contains(&(dictionary >> dictionary.trailing_zeros()));
    if settings == 0x5d && is_round && dictionary >= 1 << 16 {
        return true;
    }
    // Tables of small numbers fit such a header too, but compressed data has few zeros.
    if dictionary == 0 || data.iter().take(64).filter(|&&byte| byte == 0).count() > 5 {
        return false;
    }
    // The decoder's tables double with each bit of context, and past four a trial is slow.
    if settings % 9 + settings / 9 % 5 > 4 { is_round } else { decodes(data, settings, size) }
}

fn decodes(data: &[u8], settings: u8, size: u64) -> bool {
    LzmaReader::new_with_props(data, size, settings, TRIAL_OUTPUT as u32, None).is_ok_and(|mut decoder| {
        decoder.set_relaxed_end_condition(false);
        match decoder.take(TRIAL_OUTPUT as u64).read_to_end(&mut Vec::new()) {
            Ok(count) => count > 0,
            Err(error) => error.kind() == ErrorKind::UnexpectedEof && data.len() > 256,
        }
    })
}

/// The type of what starts with skippable frames, which zstd and LZ4 share.
pub fn after_skippable_frames(head: &[u8]) -> Option<Kind> {
    let mut at = 0;
    while le(head, at, 4) & !15 == 0x184d_2a50 {
        at += 8 + le(head, at + 4, 4);
    }
    if head.get(at as usize..).is_some_and(magic::is_lz4) {
        Some(Kind::Lz4)
    } else {
        (at > 0).then_some(Kind::Zstd)
    }
}
