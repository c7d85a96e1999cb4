//! TNEF, Outlook's `winmail.dat`: attachments, and the bodies and objects among its MAPI properties.

use std::io::{self, BufRead, Read};

use super::ahead::Ahead;
use super::{Fault, Member, Visitor, rtf};
use crate::object::Kind;
use crate::object::fields::{le, until_nul};

const BODY: u64 = 0x800c;
const ATTACHMENT_DATA: u64 = 0x800f;
const ATTACHMENT_TITLE: u64 = 0x8010;
const PROPERTY_LISTS: [u64; 2] = [0x9003, 0x9005];
const ATTRIBUTE_HEADER: usize = 9;

const PLAIN_BODY: u64 = 0x1000;
const RTF_BODY: u64 = 0x1009;
const HTML_BODY: u64 = 0x1013;
const ATTACHED: u64 = 0x3701;
const OBJECT: u64 = 0x000d;
const MULTIPLE: u64 = 0x1000;
const FIRST_NAMED: u64 = 0x8000;
const GUID: u64 = 16;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, mut title) = (Ahead::new(input), None);
    input.skip(6)?;
    // Mail programs leave a line end or padding after the last attribute.
    while matches!(input.peek(ATTRIBUTE_HEADER)?, [1 | 2, _, _, _, _, _, _, _, _, ..]) {
        let header: [u8; ATTRIBUTE_HEADER] = input.array()?;
        let size = le(&header, 5, 4);
        match le(&header, 1, 2) {
            ATTACHMENT_TITLE => title = Some(until_nul(&input.field(size)?).to_vec()),
            ATTACHMENT_DATA => {
                let name = title.take().unwrap_or_else(|| "<attachment>".into());
                input.visit(visitor, &Member::stored(name, size), size)?;
            }
            BODY => input.visit(
                visitor,
                &Member { kind: Kind::MailText, ..Member::stored("<body>", size) },
                size,
            )?,
            id => within(&mut input, size, |list| match PROPERTY_LISTS.contains(&id) {
                true => properties(list, visitor),
                false => Ok(()),
            })?
            .or_else(|fault| visitor.go_on_from(fault))?,
        }
        input.skip(2)?;
    }
    input.skip_while(|byte| byte.is_ascii_whitespace())?;
    input.visit_rest(visitor)
}

/// Gives `read` the next `size` bytes, and then passes them.
fn within<T>(input: &mut Ahead<'_>, size: u64, read: impl FnOnce(&mut Ahead<'_>) -> T) -> io::Result<T> {
    let mut part = input.take(size);
    let result = read(&mut Ahead::new(&mut part));
    let left = part.limit();
    input.skip(left).map(|()| result)
}

fn number(input: &mut Ahead<'_>) -> io::Result<u64> {
    Ok(u32::from_le_bytes(input.array()?).into())
}

fn properties(input: &mut Ahead<'_>, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    for _ in 0..number(input)? {
        let tag = number(input)?;
        let (kind, id) = (tag & 0xffff & !MULTIPLE, tag >> 16);
        if id >= FIRST_NAMED {
            input.skip(GUID)?;
            let (has_text_name, length) = (number(input)? == 1, number(input)?);
            input.skip(if has_text_name { length.next_multiple_of(4) } else { 0 })?;
        }
        let fixed_size = match kind {
            0x00..=0x04 | 0x0a | 0x0b => Some(4),
            0x05..=0x07 | 0x14 | 0x40 => Some(8),
            0x48 => Some(GUID),
            OBJECT | 0x1e | 0x1f | 0x102 => None,
            _ => return Err(Fault::damaged("a property has an unknown type")),
        };
        for _ in 0..if fixed_size.is_none() || tag & MULTIPLE != 0 { number(input)? } else { 1 } {
            let size = fixed_size.map_or_else(|| number(input), Ok)?;
            within(input, size, |content| value(content, visitor, id, kind))??;
            input.skip(size.wrapping_neg() % 4)?;
        }
    }
    Ok(())
}

fn value(content: &mut Ahead<'_>, visitor: &mut dyn Visitor, id: u64, kind: u64) -> Result<(), Fault> {
    match id {
        ATTACHED => {
            content.skip(if kind == OBJECT { GUID } else { 0 })?;
            visitor.member(&Member::encoded("<attachment>"), content)
        }
        RTF_BODY => return rtf::unpack_compressed(content, visitor),
        PLAIN_BODY | HTML_BODY => {
            visitor.member(&Member { kind: Kind::MailText, ..Member::encoded("<body>") }, content)
        }
        // The other values are plain bytes, which the scan of the whole has seen.
        _ => return Ok(()),
    }
    .map(drop)
}

#[cfg(test)]
mod tests {
    use super::super::testing::{Collected, mutations};
    use super::*;

    fn numbers(values: &[u64]) -> Vec<u8> {
        values.iter().flat_map(|&value| (value as u32).to_le_bytes()).collect()
    }

    fn attribute(id: u64, data: &[u8]) -> Vec<u8> {
        [&[2], &numbers(&[id, data.len() as u64])[..], data, &[0, 0]].concat()
    }

    fn property(id: u64, kind: u64, data: &[u8]) -> Vec<u8> {
        let padding = vec![0; data.len().wrapping_neg() % 4];
        [&numbers(&[id << 16 | kind, 1, data.len() as u64])[..], data, &padding].concat()
    }

    fn sample() -> Vec<u8> {
        let list = [
            numbers(&[5, FIRST_NAMED << 16 | 3, 0, 0, 0, 0, 1, 2, 0x61, 7]),
            numbers(&[MULTIPLE | 0x40, 1, 0, 0]),
            property(HTML_BODY, 0x102, b"<p>"),
            property(RTF_BODY, 0x102, &[&numbers(&[17, 5])[..], b"MELA\0\0\0\0{\\rtf"].concat()),
            property(ATTACHED, OBJECT, b"0123456789abcdefobject"),
        ];
        let attributes = [
            attribute(BODY, b"body"),
            attribute(PROPERTY_LISTS[0], &list.concat()),
            attribute(ATTACHMENT_TITLE, b"name\0"),
            attribute(ATTACHMENT_DATA, b"file"),
        ];
        [b"\x78\x9f\x3e\x22\0\0", &attributes.concat()[..], b"\r\n"].concat()
    }

    #[test]
    fn bodies_objects_and_attachments_come_out() {
        let found = Collected::of(Kind::Tnef, &sample());
        assert_eq!(found.contents(), [&b"body"[..], b"<p>", b"{\\rtf", b"object", b"file"]);
        assert_eq!((&found.names()[4][..], &found.faults[..]), ("name", &[][..]));
    }

    #[test]
    fn damage_is_a_fault_and_never_a_panic() {
        let unknown =
            [&sample()[..6], &attribute(PROPERTY_LISTS[1], &numbers(&[1, 0x777])), &attribute(BODY, b"b")];
        let found = Collected::of(Kind::Tnef, &unknown.concat());
        assert_eq!((found.contents(), found.faults.len()), (vec![&b"b"[..]], 1));
        assert!(!Collected::of(Kind::Tnef, &sample()[..60]).faults.is_empty());
        mutations(&sample(), 500, |bytes| drop(Collected::of(Kind::Tnef, bytes)));
    }
}
