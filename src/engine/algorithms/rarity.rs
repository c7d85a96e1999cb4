//! How surprising a byte is in code and text generally, in bits.

use super::filter::FOLD;

const fn byte_bits(byte: u8) -> f32 {
    match byte {
        0x00 => 1.5,
        0xff | b' ' => 3.0,
        b'e' | b't' | b'a' | b'i' | b'n' | b'o' | b'r' | b's' => 3.5,
        // The commonest x86 opcodes, prefixes and padding.
        0x48 | 0x8b | 0x89 | 0x24 | 0xcc | 0x0f | 0x01 => 4.0,
        b'l' | b'c' | b'd' | b'm' | b'p' | b'u' | b'h' | b'f' | b'g' | b'_' | b'.' | b',' | b'\n' | b'0' => {
            4.5
        }
        0xe8 | 0x83 | 0x8d | 0x85 | 0xc0 | 0x4c | 0x44 | 0x45 | 0x41 | 0x08 | 0x10 | 0x04 | 0x02 | 0x90 => {
            4.5
        }
        b'j' | b'q' | b'x' | b'z' | b'k' => 6.5,
        b'a'..=b'z'
        | b'1'..=b'9'
        | b'('
        | b')'
        | b'"'
        | b'\''
        | b'='
        | b'/'
        | b'\r'
        | b'\t'
        | b'-'
        | b':' => 5.5,
        0x03..=0x7f | 0x80 | 0xc3 | 0xc7 | 0xf8 | 0xfc | 0xfe | 0xec | 0xeb | 0xe9 => 6.0,
        _ => 8.0,
    }
}

const BYTE_BITS: [f32; 256] = {
    let (mut table, mut byte) = ([0.0; 256], 0);
    while byte < 256 {
        table[byte] = byte_bits(byte as u8);
        byte += 1;
    }
    table
};

/// The surprise of one byte, given the few before it.
#[inline]
pub fn prior(values: &[u8], masks: &[u8], index: usize) -> f32 {
    let (value, mask) = (values[index], masks.get(index).copied().unwrap_or(0xff));
    if mask | FOLD != 0xff {
        return mask.count_ones() as f32 / 2.0;
    }
    let back = |distance: usize| index.checked_sub(distance).map(|at| values[at]);
    if back(1) == Some(value) && back(2) == Some(value) || back(2) == Some(value) && back(1) == back(3) {
        return 0.25;
    }
    let bits = BYTE_BITS[usize::from(if mask == 0xff { value } else { value | FOLD })];
    if back(1) == Some(value) || back(2) == Some(value) { bits / 2.0 } else { bits }
}
