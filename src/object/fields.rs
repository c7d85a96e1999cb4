//! Numbers and names in binary headers. What lies outside the bytes reads as 0.

fn digits(bytes: &[u8], at: u64, width: usize) -> &[u8] {
    usize::try_from(at).ok().and_then(|at| bytes.get(at..)?.get(..width)).unwrap_or_default()
}

/// The little-endian number of `width` bytes at `at`.
pub fn le(bytes: &[u8], at: u64, width: usize) -> u64 {
    digits(bytes, at, width).iter().rfold(0, |number, &digit| number << 8 | u64::from(digit))
}

/// The big-endian number of `width` bytes at `at`.
pub fn be(bytes: &[u8], at: u64, width: usize) -> u64 {
    digits(bytes, at, width).iter().fold(0, |number, &digit| number << 8 | u64::from(digit))
}

/// Whether `bytes` has `magic` at `at`.
pub fn has_at(bytes: &[u8], at: u64, magic: &[u8]) -> bool {
    digits(bytes, at, magic.len()) == magic
}

/// The bytes before the first NUL.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

/// Little-endian UTF-16, up to its first NUL.
pub fn utf16(bytes: &[u8]) -> String {
    let units =
        bytes.as_chunks().0.iter().map(|&unit| u16::from_le_bytes(unit)).take_while(|&unit| unit != 0);
    char::decode_utf16(units).map(|found| found.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// The value of a hexadecimal digit.
pub fn hex_digit(byte: u8) -> Option<u8> {
    char::from(byte).to_digit(16).map(|digit| digit as u8)
}

/// A number written in digits of this radix, and nothing else.
pub fn in_radix(text: &[u8], radix: u32) -> Option<u64> {
    u64::from_str_radix(str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?, radix).ok()
}
