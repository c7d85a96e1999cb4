//! CMS, also known as PKCS #7: what S/MIME signs, compresses or encrypts.

use std::io::{self, BufRead, Read};

use super::ahead::Ahead;
use super::encodings::inflated;
use super::pieces::pieces;
use super::{Fault, Member, Part, Visitor};
use crate::formats::content::mail::split_field;
use crate::object::Kind;

const OCTET_STRING: u8 = 0x04;
const IDENTIFIER: u8 = 0x06;
const CONSTRUCTED: u8 = 0x20;
const SEQUENCE: u8 = 0x30;
const EXPLICIT: u8 = 0xa0;
/// The arc of the PKCS standards, under which every content type lies.
const PKCS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01";
const PIECE: u64 = 32 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum ContentType {
    Data,
    Signed,
    /// With a digest or a MAC.
    Checked,
    Compressed,
    Encrypted,
    Other,
}

/// Reads BER, where a length may be left open until an end mark.
struct Ber<'a> {
    input: Ahead<'a>,
    offset: u64,
}

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut ber = Ber { input: Ahead::new(input), offset: 0 };
    let mut part = Part::declare(visitor, Member::encoded("<content>"));
    let (outer, tag, length) = match ber.find_content() {
        Ok(Some(found)) => found,
        // Certificates alone, or a signature whose content is elsewhere.
        Ok(None) => {
            part.has_no_content();
            return Ok(());
        }
        Err(fault) => return part.refuse(fault),
    };
    let mut stored = ber.octets(tag, length);
    if outer == ContentType::Compressed {
        part.member.verbatim = false;
        stored.read_exact(&mut [0; 2])?;
        return hand_over(&mut inflated(stored), part);
    }
    hand_over(&mut stored, part)
}

/// S/MIME wraps a MIME entity, and other users of CMS any file.
fn hand_over(content: &mut dyn BufRead, mut part: Part<'_>) -> Result<(), Fault> {
    let mut content = Ahead::new(content);
    if split_field(content.peek(128)?).is_some() {
        part.member.kind = Kind::Mail;
    }
    part.decode(&mut content).map(drop)
}

impl<'a> Ber<'a> {
    /// Goes to the octets that are wrapped. Gives the type of the wrapper, and their tag and length.
    fn find_content(&mut self) -> Result<Option<(ContentType, u8, Option<u64>)>, Fault> {
        let (outer, mut has_content) = self.content_info()?;
        let algorithms = match outer {
            ContentType::Encrypted => return Err(Fault::Encrypted),
            ContentType::Other => return Err(Fault::Unsupported("a type of CMS content".into())),
            ContentType::Data => None,
            ContentType::Signed => Some(0),
            ContentType::Checked | ContentType::Compressed => Some(1),
        };
        if let Some(mut algorithms) = algorithms.filter(|_| has_content) {
            self.expect(SEQUENCE)?;
            // The content is the first sequence that does not name an algorithm.
            while let Some(&tag) =
                self.input.peek(1)?.first().filter(|&&tag| tag != SEQUENCE || algorithms > 0)
            {
                algorithms -= usize::from(tag == SEQUENCE);
                self.skip_element()?;
            }
            let inner;
            (inner, has_content) = self.content_info()?;
            match inner {
                ContentType::Encrypted if has_content => return Err(Fault::Encrypted),
                ContentType::Signed | ContentType::Checked | ContentType::Compressed if has_content => {
                    return Err(Fault::Unsupported("CMS directly inside CMS".into()));
                }
                _ => {}
            }
        }
        if !has_content {
            return Ok(None);
        }
        // Authenticode signs a structure, which is plain bytes.
        let (tag, length) = self.header()?;
        Ok((tag & !CONSTRUCTED == OCTET_STRING).then_some((outer, tag, length)))
    }

    /// Reads a type, and enters its content if it has any.
    fn content_info(&mut self) -> Result<(ContentType, bool), Fault> {
        let end = self.expect(SEQUENCE)?.map(|length| self.offset.saturating_add(length));
        let length = self.expect(IDENTIFIER)?.unwrap_or(0);
        let content_type = match self.input.field(length)?.strip_prefix(PKCS) {
            Some([7, 1]) => ContentType::Data,
            Some([7, 2]) => ContentType::Signed,
            Some([7, 5] | [9, 16, 1, 2]) => ContentType::Checked,
            Some([9, 16, 1, 9]) => ContentType::Compressed,
            Some([7, 3 | 4 | 6] | [9, 16, 1, 23]) => ContentType::Encrypted,
            _ => ContentType::Other,
        };
        self.offset += length;
        let has_content = end != Some(self.offset) && self.input.peek(1)?.starts_with(&[EXPLICIT]);
        if has_content {
            self.header()?;
        }
        Ok((content_type, has_content))
    }

    /// A tag, and its length unless that is left open.
    fn header(&mut self) -> io::Result<(u8, Option<u64>)> {
        let [tag, first] = self.input.array()?;
        self.offset += 2;
        if first <= 0x80 {
            return Ok((tag, (first < 0x80).then_some(first.into())));
        }
        let digits = self.input.field(u64::from(first & 0x7f))?;
        self.offset += digits.len() as u64;
        Ok((
            tag,
            Some(digits.iter().fold(0u64, |length, &digit| length.saturating_mul(256) | u64::from(digit))),
        ))
    }

    fn expect(&mut self, wanted: u8) -> Result<Option<u64>, Fault> {
        match self.header()? {
            (tag, length) if tag == wanted => Ok(length),
            _ => Err(Fault::damaged("its structure is not CMS")),
        }
    }

    fn skip_element(&mut self) -> io::Result<()> {
        let mut open = 0u64;
        loop {
            match self.header()? {
                (_, None) => open += 1,
                (0, Some(0)) => open = open.saturating_sub(1),
                (_, Some(length)) => {
                    self.input.skip(length)?;
                    self.offset += length;
                }
            }
            if open == 0 {
                return Ok(());
            }
        }
    }

    /// The bytes of a string whose header has been read. It may be made of other strings.
    fn octets(mut self, tag: u8, length: Option<u64>) -> impl BufRead + 'a {
        let end = length.map(|length| self.offset.saturating_add(length));
        let mut left = if tag == OCTET_STRING { length.unwrap_or(0) } else { 0 };
        let mut open = u64::from(length.is_none());
        pieces(move |output| {
            if left > 0 {
                let count = self.input.by_ref().take(left.min(PIECE)).read_to_end(output)? as u64;
                (left, self.offset) = (left - count, self.offset + count);
                return if count == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(true) };
            }
            if end.map_or(open == 0, |end| self.offset >= end) {
                return Ok(false);
            }
            match self.header()? {
                (OCTET_STRING, Some(length)) => left = length,
                (0, Some(0)) => open = open.saturating_sub(1),
                (tag, length) if tag == OCTET_STRING | CONSTRUCTED => open += u64::from(length.is_none()),
                _ => return Err(Fault::damaged("its content is not a string").into()),
            }
            Ok(true)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{Collected, mutations};
    use super::super::writing::zlib;
    use super::*;

    fn der(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
        [&[tag, 0x81, parts.concat().len() as u8], &parts.concat()[..]].concat()
    }

    fn open(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
        [&[tag, 0x80], &parts.concat()[..], &[0, 0]].concat()
    }

    fn wrap(kind: &[u8], fields: &[u8], inner: &[u8], content: &[u8]) -> Vec<u8> {
        let wrapped = if content.is_empty() { Vec::new() } else { open(EXPLICIT, &[content]) };
        let inner = der(SEQUENCE, &[&der(IDENTIFIER, &[PKCS, inner]), &wrapped]);
        let body = open(SEQUENCE, &[b"\x02\x01\x01", fields, &inner, &der(EXPLICIT, &[b"\x04\x04cert"])]);
        open(SEQUENCE, &[&der(IDENTIFIER, &[PKCS, kind]), &open(EXPLICIT, &[&body])])
    }

    #[test]
    fn content_is_unwrapped() {
        let (set, algorithm) = (open(0x31, &[&der(SEQUENCE, &[])]), der(SEQUENCE, &[]));
        let chunks = open(
            0x24,
            &[&der(4, &[b"A:"]), &der(0x24, &[&der(4, &[b" "])]), &open(0x24, &[&der(4, &[b"b"])])],
        );
        for sample in [
            wrap(&[7, 2], &set, &[7, 1], &der(4, &[b"A: b"])),
            wrap(&[7, 2], &set, &[7, 1], &chunks),
            wrap(&[7, 5], &algorithm, &[7, 1], &chunks),
            wrap(&[9, 16, 1, 9], &algorithm, &[7, 1], &der(4, &[&zlib(b"A: b")])),
        ] {
            let found = Collected::of(Kind::Cms, &sample);
            assert_eq!((found.contents(), &found.faults[..]), (vec![&b"A: b"[..]], &[][..]));
            assert_eq!(found.members[0].0.kind, Kind::Mail);
            assert!(!Collected::of(Kind::Cms, &sample[..sample.len() - 30]).faults.is_empty());
            mutations(&sample, 300, |bytes| drop(Collected::of(Kind::Cms, bytes)));
        }
    }

    #[test]
    fn a_detached_signature_is_empty_and_an_envelope_is_encrypted() {
        let found = Collected::of(Kind::Cms, &wrap(&[7, 2], &[], &[7, 1], &[]));
        assert!(found.members.is_empty() && found.faults.is_empty());
        for (outer, inner) in [(&[7, 3][..], [7, 1]), (&[9, 16, 1, 23], [7, 1]), (&[7, 2], [7, 3])] {
            assert_eq!(
                Collected::of(Kind::Cms, &wrap(outer, &[], &inner, &der(4, &[]))).faults,
                [Fault::Encrypted]
            );
        }
    }
}
