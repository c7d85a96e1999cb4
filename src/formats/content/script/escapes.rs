//! The escapes of string literals and of `unescape`. A NUL becomes 1, since ClamAV's strings end at one.

/// A hex digit as ClamAV reads it: any other byte has every bit set.
fn digit(byte: u8) -> u16 {
    char::from(byte).to_digit(16).map_or(u16::MAX, |digit| digit as u16)
}

/// The number that `digits` spell. A bad digit counts as 0, unless it is the last.
fn number(digits: &[u8]) -> u16 {
    let Some((&last, first)) = digits.split_last() else { return 0 };
    let or_zero = |&byte: &u8| if byte.is_ascii_hexdigit() { digit(byte) } else { 0 };
    first.iter().map(or_zero).fold(0, |value, next| value << 4 | next) << 4 | digit(last)
}

/// Writes a UTF-16 unit as UTF-8, also if it is half of a pair.
fn write_unit(unit: u16, output: &mut Vec<u8>) {
    let tail = |shift: u8| 0x80 | (unit >> shift) as u8 & 0x3f;
    match unit {
        0..0x80 => output.push((unit as u8).max(1)),
        0x80..0x800 => output.extend([0xc0 | (unit >> 6) as u8, tail(0)]),
        _ => output.extend([0xe0 | (unit >> 12) as u8, tail(6), tail(0)]),
    }
}

/// Appends the value of a string literal's text.
pub fn unquote(mut text: &[u8], output: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr(b'\\', text) {
        output.extend_from_slice(&text[..at]);
        let (byte, length) = match text[at + 1..] {
            [b'u', a, b, c, d, ..] => {
                write_unit(number(&[a, b, c, d]), output);
                text = &text[at + 6..];
                continue;
            }
            [b'x', a, b, ..] => (number(&[a, b]) as u8, 3),
            [b'x', _] => (b'\\', 2),
            [b'u' | b'x', ..] => (b'\\', 1),
            [b'0', ..] => (0, 1),
            [b'b', ..] => (8, 1),
            [b't', ..] => (b'\t', 1),
            [b'n', ..] => (b'\n', 1),
            [b'v', ..] => (0x0b, 1),
            [b'f', ..] => (0x0c, 1),
            [b'r', ..] => (b'\r', 1),
            [other, ..] => (other, 1),
            [] => (b'\\', 0),
        };
        output.push(byte.max(1));
        text = &text[at + 1 + length..];
    }
    output.extend_from_slice(text);
}

/// What JavaScript's `unescape` makes of `text`.
pub fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut output = Vec::with_capacity(text.len());
    let is_hex = |digits: &[u8]| digits.iter().all(u8::is_ascii_hexdigit);
    while let Some(at) = memchr::memchr(b'%', text) {
        output.extend_from_slice(&text[..at]);
        let length = match text[at + 1..] {
            [b'u', a, b, c, d, ..] if is_hex(&[a, b, c, d]) => {
                write_unit(number(&[a, b, c, d]), &mut output);
                6
            }
            [a, b, ..] if is_hex(&[a, b]) => {
                output.push((number(&[a, b]) as u8).max(1));
                3
            }
            _ => {
                output.push(b'%');
                1
            }
        };
        text = &text[at + length..];
    }
    output.extend_from_slice(text);
    output
}
