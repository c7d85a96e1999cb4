//! `multipart/form-data`. Unlike mail, its parts are binary, and end only at the next boundary.

use std::io::{self, BufRead, Read};

use memchr::memmem::Finder;

use super::parameters::parameter;
use crate::formats::container::ahead::Ahead;
use crate::formats::container::encodings::{Base64, Escaped, decode_all};
use crate::formats::container::pieces::{decoded, pieces};
use crate::formats::container::{Fault, Member, Visited, Visitor};

/// The most that the header of a part may take, and the rest of a boundary's line.
const MAX_HEADER: usize = 16 << 10;
/// A longer header is scanned as a member too.
const USUAL_HEADER: usize = 1024;
const MAX_PADDING: usize = 256;

/// Reads a form that came without its request. Its first line is the boundary.
pub fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    let head = input.peek(MAX_PADDING)?;
    let line = head.split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii_end();
    let boundary = line.get(2..).unwrap_or_default().to_vec();
    split(&mut input, visitor, &boundary, &Member::encoded(""))
}

/// Hands over each part, and whatever comes before the first or after the last. They are like `model`.
pub fn split(
    input: &mut Ahead<'_>,
    visitor: &mut dyn Visitor,
    boundary: &[u8],
    model: &Member,
) -> Result<(), Fault> {
    // A boundary has a line break before it, apart from the first.
    let mut input = b"\n".chain(input);
    let mut input = Ahead::new(&mut input);
    let with_crlf = [b"\r\n--", boundary].concat();
    let (mut delimiter, mut is_first) = (Finder::new(&with_crlf[1..]), true);
    let named = |name: &[u8]| Member { name: name.to_vec(), ..model.clone() };
    let (mut name, mut encoding) = (b"<preamble>".to_vec(), Vec::new());
    if next_boundary(input.peek(with_crlf.len() + MAX_PADDING)?, &delimiter) != Some(0) {
        input.consume(1);
    }
    loop {
        if visit_part(&mut input, visitor, &delimiter, &named(&name), &encoding)? == Visited::Part {
            return Err(Fault::Stop);
        }
        if input.is_at_end()? {
            return Ok(());
        }
        input.skip(delimiter.needle().len() as u64)?;
        let is_last = input.peek(2)?.starts_with(b"--");
        let header = if is_last { input.field(2).map(|_| Vec::new())? } else { read_header(&mut input)? };
        // The first boundary's line says how lines end. A file may then hold the other kind.
        if std::mem::take(&mut is_first)
            && header.split(|&byte| byte == b'\n').next().is_some_and(|line| line.ends_with(b"\r"))
        {
            delimiter = Finder::new(&with_crlf);
        }
        if header.len() > USUAL_HEADER {
            visitor.member(&named(b"<part header>"), &mut &header[..])?;
        }
        encoding = field(&header, b"content-transfer-encoding").to_ascii_lowercase();
        name =
            if is_last { b"<epilogue>".to_vec() } else { part_name(field(&header, b"content-disposition")) };
    }
}

/// Hands over the bytes before the next boundary, unless they are only a line break.
fn visit_part(
    input: &mut Ahead<'_>,
    visitor: &mut dyn Visitor,
    delimiter: &Finder<'_>,
    member: &Member,
    encoding: &[u8],
) -> Result<Visited, Fault> {
    let window = 2 * (delimiter.needle().len() + MAX_PADDING);
    let mut content = pieces(|output| {
        let bytes = input.peek(window)?;
        let (found, is_last) = (next_boundary(bytes, delimiter), bytes.len() < window);
        // A boundary near the end of what has come may yet turn out to be the start of a longer line.
        let undecided = if is_last { bytes.len() } else { bytes.len() - window / 2 };
        let end = found.filter(|&at| at <= undecided);
        let count = end.unwrap_or(undecided);
        output.extend_from_slice(&bytes[..count]);
        input.consume(count);
        Ok(end.is_none() && !is_last)
    });
    let mut content = Ahead::new(&mut content);
    if matches!(content.peek(3)?, b"" | b"\r" | b"\n" | b"\r\n") {
        return Ok(Visited::Whole);
    }
    match encoding {
        b"base64" => visitor.member(member, &mut decoded(content, Base64::default())),
        b"quoted-printable" => visitor.member(member, &mut decoded(content, Escaped::by(b'='))),
        _ => visitor.member(member, &mut content),
    }
}

/// Where the line break before the first boundary is. Content may have lines that only start like one.
fn next_boundary(bytes: &[u8], delimiter: &Finder<'_>) -> Option<usize> {
    delimiter.find_iter(bytes).find(|at| {
        let rest = &bytes[at + delimiter.needle().len()..];
        let rest = rest.strip_prefix(b"--").unwrap_or(rest);
        let padding = rest.iter().take(MAX_PADDING / 2).take_while(|byte| b" \t\r".contains(byte)).count();
        rest.get(padding).is_none_or(|&byte| byte == b'\n')
    })
}

/// Reads the rest of a boundary's line, and the header up to its blank line.
fn read_header(input: &mut Ahead<'_>) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    input.take(MAX_PADDING as u64).read_until(b'\n', &mut header)?;
    loop {
        let start = header.len();
        input.take((MAX_HEADER - start) as u64).read_until(b'\n', &mut header)?;
        if header.len() == MAX_HEADER {
            return Err(Fault::Unsupported("a form part with a header over 16 KiB".into()).into());
        } else if header[start..].trim_ascii().is_empty() {
            return Ok(header);
        }
    }
}

fn field<'a>(header: &'a [u8], name: &[u8]) -> &'a [u8] {
    let value = |line: &'a [u8]| {
        let (found, rest) = line.split_at(memchr::memchr(b':', line)?);
        found.trim_ascii().eq_ignore_ascii_case(name).then(|| rest[1..].trim_ascii())
    };
    header.split(|&byte| byte == b'\n').find_map(value).unwrap_or_default()
}

/// The file's name, or else the form field's in angle brackets.
fn part_name(disposition: &[u8]) -> Vec<u8> {
    let extended = parameter(disposition, b"filename*").and_then(|value| {
        value.splitn(3, |&byte| byte == b'\'').nth(2).map(|name| decode_all(Escaped::by(b'%'), name))
    });
    let field_name = || [b"<", &parameter(disposition, b"name").unwrap_or(b"part".into())[..], b">"].concat();
    extended.or_else(|| parameter(disposition, b"filename")).unwrap_or_else(field_name)
}
