//! BinHex 4: a Macintosh file's two forks, run-length coded and written as text.

use std::cell::Cell;
use std::io::{self, BufRead, Read};

use super::ahead::Ahead;
use super::encodings::{Sextets, digit_table};
use super::pieces::{Decode, decoded};
use super::{Fault, Member, Visitor};
use crate::object::fields::be;

static DIGITS: [u8; 256] = digit_table(b"!\"#$%&'()*+,-012345689@ABCDEFGHIJKLMNPQRSTUVXYZ[`abcdefhijklmpqr");
const REPEAT: u8 = 0x90;
const CHECKSUM: u64 = 2;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    input.skip_until(b':')?;
    let checksum = Cell::new(0);
    let mut bytes = Checked { content: decoded(input, BinHex::default()), checksum: &checksum };
    let mut bytes = Ahead::new(&mut bytes);
    let [name_length] = bytes.array()?;
    let (name, header) = (bytes.field(name_length.into())?, bytes.array::<19>()?);
    for (name, size) in [(name, be(&header, 11, 4)), ("<resource fork>".into(), be(&header, 15, 4))] {
        bytes.skip(CHECKSUM)?;
        if size > 0 {
            bytes.visit(visitor, &Member { size: Some(size), ..Member::named(name) }, size)?;
        }
    }
    bytes.skip(CHECKSUM)?;
    if checksum.get() == 0 { Ok(()) } else { Err(Fault::damaged("its checksum is wrong")) }
}

/// Keeps the CRC-16 of what has been consumed. Each part ends with its own, which brings that back to 0.
struct Checked<'a, R> {
    content: R,
    checksum: &'a Cell<u16>,
}

impl<R: BufRead> BufRead for Checked<'_, R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.content.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        // What is consumed has been shown, so there is nothing to read that could fail.
        let bytes = if count == 0 { &[] } else { &self.content.fill_buf().unwrap_or_default()[..count] };
        self.checksum.set(crc16(self.checksum.get(), bytes));
        self.content.consume(count);
    }
}

impl<R: BufRead> Read for Checked<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

/// The CRC with the polynomial 0x1021, a byte at a time.
fn crc16(start: u16, bytes: &[u8]) -> u16 {
    bytes.iter().fold(start, |crc, &byte| {
        let top = (crc >> 8) ^ u16::from(byte);
        let top = top ^ top >> 4;
        crc << 8 ^ top << 12 ^ top << 5 ^ top
    })
}

#[derive(Default)]
struct BinHex {
    sextets: Sextets,
    last: u8,
    count_follows: bool,
}

impl Decode for BinHex {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        let end = memchr::memchr(b':', input);
        let digits = input[..end.unwrap_or(input.len())].iter().map(|&byte| DIGITS[usize::from(byte)]);
        for byte in digits.filter(|&digit| digit < 64).filter_map(|digit| self.sextets.push(digit)) {
            match (std::mem::take(&mut self.count_follows), byte) {
                (false, REPEAT) => self.count_follows = true,
                (true, 1..) => output.extend(std::iter::repeat_n(self.last, usize::from(byte) - 1)),
                (escaped, _) => {
                    self.last = if escaped { REPEAT } else { byte };
                    output.push(self.last);
                }
            }
        }
        end
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, mutations};
    use crate::object::Kind;

    const SAMPLE: &[u8] = include_bytes!("../../../tests/data/streams/text.hqx");

    #[test]
    fn the_data_fork_is_decoded_and_checked() {
        let found = Collected::of(Kind::BinHex, SAMPLE);
        found.assert_holds(&[TEXT]);
        assert_eq!(found.names(), ["text"]);
        let changed =
            [&SAMPLE[..500], if SAMPLE[500] == b'a' { b"b" } else { b"a" }, &SAMPLE[501..]].concat();
        assert_eq!(Collected::of(Kind::BinHex, &changed).faults, [Fault::damaged("its checksum is wrong")]);
        assert_eq!(Collected::of(Kind::BinHex, &SAMPLE[..500]).faults[0], Fault::truncated());
        mutations(SAMPLE, 200, |bytes| drop(Collected::of(Kind::BinHex, bytes)));
    }

    #[test]
    fn runs_are_expanded() {
        // The bytes 41 90 03 90 00 42.
        let mut output = Vec::new();
        assert_eq!(BinHex::default().decode(b"3C!$N!\"#:", &mut output), Some(8));
        assert_eq!(output, b"AAA\x90B");
    }
}
