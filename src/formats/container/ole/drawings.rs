//! The pictures among Office's drawing records. Metafiles are stored deflated.

use std::io::{BufRead, Read};

use super::rc4_key::Rc4Key;
use crate::formats::container::ahead::Ahead;
use crate::formats::container::encodings::{inflated, is_zlib};
use crate::formats::container::find::skip_until;
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::le;

const HEADER: usize = 8;
const UID: usize = 16;
const METAFILE_HEADER: usize = 34;

/// The start of a picture's record.
struct Blip {
    uids: usize,
    is_metafile: bool,
}

impl Blip {
    /// Each type of record has its own instance numbers. An odd one has a second UID.
    fn parse(header: &[u8]) -> Option<Self> {
        let (options, id) = (le(header, 0, 2), le(header, 2, 2));
        let is_metafile = match (id, options & !0x10) {
            (0xf01a, 0x3d40) | (0xf01b, 0x2160) | (0xf01c, 0x5420) => true,
            (0xf01d | 0xf02a, 0x46a0 | 0x6e20) | (0xf01e, 0x6e00) | (0xf01f, 0x7a80) | (0xf029, 0x6e40) => {
                false
            }
            _ => return None,
        };
        Some(Self { uids: 1 + usize::from(options & 0x10 != 0), is_metafile })
    }

    /// The lengths of the fields between the header and the picture.
    fn fields(&self) -> Vec<usize> {
        [vec![UID; self.uids], vec![if self.is_metafile { METAFILE_HEADER } else { 1 }]].concat()
    }
}

/// Pictures are found by their headers, since each program has its own records around them.
pub(super) fn visit(
    input: &mut dyn BufRead,
    count: &mut u64,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    let find = |bytes: &[u8]| {
        let mut starts = memchr::memchr_iter(0xf0, bytes).filter_map(|at| at.checked_sub(3));
        starts.find_map(|start| Some((start, Blip::parse(&bytes[start..])?)))
    };
    // What cannot be read of the stream has been reported against it.
    while let Ok(Some(blip)) = skip_until(&mut input, HEADER, find) {
        let start = HEADER + blip.fields().iter().sum::<usize>();
        let Some(head) = input.peek(start + 2).ok().and_then(|head| head.get(..start + 2)) else { break };
        let size = (le(head, 4, 4) + HEADER as u64).saturating_sub(start as u64);
        let is_deflated = blip.is_metafile && head[start - 2] == 0 && is_zlib(&head[start..]);
        *count += 1;
        // The stream has been scanned, and a header of four bytes may be chance.
        let member =
            Member { reread: true, verbatim: !is_deflated, ..Member::named(format!("<picture {count}>")) };
        if is_deflated {
            input.consume(start + 2);
            visitor.member(&member, &mut inflated(&mut input))?;
        } else {
            input.consume(start);
            visitor.member(&member, &mut input.by_ref().take(size))?;
        }
    }
    Ok(())
}

/// Decrypts PowerPoint's `Pictures` stream, in which every field starts the cipher afresh.
pub(super) fn decrypt(mut rest: &mut [u8], key: &Rc4Key) {
    const STORE_ENTRY: u64 = 0xf007;
    const ENTRY_FIELDS: [usize; 11] = [1, 1, UID, 2, 4, 4, 4, 1, 1, 1, 1];
    let mut field = |length: usize| {
        let bytes = rest.split_off_mut(..length.min(rest.len())).unwrap_or_default();
        key.cipher(0).apply(bytes);
        &*bytes
    };
    while let header @ [_, ..] = field(HEADER) {
        if le(header, 2, 2) == STORE_ENTRY {
            // The record of its picture follows its name.
            let name_length = le(ENTRY_FIELDS.map(&mut field)[8], 0, 1);
            field(name_length as usize);
            continue;
        }
        let fields = Blip::parse(header).map(|blip| blip.fields()).unwrap_or_default();
        let used: usize = fields.into_iter().map(|length| field(length).len()).sum();
        field((le(header, 4, 4) as usize).saturating_sub(used));
    }
}
