//! The ways to write bytes as text. Like the programs that read them, these skip what does not belong.

use super::pieces::Decode;
use crate::object::fields::hex_digit;

/// Digits of six bits on their way to bytes.
#[derive(Default)]
pub(super) struct Sextets {
    bits: u32,
    count: u32,
}

impl Sextets {
    pub fn push(&mut self, digit: u8) -> Option<u8> {
        self.bits = self.bits << 6 | u32::from(digit);
        self.count += 6;
        self.count = self.count.checked_sub(8)?;
        Some((self.bits >> self.count) as u8)
    }
}

/// The value of each byte in an alphabet of 64; 64 for any other.
pub(super) const fn digit_table(alphabet: &[u8; 64]) -> [u8; 256] {
    let (mut table, mut digit) = ([64; 256], 0);
    while digit < 64 {
        table[alphabet[digit] as usize] = digit as u8;
        digit += 1;
    }
    table
}

static BASE64: [u8; 256] = digit_table(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/");

#[derive(Default)]
pub(super) struct Base64(Sextets);

impl Decode for Base64 {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        for &byte in input {
            match BASE64[usize::from(byte)] {
                // Encoded pieces may be joined, each with its padding.
                64 if byte == b'=' => self.0 = Sextets::default(),
                64 => {}
                digit => output.extend(self.0.push(digit)),
            }
        }
        None
    }
}

/// `=41` in quoted-printable text, or `%41` in a URI.
pub(super) struct Escaped {
    escape: u8,
    /// The escape that is open, and what has followed it.
    open: Vec<u8>,
}

impl Escaped {
    /// The most white space between an `=` and the line end that it joins.
    const MAX_PADDING: usize = 1000;

    pub fn by(escape: u8) -> Self {
        Self { escape, open: Vec::new() }
    }
}

impl Decode for Escaped {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        for &byte in input {
            let is_blank = |open: &[u8]| open.last().is_some_and(|last| !last.is_ascii_hexdigit());
            match (&self.open[..], hex_digit(byte)) {
                ([], _) if byte != self.escape => output.push(byte),
                ([], _) | ([_], Some(_)) => self.open.push(byte),
                (&[_, high], Some(low)) if high.is_ascii_hexdigit() => {
                    output.extend(hex_digit(high).map(|high| high << 4 | low));
                    self.open.clear();
                }
                (open, _) if byte == b'\n' && is_blank(open) => self.open.clear(),
                (open, _) if b" \t\r".contains(&byte) && is_blank(open) && open.len() < Self::MAX_PADDING => {
                    self.open.push(byte);
                }
                _ => {
                    output.append(&mut self.open);
                    if byte == self.escape { self.open.push(byte) } else { output.push(byte) }
                }
            }
        }
        None
    }

    fn finish(&mut self, output: &mut Vec<u8>) {
        output.append(&mut self.open);
    }
}

/// Pairs of hexadecimal digits.
#[derive(Default)]
pub(super) struct Hex(Option<u8>);

impl Decode for Hex {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        for digit in input.iter().copied().filter_map(hex_digit) {
            match self.0.take() {
                Some(high) => output.push(high << 4 | digit),
                None => self.0 = Some(digit),
            }
        }
        None
    }

    fn finish(&mut self, output: &mut Vec<u8>) {
        output.extend(self.0.take().map(|high| high << 4));
    }
}

/// Passes bytes on until one ends them.
pub(super) struct Until<F>(pub F);

impl<F: Fn(u8) -> bool> Decode for Until<F> {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        let end = input.iter().position(|&byte| self.0(byte));
        output.extend_from_slice(&input[..end.unwrap_or(input.len())]);
        end
    }
}

/// All that `decoder` makes of `input`.
pub(super) fn decode_all(mut decoder: impl Decode, input: &[u8]) -> Vec<u8> {
    let mut output = Vec::new();
    decoder.decode(input, &mut output);
    decoder.finish(&mut output);
    output
}
