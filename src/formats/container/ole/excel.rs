//! The records of an Excel workbook: their encryption, and the data that is cut into several of them.

use std::io::{self, BufRead, Read};

use super::drawings;
use super::rc4_key::{BlockedRc4, Rc4Key};
use crate::formats::container::ahead::Ahead;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::le;

const HEADER: usize = 4;
const END_OF_SHEET: u64 = 0x0a;
const PASSWORD: u64 = 0x2f;
const CONTINUE: u64 = 0x3c;
const SHEET: u64 = 0x85;
const DRAWING_GROUP: u64 = 0xeb;
const DRAWING: u64 = 0xec;
const STRINGS: u64 = 0xfc;
/// The records that continue those of later versions, each with the length of the header in its data.
const CONTINUE_FUTURE: [(u64, usize); 3] = [(0x812, 4), (0x875, 12), (0x87f, 12)];
const NEVER_ENCRYPTED: [u64; 7] = [0x809, PASSWORD, 0xe1, 0x138, 0x194, 0x195, 0x196];
/// A record that is continued is nearly full. Excel 5's are this long at most.
const LEAST_CONTINUED: usize = 2080;

/// The data of the record that says how the workbook is encrypted, if `head` has one.
pub fn password_record(head: &[u8]) -> Option<&[u8]> {
    let next = |&at: &u64| Some(at + 4 + le(head, at + 2, 2));
    let mut starts = std::iter::successors(Some(0).filter(|_| head.starts_with(&[9])), next)
        .take_while(|&at| at < head.len() as u64 && le(head, at, 2) != END_OF_SHEET);
    let at = starts.find(|&at| le(head, at, 2) == PASSWORD)?;
    let data = head.get(at as usize + HEADER..)?;
    Some(&data[..data.len().min(le(head, at + 2, 2) as usize)])
}

pub(super) enum WorkbookKey {
    Xor([u8; 16]),
    Rc4(Rc4Key),
}

impl WorkbookKey {
    pub fn new(record: &[u8], password: &str) -> Option<Self> {
        match record {
            [_, _, _, _] => xor_array(record, password.as_bytes()).map(Self::Xor),
            [0, 0, check @ ..] => xor_array(check, password.as_bytes()).map(Self::Xor),
            [1, 0, header @ ..] => Rc4Key::new(header, password).map(Self::Rc4),
            _ => None,
        }
    }

    /// Headers are never encrypted, and no record is until the one about the password.
    pub fn decrypt<'a>(&'a self, mut stored: impl Read + 'a, mut has_begun: bool) -> impl BufRead + 'a {
        let (mut offset, mut cipher) = (0, None::<BlockedRc4>);
        pieces(move |record| {
            let Some(id) = read_record(&mut stored, record)? else { return Ok(false) };
            let plain = match id {
                _ if !has_begun || NEVER_ENCRYPTED.contains(&id) => record.len(),
                SHEET => HEADER + 4,
                _ => HEADER,
            };
            has_begun |= id == PASSWORD;
            match self {
                Self::Rc4(key) => cipher.get_or_insert_with(|| key.for_stream(1024)).apply(record, plain),
                Self::Xor(array) => {
                    let start = offset + record.len() - HEADER;
                    for (at, byte) in record.iter_mut().enumerate().skip(plain) {
                        *byte = (*byte ^ array[(start + at) % 16]).rotate_right(5);
                    }
                }
            }
            offset = (offset + record.len()) % 16;
            Ok(true)
        })
    }
}

/// The sixteen bytes of XOR obfuscation, if `check` has the key and the verifier of `password`.
fn xor_array(check: &[u8], password: &[u8]) -> Option<[u8; 16]> {
    const PADDING: &[u8] = b"\xbb\xff\xff\xba\xff\xff\xb9\x80\x00\xbe\x0f\x00\xbf\x0f\x00";
    let password = Some(&password[..password.len().min(15)]).filter(|password| !password.is_empty())?;
    let rotated = |sum: u16, &byte: &u8| (sum >> 14 & 1 | sum << 1 & 0x7fff) ^ u16::from(byte);
    let verifier = password.iter().rev().chain(&[password.len() as u8]).fold(0, rotated) ^ 0xce4b;
    // The key is the password's CRC-16, with the polynomial of CCITT.
    let shifted = |crc: u16, _| crc << 1 ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
    let key =
        password.iter().fold(0xffff, |crc, &byte| (0..8).fold(crc ^ u16::from(byte & 0x7f) << 8, shifted));
    let padded = [password, PADDING].concat();
    (le(check, 0, 2) == u64::from(key) && le(check, 2, 2) == u64::from(verifier))
        .then(|| std::array::from_fn(|at| (padded[at] ^ key.to_le_bytes()[at % 2]).rotate_right(1)))
}

/// Reads a record with its header, and gives its type unless the stream has ended.
fn read_record(input: &mut impl Read, record: &mut Vec<u8>) -> io::Result<Option<u64>> {
    if input.by_ref().take(HEADER as u64).read_to_end(record)? < HEADER {
        return Ok(None);
    }
    input.by_ref().take(le(record, 2, 2)).read_to_end(record)?;
    Ok(Some(le(record, 0, 2)))
}

/// Hands over the data that is cut into records, joined again, and the pictures of the drawings.
pub(super) fn visit_continued(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, mut pictures) = (Ahead::new(input), 0);
    // What cannot be read of the stream has been reported against it.
    while let Ok(header @ [_, _, _, _, ..]) = input.peek(HEADER) {
        let (id, length) = (le(header, 0, 2), le(header, 2, 2));
        let end = HEADER as u64 + length;
        let next = input.peek(end as usize + 2).map_or(0, |bytes| le(bytes, end, 2));
        // Strings are no file, and each of their pieces starts with flags.
        let is_cut = id != STRINGS
            && id != CONTINUE
            && length as usize >= LEAST_CONTINUED
            && continuation(id, next).is_some();
        if id == DRAWING_GROUP {
            drawings::visit(&mut joined(&mut input, id), &mut pictures, visitor)?;
        } else if is_cut {
            let mut data = joined(&mut input, id);
            visitor.member(
                &Member { reread: true, ..Member::encoded(format!("<record {id:#06x}>")) },
                &mut data,
            )?;
        } else if input.skip(end).is_err() {
            break;
        }
    }
    Ok(())
}

/// If a record of type `next` goes on with one of type `id`, how many of its first bytes are not data.
fn continuation(id: u64, next: u64) -> Option<usize> {
    match next {
        CONTINUE => Some(0),
        DRAWING_GROUP | DRAWING if next == id => Some(0),
        _ => CONTINUE_FUTURE.iter().find(|known| known.0 == next).map(|known| known.1),
    }
}

fn joined(input: &mut Ahead<'_>, id: u64) -> impl BufRead {
    let mut skipped = Some(0);
    pieces(move |record| {
        let Some(count) = skipped else { return Ok(false) };
        read_record(input, record)?;
        record.drain(..record.len().min(HEADER + count));
        skipped = continuation(id, le(input.peek(2)?, 0, 2));
        Ok(true)
    })
}
