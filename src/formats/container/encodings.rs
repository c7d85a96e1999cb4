//! The ways to write bytes as text. Like the programs that read them, these skip what does not belong.

use std::io::{self, BufRead, Read};

use super::pieces::{Decode, pieces};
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

impl Base64 {
    pub fn is_digit(byte: u8) -> bool {
        BASE64[usize::from(byte)] < 64
    }

    /// How many digits of the current group of four have come.
    pub fn digits_in_group(&self) -> usize {
        (4 - self.0.count as usize / 2) % 4
    }
}

impl Decode for Base64 {
    fn decode(&mut self, mut input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        output.reserve(input.len());
        loop {
            while let (0, Some((group, rest))) = (self.0.count, input.split_first_chunk::<4>()) {
                let [a, b, c, d] = group.map(|byte| BASE64[usize::from(byte)]);
                if a | b | c | d >= 64 {
                    break;
                }
                output.extend_from_slice(&[a << 2 | b >> 4, b << 4 | c >> 2, c << 6 | d]);
                input = rest;
            }
            let byte = *input.split_off_first()?;
            match BASE64[usize::from(byte)] {
                // Encoded pieces may be joined, each with its padding.
                64 if byte == b'=' => self.0 = Sextets::default(),
                64 => {}
                digit => output.extend(self.0.push(digit)),
            }
        }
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

    /// Whether a line end would now join two lines.
    pub fn is_at_soft_break(&self) -> bool {
        self.open.last().is_some_and(|last| !last.is_ascii_hexdigit())
    }
}

impl Decode for Escaped {
    fn decode(&mut self, mut input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        loop {
            if self.open.is_empty() {
                let plain;
                (plain, input) = input.split_at(memchr::memchr(self.escape, input).unwrap_or(input.len()));
                output.extend_from_slice(plain);
            }
            let byte = *input.split_off_first()?;
            let is_blank = |open: &[u8]| open.last().is_some_and(|last| !last.is_ascii_hexdigit());
            match (&self.open[..], hex_digit(byte)) {
                ([], _) | ([_], Some(_)) => self.open.push(byte),
                (&[_, high], Some(low)) if high.is_ascii_hexdigit() => {
                    output.extend(hex_digit(high).map(|high| high << 4 | low));
                    self.open.clear();
                }
                (open, _) if byte == b'\n' && is_blank(open) => self.open.clear(),
                (open, _) if b" \t\r".contains(&byte) && is_blank(open) && open.len() < Self::MAX_PADDING => {
                    self.open.push(byte);
                }
                (open, _) => {
                    // A carriage return alone may be the line end.
                    if open.ends_with(b"\r") {
                        self.open.clear();
                    }
                    output.append(&mut self.open);
                    if byte == self.escape { self.open.push(byte) } else { output.push(byte) }
                }
            }
        }
    }

    fn finish(&mut self, output: &mut Vec<u8>) {
        output.append(&mut self.open);
    }
}

/// Pairs of hexadecimal digits.
#[derive(Default)]
pub(super) struct Hex(Option<u8>);

impl Hex {
    pub fn is_inside_pair(&self) -> bool {
        self.0.is_some()
    }
}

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

/// UTF-16 on its way to UTF-8.
pub(super) struct Utf16 {
    is_big_endian: bool,
    /// Half a unit, or the first of a pair of surrogates.
    pending: Vec<u8>,
}

impl Utf16 {
    pub fn little_endian() -> Self {
        Self { is_big_endian: false, pending: Vec::new() }
    }

    /// The decoder for text that starts with a byte-order mark. The mark is dropped.
    pub fn by_mark(head: &[u8]) -> Option<Self> {
        let is_big_endian = head.starts_with(b"\xfe\xff");
        (is_big_endian || head.starts_with(b"\xff\xfe"))
            .then_some(Self { is_big_endian, pending: Vec::new() })
    }
}

impl Decode for Utf16 {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        self.pending.extend_from_slice(input);
        let unit = |&pair: &[u8; 2]| {
            if self.is_big_endian { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
        };
        let mut pairs = self.pending.as_chunks().0;
        if let Some((last, earlier)) = pairs.split_last()
            && (0xd800..0xdc00).contains(&unit(last))
        {
            pairs = earlier;
        }
        for decoded in char::decode_utf16(pairs.iter().map(unit)) {
            match decoded.unwrap_or(char::REPLACEMENT_CHARACTER) {
                '\u{feff}' => {}
                other => output.extend_from_slice(other.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        let used = 2 * pairs.len();
        self.pending.drain(..used);
        None
    }
}

/// Raw deflate as documents have it. Their readers ignore a checksum and a missing end, and so their writers
/// get those wrong.
pub(super) fn inflated(input: impl BufRead) -> impl BufRead {
    let (mut input, mut decoder) = (input, flate2::Decompress::new(false));
    pieces(move |output| {
        output.reserve(32 << 10);
        let (bytes, before) = (input.fill_buf()?, decoder.total_in());
        let status = decoder.decompress_vec(bytes, output, flate2::FlushDecompress::None);
        let used = (decoder.total_in() - before) as usize;
        input.consume(used);
        let status = status.map_err(|_| io::Error::other("its deflated data is corrupt"))?;
        Ok(status != flate2::Status::StreamEnd && used + output.len() > 0)
    })
}

/// Whether two bytes are the header of a zlib stream.
pub(super) fn is_zlib(head: &[u8]) -> bool {
    matches!(*head, [method, flags, ..] if method & 0x8f == 8 && flags & 0x20 == 0 && u16::from_be_bytes([method, flags]) % 31 == 0)
}

/// Up to `most` bytes of `input`, and whether they are all of it.
pub(super) fn read_at_most(input: impl Read, most: u64) -> io::Result<(Vec<u8>, bool)> {
    let mut bytes = Vec::new();
    input.take(most.saturating_add(1)).read_to_end(&mut bytes)?;
    let is_all = bytes.len() as u64 <= most;
    Ok((bytes, is_all))
}

/// All that `decoder` makes of `input`.
pub(super) fn decode_all(mut decoder: impl Decode, input: &[u8]) -> Vec<u8> {
    let mut output = Vec::new();
    decoder.decode(input, &mut output);
    decoder.finish(&mut output);
    output
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Decodes `input` whole and byte by byte.
    fn decode<D: Decode>(make: impl Fn() -> D, input: &[u8]) -> Vec<u8> {
        let (mut decoder, mut output) = (make(), Vec::new());
        input.chunks(1).for_each(|byte| _ = decoder.decode(byte, &mut output));
        decoder.finish(&mut output);
        assert_eq!(output, decode_all(make(), input));
        output
    }

    #[test]
    fn text_is_decoded_however_it_is_split() {
        assert_eq!(decode(Base64::default, b"b25l IH\r\nR3bw==IHRocmVl"), b"one two three");
        assert_eq!(decode(|| Escaped::by(b'='), b"a=3d= \r\nb=\rc=zz=4"), b"a=bc=zz=4");
        assert_eq!(decode(Hex::default, b"61 6\n27"), b"abp");
        let wide = Vec::from_iter("\u{feff}a\u{1f600}".encode_utf16().flat_map(u16::to_le_bytes));
        assert_eq!(decode(|| Utf16::by_mark(&wide).unwrap(), &wide), "a\u{1f600}".as_bytes());
    }
}
