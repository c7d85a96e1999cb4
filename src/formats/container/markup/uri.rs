//! `data:` URIs, as a browser reads them.

use std::io::{self, BufRead};

use crate::formats::container::ahead::Ahead;
use crate::formats::container::encodings::{Base64, Escaped, Until};
use crate::formats::container::pieces::{Decode, decoded};
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::Kind;

/// How long a media type may be in prose, where it has to look like one.
const MAX_BARE_TYPE: usize = 512;

/// What a URI stands in, which decides where it ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Context {
    Quoted(u8),
    /// As in CSS and Markdown.
    Parentheses,
    /// An attribute without quotes.
    Value,
    Prose,
}

/// Browsers drop these anywhere in a URL.
fn is_dropped(byte: u8) -> bool {
    matches!(byte, b'\t' | b'\n' | b'\r')
}

impl Context {
    /// The context of the URI whose scheme `before` ends with, if it does. The colon is not included.
    pub fn of(before: &[u8]) -> Option<Self> {
        let mut earlier = before.iter().rev().copied().filter(|&byte| !is_dropped(byte));
        if !b"atad".iter().all(|letter| earlier.next().is_some_and(|byte| byte.eq_ignore_ascii_case(letter)))
        {
            return None;
        }
        Some(match earlier.find(|&byte| byte > b' ') {
            Some(quote @ (b'"' | b'\'' | b'`')) => Self::Quoted(quote),
            Some(b'(') => Self::Parentheses,
            Some(b'=') => Self::Value,
            _ => Self::Prose,
        })
    }

    fn ends_at(self, byte: u8) -> bool {
        match self {
            Self::Quoted(quote) => byte == quote,
            Self::Parentheses => byte == b')',
            Self::Value => b" \"'>".contains(&byte),
            Self::Prose => b" \"'<>)".contains(&byte),
        }
    }
}

/// Reads the URI whose colon has just been passed, and says whether it is one.
pub(super) fn visit(
    input: &mut Ahead<'_>,
    context: Context,
    number: u64,
    visitor: &mut dyn Visitor,
) -> Result<bool, Fault> {
    if !matches!(context, Context::Quoted(_)) && !has_media_type(input.peek(MAX_BARE_TYPE)?, context) {
        return Ok(false);
    }
    let Some(is_base64) = read_media_type(input, context)? else { return Ok(false) };
    // These cannot be in base64, whatever stands around it. `#` starts the fragment.
    let ends = |byte| {
        if is_base64 {
            b"\"'`<>)#".contains(&byte) || byte == b' ' && context.ends_at(byte)
        } else {
            context.ends_at(byte)
        }
    };
    let mut text = decoded(decoded(decoded(input, Until(ends)), WithoutDropped), Escaped::by(b'%'));
    if text.fill_buf()?.is_empty() {
        return Ok(false);
    }
    let member = Member { kind: Kind::Markup, ..Member::encoded(format!("<data URI {number}>")) };
    if is_base64 {
        visitor.member(&member, &mut decoded(&mut text, Base64::default()))?;
    } else {
        visitor.member(&member, &mut text)?;
    }
    Ok(true)
}

/// Tells a URI from a key of a script's object, as in `f(data: 1, other: 2)`.
fn has_media_type(text: &[u8], context: Context) -> bool {
    let text = &text[..text.len().min(MAX_BARE_TYPE)];
    let length = text
        .iter()
        .take_while(|&&byte| byte.is_ascii_alphanumeric() || b"/;=+-._ \\\t\r\n".contains(&byte))
        .count();
    let (media_type, is_whole) =
        (text[..length].trim_ascii(), length == MAX_BARE_TYPE || text[length..].starts_with(b","));
    let is_type = !text.starts_with(b" ")
        && media_type.first().is_some_and(u8::is_ascii_alphabetic)
        && media_type.contains(&b'/');
    is_whole && (is_type || media_type.contains(&b';') || media_type.is_empty() && context != Context::Prose)
}

/// Reads through the comma, and says whether base64 follows. Gives nothing if the URI ends first.
fn read_media_type(input: &mut Ahead<'_>, context: Context) -> io::Result<Option<bool>> {
    let mut last = [0; 7];
    loop {
        let bytes = input.fill_buf()?;
        let end = bytes.iter().position(|&byte| byte == b',' || byte != b' ' && context.ends_at(byte));
        let (length, stop) = (end.unwrap_or(bytes.len()), end.map(|at| bytes[at]));
        for byte in bytes[..length].iter().filter(|&&byte| byte > b' ') {
            last.copy_within(1.., 0);
            last[6] = byte.to_ascii_lowercase();
        }
        input.consume(length + usize::from(stop == Some(b',')));
        if stop.is_some() || length == 0 {
            return Ok((stop == Some(b',')).then_some(last == *b";base64"));
        }
    }
}

struct WithoutDropped;

impl Decode for WithoutDropped {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        let mut start = 0;
        for end in memchr::memchr3_iter(b'\t', b'\n', b'\r', input).chain([input.len()]) {
            output.extend_from_slice(&input[start..end]);
            start = end + 1;
        }
        None
    }
}
