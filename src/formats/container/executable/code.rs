//! Recognises machine code by patterns of hex bytes, in which `??` is any byte.

use crate::formats::executable::Reader;
use crate::formats::executable::pe::Pe;
use crate::object::fields::le;

/// How much of the code at the entry point is looked at.
pub(super) const ENTRY_BYTES: u64 = 96;

/// The bytes at a relative virtual address.
pub(super) fn at(reader: &Reader<'_>, pe: &Pe, address: u64, length: u64) -> Vec<u8> {
    pe.offset_of(address).map(|offset| reader.bytes(offset, length)).unwrap_or_default()
}

pub(super) fn starts_with(code: &[u8], pattern: &str) -> bool {
    let mut code = code.iter();
    pattern.split(' ').all(|digits| {
        code.next().is_some_and(|&byte| digits == "??" || u8::from_str_radix(digits, 16) == Ok(byte))
    })
}

/// Where a pattern first matches. Its first byte must be fixed.
pub(super) fn find(code: &[u8], pattern: &str) -> Option<usize> {
    let first = u8::from_str_radix(&pattern[..2], 16).ok()?;
    memchr::memchr_iter(first, code).find(|&at| starts_with(&code[at..], pattern))
}

/// The address that the 32-bit displacement at `at` leads to, from `base`.
pub(super) fn displaced(base: u64, code: &[u8], at: usize) -> u64 {
    (base as u32).wrapping_add(le(code, at as u64, 4) as u32).into()
}
