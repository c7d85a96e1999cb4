//! The objects embedded in RTF.

use std::io::{self, BufRead, Read};

use memchr::memmem::Finder;

use super::ahead::Ahead;
use super::encodings::Hex;
use super::pieces::{Decode, pieces};
use super::{Fault, Member, Visitor};
use crate::object::Kind;
use crate::object::fields::in_radix;

/// Longer than any control word with its number.
const CONTROL_WORD: usize = 256;
const PIECE: usize = 16 << 10;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, start, mut count) = (Ahead::new(input), Finder::new(b"\\objdata"), 0);
    while input.skip_to(&start)? {
        control(&mut input)?;
        count += 1;
        let mut data =
            ObjectData { input: &mut input, hex: Hex::default(), depth: 0, ignored_from: None, raw: 0 };
        let member = Member { kind: Kind::Ole1, ..Member::encoded(format!("<object {count}>")) };
        visitor.member(&member, &mut pieces(|output| data.next(output)))?;
    }
    Ok(())
}

/// Reads a control word or symbol, and gives its name and number.
fn control(input: &mut Ahead<'_>) -> io::Result<(Vec<u8>, u64)> {
    let bytes = input.peek(CONTROL_WORD)?;
    let bytes = bytes.get(1..bytes.len().min(CONTROL_WORD)).unwrap_or_default();
    let letters = bytes.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
    let (name, number, length) = if letters == 0 {
        let length = if bytes.starts_with(b"'") { 3 } else { 1 }.min(bytes.len());
        (&bytes[..length.min(1)], 0, length)
    } else {
        let first_digit = letters + usize::from(bytes.get(letters) == Some(&b'-'));
        let end = first_digit + bytes[first_digit..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let number = in_radix(&bytes[letters..end], 10).unwrap_or(0);
        (&bytes[..letters], number, end + usize::from(bytes.get(end) == Some(&b' ')))
    };
    let name = name.to_vec();
    input.consume(1 + length);
    Ok((name, number))
}

/// Hexadecimal digits to the end of the group, among which anything may be strewn to hide them.
struct ObjectData<'a, 'i> {
    input: &'a mut Ahead<'i>,
    hex: Hex,
    depth: u64,
    /// The depth of the `{\* ...}` group that is being passed over.
    ignored_from: Option<u64>,
    /// How many bytes of a `\bin` are still to come.
    raw: u64,
}

impl ObjectData<'_, '_> {
    fn next(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        let bytes = self.input.fill_buf()?;
        let bytes = &bytes[..bytes.len().min(PIECE)];
        match bytes.first() {
            None => return Err(io::ErrorKind::UnexpectedEof.into()),
            Some(_) if self.raw > 0 => {
                self.raw -= self.input.take(self.raw.min(PIECE as u64)).read_to_end(output)? as u64;
                output.retain(|_| self.ignored_from.is_none());
            }
            Some(b'{') => {
                self.input.consume(1);
                self.depth += 1;
            }
            Some(b'}') => {
                self.input.consume(1);
                self.ignored_from.take_if(|depth| *depth == self.depth);
                let Some(depth) = self.depth.checked_sub(1) else { return Ok(false) };
                self.depth = depth;
            }
            Some(b'\\') => match control(self.input)? {
                (name, length) if name == b"bin" => self.raw = length,
                (name, _) if name == b"*" && self.depth > 0 => {
                    self.ignored_from = self.ignored_from.or(Some(self.depth));
                }
                // Another object may start inside what is passed over.
                (name, _) if name == b"objdata" => self.ignored_from = None,
                _ => {}
            },
            Some(_) => {
                let length = memchr::memchr3(b'{', b'}', b'\\', bytes).unwrap_or(bytes.len());
                if self.ignored_from.is_none() {
                    self.hex.decode(&bytes[..length], output);
                }
                self.input.consume(length);
            }
        }
        Ok(true)
    }
}
