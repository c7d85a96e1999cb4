//! Character references: what follows an `&`.

use super::entities::code_point;

/// A longer name is given up, as ClamAV does.
const MAX_NAME: usize = 1024;

/// A reference that has not ended.
#[derive(Clone)]
pub enum Reference {
    Name(Vec<u8>),
    Number { value: u64, is_hex: bool },
}

/// How a reference ended.
pub enum Ended {
    /// A number and a `;`.
    Number(u64),
    /// A number, and another byte that is not part of it.
    OpenNumber(u64),
    /// A known name and a `;`.
    Named(u16),
    /// Text that stands for itself, with its `;` if it had one.
    Unknown(Vec<u8>),
}

impl Reference {
    pub fn new() -> Self {
        Self::Name(Vec::new())
    }

    /// Takes the next byte, unless the reference has ended. Of the bytes that end one, only `;` belongs to it.
    pub fn push(&mut self, byte: u8) -> Option<Ended> {
        match self {
            Self::Name(name) if name.is_empty() && byte == b'#' => {
                *self = Self::Number { value: 0, is_hex: false }
            }
            Self::Name(name) if byte == b';' => {
                return Some(
                    code_point(name).map_or_else(|| Ended::Unknown([name, &b";"[..]].concat()), Ended::Named),
                );
            }
            Self::Name(name) if is_name_byte(byte) && name.len() < MAX_NAME => name.push(byte),
            Self::Name(name) => return Some(Ended::Unknown(std::mem::take(name))),
            Self::Number { value: 0, is_hex } if byte.eq_ignore_ascii_case(&b'x') => *is_hex = true,
            Self::Number { value, .. } if byte == b';' => return Some(Ended::Number(*value)),
            Self::Number { value, is_hex } => {
                let radix = if *is_hex { 16 } else { 10 };
                let Some(digit) = char::from(byte).to_digit(radix) else {
                    return Some(Ended::OpenNumber(*value));
                };
                *value = value.wrapping_mul(radix.into()).wrapping_add(digit.into());
            }
        }
        None
    }
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b':')
}

/// Writes a code point: as a byte if it is one, and otherwise as a reference in hex.
pub fn write_code_point(code: u16, output: &mut Vec<u8>) {
    match code {
        0 => {}
        1..0xff => output.push(code as u8),
        0x3002 | 0xfe52 | 0xff0e => output.push(b'.'),
        _ => output.extend_from_slice(format!("&#x{code:04x};").as_bytes()),
    }
}
