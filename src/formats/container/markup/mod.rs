//! Files written out inside HTML, SVG and XML: `data:` URIs, and the binary elements of office documents.

mod element;
mod references;
#[cfg(test)]
mod tests;
mod uri;

use std::io::BufRead;
use std::sync::LazyLock;

use memchr::memmem;
use regex_automata::util::prefilter::Prefilter;
use regex_automata::{MatchKind, Span};

use self::element::Tag;
pub(super) use self::element::attribute;
use self::references::References;
use self::uri::Context;
use super::ahead::Ahead;
use super::encodings::Utf16;
use super::find::skip_until;
use super::pieces::decoded;
use super::{Fault, Visitor};

/// How far before a needle the scheme or the tag that it ends may start.
const LOOKBEHIND: usize = 256;
/// How many first bytes tell what kind of document it is.
const HEAD: usize = 1024;
/// The ends of `data:`, which may have line breaks in it, and of the names of the elements that matter.
const NEEDLES: [&str; 18] = [
    "ta:", "tA:", "Ta:", "TA:", "\na:", "\ra:", "\ta:", "\nA:", "\rA:", "\tA:", "\n:", "\r:", "\t:", "Data",
    "DATA", "-data", "chunk", "onMethod",
];

enum Candidate {
    Uri(Context),
    Element,
}

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    let wide = match input.peek(2)? {
        [b'<', 0, ..] => Some(Utf16::little_endian()),
        [0, b'<', ..] => Utf16::by_mark(b"\xfe\xff"),
        head => Utf16::by_mark(head),
    };
    match wide {
        Some(decoder) => read(&mut decoded(decoded(input, decoder), References::default()), visitor),
        None => read(&mut decoded(input, References::default()), visitor),
    }
}

fn read(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, mut uris, mut elements) = (Ahead::new(input), 0, 0);
    let head = input.peek(HEAD)?;
    let head = &head[..head.len().min(HEAD)];
    // OpenDocument, HWPX and EPUB list their encrypted members in a manifest.
    let is_manifest = ["xmlns:manifest:", "/2001/manifest", "xmlns:container"]
        .iter()
        .any(|name| memmem::find(head, name.as_bytes()).is_some());
    while let Some(candidate) = skip_until(&mut input, LOOKBEHIND, find)? {
        if let Candidate::Uri(context) = candidate {
            uris += u64::from(uri::visit(&mut input, context, uris + 1, visitor)?);
            continue;
        }
        let says_encrypted =
            |name: &[u8]| is_manifest && matches!(name, b"encryption-data" | b"EncryptionMethod");
        match Tag::read(&mut input, says_encrypted)? {
            Some(tag) if tag.holds_file() => {
                elements += u64::from(tag.visit(&mut input, elements + 1, visitor)?)
            }
            // The other algorithms only obfuscate the first bytes of fonts.
            Some(Tag(text))
                if attribute(&text, "Algorithm")
                    .is_none_or(|name| memmem::find(name, b"xmlenc").is_some()) =>
            {
                visitor.problem(Fault::Encrypted);
            }
            _ => {}
        }
    }
    Ok(())
}

/// The first URI, from behind its colon, or the first tag that may matter, from the start of its name.
fn find(bytes: &[u8]) -> Option<(usize, Candidate)> {
    static SEARCH: LazyLock<Prefilter> =
        LazyLock::new(|| Prefilter::new(MatchKind::LeftmostFirst, &NEEDLES).expect("no needle is empty"));
    let mut start = 0;
    loop {
        let needle = SEARCH.find(bytes, Span { start, end: bytes.len() })?;
        let from = needle.end.saturating_sub(LOOKBEHIND);
        let found = match &bytes[from..needle.end] {
            [before @ .., b':'] => Context::of(before).map(|context| (needle.end, Candidate::Uri(context))),
            before => element::name_start(before).map(|name| (from + name, Candidate::Element)),
        };
        if found.is_some() {
            return found;
        }
        start = needle.start + 1;
    }
}
