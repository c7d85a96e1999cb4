//! ARJ.

use std::io::{self, BufRead, Read};

use super::ahead::Ahead;
use super::codec::crc32_checked;
use super::codec::lzh::{self, Method};
use super::packed::Packed;
use super::search::Slack;
use super::{Fault, Member, Part, Visitor, magic};
use crate::object::fields::{le, until_nul};

const GARBLED: u64 = 1;
const CONTINUES_IN_NEXT_VOLUME: u64 = 4;
const CONTINUES_FROM_LAST_VOLUME: u64 = 8;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    let mut flags =
        le(&header(&mut input, visitor)?.ok_or_else(Fault::truncated)?, 4, 1) & CONTINUES_IN_NEXT_VOLUME;
    while let Some(header) = header(&mut input, visitor)? {
        flags |= le(&header, 4, 1);
        let mut packed = Packed::new(&mut input, le(&header, 12, 4), le(&header, 5, 1) != 0);
        visit(&header, &mut packed, visitor)?;
        packed.finish(visitor)?;
    }
    if flags & (CONTINUES_IN_NEXT_VOLUME | CONTINUES_FROM_LAST_VOLUME) != 0 {
        visitor.problem(Fault::Unsupported("ARJ archive whose other volumes are missing".into()));
    }
    input.visit_rest(visitor)
}

/// The next header's fields, or none at the archive's end.
fn header(input: &mut Ahead<'_>, visitor: &mut dyn Visitor) -> Result<Option<Vec<u8>>, Fault> {
    let start: [u8; 4] = input.array()?;
    if !start.starts_with(magic::ARJ) {
        return Err(Fault::damaged("a header is missing"));
    }
    let fields = input.field(le(&start, 2, 2))?;
    if fields.is_empty() {
        return Ok(None);
    }
    if crc32fast::hash(&fields) != u32::from_le_bytes(input.array()?) {
        return Err(Fault::damaged("a header's checksum is wrong"));
    }
    let mut slack = Slack::default();
    slack.add(&fields)?;
    // Extended headers follow, each with a checksum.
    while let length @ 1.. = u16::from_le_bytes(input.array()?) {
        slack.take(input, u64::from(length) + 4)?;
    }
    slack.visit(visitor)?;
    Ok(Some(fields))
}

fn visit(header: &[u8], packed: &mut dyn Read, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let name = until_nul(header.get(le(header, 0, 1) as usize..).unwrap_or_default());
    let (method, packed_size, size) = (le(header, 5, 1), le(header, 12, 4), le(header, 16, 4));
    let crc32 = le(header, 20, 4) as u32;
    let member = Member {
        packed_size: Some(packed_size),
        size: Some(size),
        crc32: Some(crc32),
        verbatim: method == 0,
        ..Member::named(name)
    };
    let part = Part::declare(visitor, member);
    let is_file = le(header, 6, 1) <= 1;
    let content: Box<dyn Read> = match method {
        _ if packed_size == 0 && !is_file => {
            part.has_no_content();
            return Ok(());
        }
        _ if packed_size == 0 && size == 0 => return part.decode(&mut io::empty()).map(drop),
        _ if le(header, 4, 1) & GARBLED != 0 => return part.refuse(Fault::Encrypted),
        0 => Box::new(packed),
        1..=3 => Box::new(lzh::decoder(packed, Method::Blocks(5), size)),
        4 => Box::new(lzh::decoder(packed, Method::Fastest, size)),
        _ => return part.refuse(Fault::Unsupported(format!("ARJ compression method {method}"))),
    };
    part.decode(&mut crc32_checked(content, |found| found == crc32)).map(drop)
}

#[cfg(test)]
mod tests {
    use super::super::samples::{mutate, open, patched, sample};
    use super::*;

    #[test]
    fn every_method_decodes() {
        for name in ["method1.arj", "method4.arj"] {
            let bytes = sample(name);
            open(&bytes).assert_has_the_files("", name);
            assert!(open(&bytes[..bytes.len() - 10]).is_damaged());
            mutate(name, 100);
        }
    }

    #[test]
    fn what_cannot_be_read_is_reported() {
        assert_eq!(open(&sample("garbled.arj")).faults, [Fault::Encrypted]);
        assert!(open(&patched(&sample("method1.arj"), b"tiny\n", 0, b"T")).is_damaged());
        assert!(open(&patched(&sample("method1.arj"), b"docs/tiny", 0, b"D")).is_damaged());
    }
}
