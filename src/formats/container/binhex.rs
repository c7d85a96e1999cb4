//! BinHex 4: a Macintosh file's two forks, run-length coded and written as text.

use std::io::BufRead;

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
    let mut bytes = decoded(input, BinHex::default());
    let mut bytes = Ahead::new(&mut bytes);
    let [name_length] = bytes.array()?;
    let (name, header) = (bytes.field(name_length.into())?, bytes.array::<19>()?);
    for (name, size) in [(name, be(&header, 11, 4)), ("<resource fork>".into(), be(&header, 15, 4))] {
        bytes.skip(CHECKSUM)?;
        if size > 0 {
            bytes.visit(visitor, &Member { size: Some(size), ..Member::named(name) }, size)?;
        }
    }
    Ok(())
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
