//! ASN.1 as certificates and signatures encode it: DER, and BER's open lengths.

use std::fmt::Write;

use crate::object::fields::be;

pub const INTEGER: u8 = 0x02;
pub const BIT_STRING: u8 = 0x03;
pub const OCTET_STRING: u8 = 0x04;
const NULL: u8 = 0x05;
pub const OID: u8 = 0x06;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;
/// The tag `[0]` of a constructed element. Add one for `[1]`.
pub const CONTEXT: u8 = 0xa0;
const UTC_TIME: u8 = 0x17;
const GENERALIZED_TIME: u8 = 0x18;
/// How many elements of open length may be inside each other.
const MAX_OPEN_DEPTH: usize = 16;
const MAX_OID_BYTES: usize = 64;

#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub tag: u8,
    pub content: &'a [u8],
    /// The element with its tag and length.
    pub whole: &'a [u8],
}

/// The elements that follow each other in some bytes, up to the first that is malformed.
#[derive(Clone, Copy, Default)]
pub struct Elements<'a>(pub &'a [u8]);

impl<'a> Iterator for Elements<'a> {
    type Item = Element<'a>;

    fn next(&mut self) -> Option<Element<'a>> {
        let element = Element::parse(self.0, 0)?;
        self.0 = &self.0[element.whole.len()..];
        Some(element)
    }
}

impl<'a> Elements<'a> {
    /// Takes the next element if it has this tag.
    pub fn tagged(&mut self, tag: u8) -> Option<Element<'a>> {
        if self.0.first() == Some(&tag) { self.next() } else { None }
    }

    /// Takes the next element if it has this tag, and gives what is in it.
    pub fn inside(&mut self, tag: u8) -> Option<Self> {
        self.tagged(tag).map(Element::children)
    }

    /// Takes an object identifier, and gives it in dotted form.
    pub fn oid(&mut self) -> Option<String> {
        let content = self.tagged(OID).filter(|oid| oid.content.len() <= MAX_OID_BYTES)?.content;
        let mut arcs = content
            .split_inclusive(|byte| byte & 0x80 == 0)
            .map(|arc| arc.iter().fold(0u128, |number, byte| number << 7 | u128::from(byte & 0x7f)));
        // The first number holds two arcs.
        let first = arcs.next()?;
        let top = (first / 40).min(2);
        let mut text = format!("{top}.{}", first - 40 * top);
        arcs.for_each(|arc| _ = write!(text, ".{arc}"));
        Some(text)
    }

    /// Takes an `AlgorithmIdentifier`, and gives its object identifier.
    pub fn algorithm(&mut self) -> Option<String> {
        let mut fields = self.inside(SEQUENCE)?;
        let oid = fields.oid()?;
        let parameters = fields.next();
        let is_sound = parameters
            .is_none_or(|given| given.tag & 0x1f != 0x1f && (given.tag != NULL || given.content.is_empty()));
        (is_sound && fields.0.is_empty()).then_some(oid)
    }
}

impl<'a> Element<'a> {
    fn parse(bytes: &'a [u8], depth: usize) -> Option<Self> {
        let [tag, first, rest @ ..] = bytes else { return None };
        let (start, length, trailer) = match usize::from(*first) {
            short @ ..0x80 => (2, short, 0),
            0x80 if depth < MAX_OPEN_DEPTH => {
                let mut length = 0;
                while !rest[length..].starts_with(&[0, 0]) {
                    length += Self::parse(&rest[length..], depth + 1)?.whole.len();
                }
                (2, length, 2)
            }
            long @ 0x81..=0x84 => (2 + long - 0x80, be(rest, 0, long - 0x80) as usize, 0),
            _ => return None,
        };
        let whole = bytes.get(..length.checked_add(start + trailer)?)?;
        Some(Self { tag: *tag, content: &whole[start..start + length], whole })
    }

    pub fn children(self) -> Elements<'a> {
        Elements(self.content)
    }

    /// A time, in seconds since 1970.
    pub fn time(self) -> Option<i64> {
        let digits = |at: usize, count: usize| {
            str::from_utf8(self.content.get(at..at + count)?).ok()?.parse::<i16>().ok()
        };
        let (year, at) = match self.tag {
            UTC_TIME => (digits(0, 2).map(|year| year + if year < 50 { 2000 } else { 1900 })?, 2),
            GENERALIZED_TIME => (digits(0, 4)?, 4),
            _ => return None,
        };
        let part = |index: usize| digits(at + 2 * index, 2).map(|part| part as i8);
        let time =
            jiff::civil::DateTime::new(year, part(0)?, part(1)?, part(2)?, part(3)?, part(4).unwrap_or(0), 0);
        Some(time.ok()?.duration_since(jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0)).as_secs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_short_long_or_open() {
        let bytes = b"\x30\x80\x04\x81\x02ab\x30\x80\0\0\0\0\x02\x01\x07";
        let found: Vec<_> = Elements(bytes).map(|element| (element.tag, element.content.len())).collect();
        assert_eq!(found, [(SEQUENCE, 9), (INTEGER, 1)]);
        assert_eq!(Elements(&bytes[..12]).count(), 0);
        assert_eq!(Elements(&[b"\x30\x80".repeat(99), vec![0; 198]].concat()).count(), 0);
    }

    #[test]
    fn identifiers_and_times_are_decoded() {
        assert_eq!(Elements(b"\x06\x06\x2a\x86\x48\x86\xf7\x0d").oid().unwrap(), "1.2.840.113549");
        let time = |bytes: &[u8]| Elements(bytes).next().unwrap().time();
        assert_eq!(time(b"\x17\x0d700102000001Z"), Some(86_401));
        assert_eq!(time(b"\x18\x0f99991231235959Z"), Some(253_402_300_799));
        assert_eq!(time(b"\x17\x0d701302000001Z"), None);
    }
}
