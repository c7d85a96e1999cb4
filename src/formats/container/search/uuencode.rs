//! A uuencoded or yEnc-encoded file in a message, a script or anything else.

use std::io::{BufRead, Read};

use super::around::Around;
use crate::formats::container::encodings::Sextets;
use crate::formats::container::pieces::{Decode, decoded, pieces};
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::in_radix;

/// How much of `begin` comes before the anchor.
const BEFORE_ANCHOR: usize = b"beg".len();
const MAX_LINE: usize = 512;

/// Where the `begin` line starts, if an encoded line follows it.
pub fn start(around: &Around<'_>) -> Option<usize> {
    let start = around.at.checked_sub(BEFORE_ANCHOR).filter(|&start| around.starts_line(start))?;
    let text = &around.bytes[start..around.bytes.len().min(start + MAX_LINE)];
    let mut lines = text.split(|&byte| byte == b'\n');
    name(lines.next().filter(|_| text.starts_with(b"begin "))?)?;
    is_encoded(lines.map(<[u8]>::trim_ascii_end).find(|line| !line.is_empty())?).then_some(start)
}

/// The name in a `begin` line.
pub fn name(line: &[u8]) -> Option<&[u8]> {
    let mut words = line.trim_ascii_end().splitn(3, |&byte| byte == b' ').skip(1);
    in_radix(words.next()?, 8).and(words.next())
}

/// A line has its length, and then digits from space to backtick. A last line has the length 0.
fn is_encoded(line: &[u8]) -> bool {
    let [length @ b'!'..b'`', digits @ ..] = line else { return false };
    // Some programs add a checksum.
    digits.iter().take((4 * usize::from(length - b' ')).div_ceil(3)).all(|byte| (b' '..=b'`').contains(byte))
}

pub fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut line = Vec::new();
    input.take(MAX_LINE as u64).read_until(b'\n', &mut line)?;
    let member = Member::encoded(name(&line).unwrap_or_default());
    let mut content = pieces(|output| {
        let text = input.fill_buf()?;
        let text = &text[..text.len().min(MAX_LINE)];
        let length = memchr::memchr(b'\n', text).map_or(text.len(), |end| end + 1);
        let line = text[..length].trim_ascii_end();
        // Some gateways put a blank line after each.
        if length == 0 || !line.is_empty() && !is_encoded(line) {
            return Ok(false);
        }
        // Spaces at the end of a line may have been lost on the way.
        let mut values = line.iter().chain(std::iter::repeat(&b' ')).map(|byte| byte.wrapping_sub(b' ') & 63);
        let (count, mut sextets) = (values.next().unwrap_or(0), Sextets::default());
        output.extend(values.filter_map(|value| sextets.push(value)).take(count.into()));
        input.consume(length);
        Ok(true)
    });
    visitor.member(&member, &mut content).map(drop)
}

/// Where the `=ybegin` line starts.
pub fn start_of_yenc(around: &Around<'_>) -> Option<usize> {
    let is_begin = around.starts_line(around.at) && around.after().starts_with(b"=ybegin ");
    let line = &around.after()[..around.after().len().min(MAX_LINE)];
    (is_begin && yenc_name(&line[..memchr::memchr(b'\n', line)?]).is_some()).then_some(around.at)
}

fn yenc_name(line: &[u8]) -> Option<&[u8]> {
    memchr::memmem::find(line, b" name=").map(|at| line[at + b" name=".len()..].trim_ascii())
}

pub fn unpack_yenc(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut line = Vec::new();
    input.take(MAX_LINE as u64).read_until(b'\n', &mut line)?;
    if input.fill_buf()?.starts_with(b"=ypart ") {
        input.skip_until(b'\n')?;
    }
    let member = Member::encoded(yenc_name(&line).unwrap_or_default());
    visitor.member(&member, &mut decoded(input, YEnc { is_escaped: false })).map(drop)
}

/// Each byte is shifted by 42, and after `=` by 64 more. `=y` ends the data.
struct YEnc {
    is_escaped: bool,
}

impl Decode for YEnc {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        for (at, &byte) in input.iter().enumerate() {
            match (std::mem::take(&mut self.is_escaped), byte) {
                (true, b'y') => return Some(at),
                (true, _) => output.push(byte.wrapping_sub(42 + 64)),
                (false, b'=') => self.is_escaped = true,
                (false, b'\r' | b'\n') => {}
                (false, _) => output.push(byte.wrapping_sub(42)),
            }
        }
        None
    }
}
