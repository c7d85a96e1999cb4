//! The elements in which documents that are saved as XML keep their files, in base64.

use std::io::{self, BufRead};

use memchr::memmem::{self, Finder};

use crate::formats::container::ahead::Ahead;
use crate::formats::container::encodings::{Base64, inflated};
use crate::formats::container::pieces::{Decode, pieces};
use crate::formats::container::{Fault, Member, Visitor};

/// Word and Excel 2003, Flat OPC, flat OpenDocument, Word's fields, Hancom's HWPML, and Adobe's XDP.
const BINARY: [&[u8]; 6] = [b"binData", b"binaryData", b"binary-data", b"fldData", b"BINDATA", b"chunk"];
/// How much of a start tag is kept.
const MAX_TAG: usize = 4 << 10;
/// How long a name may be, with its prefix.
const MAX_NAME: usize = 64;
const PIECE: usize = 16 << 10;

/// Where the name starts, if `before` ends inside the name of a start tag.
pub(super) fn name_start(before: &[u8]) -> Option<usize> {
    let start = before.len() - 1 - before.iter().rev().take(MAX_NAME).position(|&byte| !is_in_name(byte))?;
    (before[start] == b'<').then_some(start + 1)
}

/// The value of an attribute in `tag`, whatever its prefix.
pub fn attribute<'a>(tag: &'a [u8], name: &str) -> Option<&'a [u8]> {
    memmem::find_iter(tag, name.as_bytes()).find_map(|at| {
        tag[..at].last().filter(|&&byte| byte == b':' || byte.is_ascii_whitespace())?;
        let (&quote, value) =
            tag[at + name.len()..].trim_ascii_start().strip_prefix(b"=")?.trim_ascii_start().split_first()?;
        Some(&value[..memchr::memchr(quote, value)?])
    })
}

/// A start tag, without its angle brackets.
pub(super) struct Tag(pub Vec<u8>);

impl Tag {
    /// Reads on from the start of the name, if the name is one of `wanted` or holds a file.
    pub fn read(input: &mut Ahead<'_>, is_wanted: impl Fn(&[u8]) -> bool) -> io::Result<Option<Self>> {
        let head = input.peek(MAX_TAG)?;
        let head = &head[..head.len().min(MAX_TAG)];
        let name = local_name(head);
        if !BINARY.contains(&name) && !is_wanted(name) {
            let length = name_length(head);
            input.consume(length);
            return Ok(None);
        }
        let (mut text, mut quote) = (Vec::new(), None);
        // The next tag ends this one, so that an open quote cannot hide it.
        while let Some(&byte) = input.fill_buf()?.first().filter(|&&byte| byte != b'<') {
            input.consume(1);
            match byte {
                b'>' if quote.is_none() => break,
                b'"' | b'\'' if quote.is_none() => quote = Some(byte),
                _ if quote == Some(byte) => quote = None,
                _ => {}
            }
            if text.len() < MAX_TAG {
                text.push(byte);
            }
        }
        Ok(Some(Self(text)))
    }

    pub fn holds_file(&self) -> bool {
        BINARY.contains(&local_name(&self.0))
    }

    /// Hands over the content that follows, and says whether there is any.
    pub fn visit(
        &self,
        input: &mut Ahead<'_>,
        number: u64,
        visitor: &mut dyn Visitor,
    ) -> Result<bool, Fault> {
        let mut content = text_decoded(input);
        if self.0.ends_with(b"/") || content.fill_buf()?.is_empty() {
            return Ok(false);
        }
        let name = attribute(&self.0, "name")
            .map_or_else(|| format!("<binary data {number}>").into(), <[u8]>::to_vec);
        if attribute(&self.0, "Compress") == Some(b"true") {
            visitor.member(&Member::named(name), &mut inflated(content))?;
        } else {
            visitor.member(&Member::encoded(name), &mut content)?;
        }
        Ok(true)
    }
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b':' | b'-' | b'_' | b'.' | 0x80..)
}

fn name_length(tag: &[u8]) -> usize {
    tag.iter().take_while(|&&byte| is_in_name(byte)).count()
}

fn local_name(tag: &[u8]) -> &[u8] {
    tag[..name_length(tag)].rsplit(|&byte| byte == b':').next().unwrap_or_default()
}

/// The base64 up to the next tag. Comments and CDATA marks may interrupt it.
fn text_decoded(input: &mut Ahead<'_>) -> impl BufRead {
    const CDATA: &[u8] = b"<![CDATA[";
    let mut base64 = Base64::default();
    pieces(move |output| {
        let bytes = input.peek(CDATA.len())?;
        let (end, length) = match bytes {
            _ if bytes.starts_with(CDATA) => (None, CDATA.len()),
            [b'<', b'!', b'-', b'-', ..] => (Some("-->"), 4),
            [b'<', b'?', ..] => (Some("?>"), 2),
            [] | [b'<', ..] => return Ok(false),
            _ => {
                let text = &bytes[..bytes.len().min(PIECE)];
                let text = &text[..memchr::memchr(b'<', text).unwrap_or(text.len())];
                base64.decode(text, output);
                (None, text.len())
            }
        };
        input.consume(length);
        end.map_or(Ok(true), |end| input.skip_to(&Finder::new(end)))
    })
}
