//! Files written out inside text: `data:` URIs and uuencoded blocks.

use std::io::{self, BufRead};

use super::ahead::Ahead;
use super::encodings::{Base64, Escaped, Sextets, Until};
use super::pieces::{Decode, decoded, pieces};
use super::{Fault, Member, Visitor};
use crate::object::fields::in_radix;

/// How long the start of either may be: a media type with its parameters, or a line with a name.
const OPENING: usize = 512;
/// How many bytes tell a candidate.
const CUE: usize = 8;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, mut count) = (Ahead::new(input), 0);
    uuencoded(&mut input, visitor)?;
    while let Some(before) = skip_to_cue(&mut input)? {
        if before == b'\n' && uuencoded(&mut input, visitor)? {
            continue;
        }
        let opening = input.peek(OPENING)?;
        let Some((length, is_base64)) = uri_opening(&opening[..opening.len().min(OPENING)]) else { continue };
        input.consume(length);
        count += 1;
        let is_quoted = matches!(before, b'"' | b'\'');
        let ends = |byte: u8| match is_quoted {
            true => byte == before,
            false => b"\"')<>".contains(&byte) || byte == b' ',
        };
        let mut text = decoded(decoded(&mut input, Until(ends)), Escaped::by(b'%'));
        let member = Member::encoded(format!("<data URI {count}>"));
        match is_base64 {
            true => visitor.member(&member, &mut decoded(&mut text, Base64::default()))?,
            false => visitor.member(&member, &mut text)?,
        };
    }
    Ok(())
}

/// Skips to the next `data:` or `begin` that could open a file, and gives the byte before it.
fn skip_to_cue(input: &mut Ahead<'_>) -> io::Result<Option<u8>> {
    loop {
        let bytes = input.peek(2 * CUE)?;
        let found = memchr::memchr2_iter(b':', b'\n', bytes).find_map(|at| match bytes[at] {
            b'\n' => bytes[at + 1..].starts_with(b"begin").then_some(at),
            _ => at.checked_sub(5).filter(|&start| bytes[start + 1..at].eq_ignore_ascii_case(b"data")),
        });
        let (before, length) = (found.map(|at| bytes[at]), bytes.len());
        input.consume(found.map_or(length.saturating_sub(CUE), |at| at + 1));
        if before.is_some() || length < 2 * CUE {
            return Ok(before);
        }
    }
}

/// The length of `data:type/subtype;base64,` and whether it says base64.
fn uri_opening(bytes: &[u8]) -> Option<(usize, bool)> {
    let comma = memchr::memchr(b',', bytes)?;
    let media_type = bytes[..comma].to_ascii_lowercase();
    let media_type = media_type.strip_prefix(b"data:")?;
    let is_base64 = media_type.ends_with(b"base64");
    let is_plausible = |byte: &u8| byte.is_ascii_alphanumeric() || b"/;=+-._ ".contains(byte);
    let is_type = media_type.first().is_none_or(u8::is_ascii_alphabetic) && media_type.contains(&b'/');
    (media_type.iter().all(is_plausible) && (is_base64 || is_type)).then_some((comma + 1, is_base64))
}

/// Reads a block that starts here, and says whether one does.
fn uuencoded(input: &mut Ahead<'_>, visitor: &mut dyn Visitor) -> Result<bool, Fault> {
    let opening = input.peek(OPENING)?;
    let opening = &opening[..opening.len().min(OPENING)];
    let Some(end) = memchr::memchr(b'\n', opening).filter(|_| opening.starts_with(b"begin")) else {
        return Ok(false);
    };
    let words: Vec<_> = opening[..end].trim_ascii_end().splitn(3, |&byte| byte == b' ').collect();
    let (is_base64, name) = match words[..] {
        [b"begin", mode, name] if in_radix(mode, 8).is_some() => (false, name.to_vec()),
        [b"begin-base64", mode, name] if in_radix(mode, 8).is_some() => (true, name.to_vec()),
        _ => return Ok(false),
    };
    input.consume(end);
    let (mut line, mut base64) = (Vec::new(), Base64::default());
    // Each line's end is left unread until the next is wanted, so that a block that follows is found.
    let mut content = pieces(|output| {
        if input.peek(CUE)?.starts_with(b"\nbegin") || input.is_at_end()? {
            return Ok(false);
        }
        input.consume(1);
        line.clear();
        let text = input.peek(OPENING)?;
        let text = &text[..text.len().min(OPENING)];
        line.extend_from_slice(&text[..memchr::memchr(b'\n', text).unwrap_or(text.len())]);
        input.consume(line.len());
        match line.trim_ascii_end() {
            b"`" | b"end" | b"====" => return Ok(false),
            text if is_base64 => drop(base64.decode(text, output)),
            text => decode_line(text, output),
        }
        Ok(true)
    });
    visitor.member(&Member::encoded(name), &mut content)?;
    Ok(true)
}

/// A line starts with its length. Spaces at its end may have been lost on the way.
fn decode_line(line: &[u8], output: &mut Vec<u8>) {
    let value = |byte: u8| byte.wrapping_sub(b' ') & 63;
    let Some((&length, digits)) = line.split_first().filter(|(length, _)| (b' '..b'`').contains(length))
    else {
        return;
    };
    let (mut sextets, digits) = (Sextets::default(), digits.iter().copied().chain(std::iter::repeat(b' ')));
    output.extend(digits.filter_map(|digit| sextets.push(value(digit))).take(value(length).into()));
}
