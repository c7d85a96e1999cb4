//! The records of a presentation, among which objects and VBA projects are stored compressed.
//!
//! PowerPoint reaches an object by its offset, whatever lies before it. So objects are found by their
//! headers, and the walk through the records only says which of them are declared.

use std::collections::BTreeMap;
use std::io::{BufRead, Read};

use memchr::memmem;

use super::rc4_key::Rc4Key;
use crate::formats::container::ahead::Ahead;
use crate::formats::container::encodings::{inflated, is_zlib};
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::le;

const HEADER: usize = 8;
/// The header of a compressed object, its size, and the header of zlib.
const OBJECT_START: usize = HEADER + 6;
const OBJECT: u64 = 0x1011;
const USER_EDIT: u64 = 0x0ff5;
const ENCRYPTION: u64 = 0x2f14;
const HOLDS_RECORDS: u64 = 0xf;
const MAX_NESTING: usize = 64;
const WINDOW: usize = 8 << 10;

/// Follows the records as far as their lengths agree.
#[derive(Default)]
struct Walk {
    /// Where the next record starts.
    next: u64,
    /// Where the records around it end.
    ends: Vec<u64>,
}

impl Walk {
    /// Takes the header at [`Self::next`], and says whether it is one.
    fn step(&mut self, header: &[u8]) -> bool {
        let (start, parent) = (self.next + HEADER as u64, self.ends.last().copied().unwrap_or(u64::MAX));
        let end = start + le(header, 4, 4);
        let holds_records = le(header, 0, 1) & 0xf == HOLDS_RECORDS && le(header, 2, 2) != OBJECT;
        // Some containers hold a file instead, so a child that overruns is no record.
        self.next = end.min(parent);
        if end <= parent && holds_records && self.ends.len() < MAX_NESTING {
            self.next = start;
            self.ends.push(end);
        }
        while self.ends.pop_if(|end| *end <= self.next).is_some() {}
        end <= parent
    }
}

pub fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, mut walk, mut offset, mut count) = (Ahead::new(input), Walk::default(), 0, 0);
    loop {
        let bytes = input.peek(if offset < walk.next { WINDOW } else { OBJECT_START })?;
        if bytes.len() <= HEADER {
            return Ok(());
        }
        walk.next = walk.next.max(offset);
        let is_declared = offset == walk.next && walk.step(bytes) && le(bytes, 2, 2) == OBJECT;
        if !is_declared && !starts_compressed(bytes) {
            let most =
                (walk.next - offset).min(bytes.len().saturating_sub(OBJECT_START) as u64).max(1) as usize;
            let types = &bytes[3..bytes.len().min(most + 3)];
            let step = memmem::find(types, &(OBJECT as u16).to_le_bytes()).map_or(most, |at| at + 1);
            input.consume(step);
            offset += step as u64;
            continue;
        }
        count += 1;
        let member = Member { reread: !is_declared, ..Member::named(format!("<object {count}>")) };
        let (is_compressed, length) =
            (starts_compressed(bytes) || le(bytes, 0, 2) >> 4 == 1, le(bytes, 4, 4));
        let start = if is_compressed { OBJECT_START } else { HEADER } as u64;
        input.skip(start)?;
        let size = (length + HEADER as u64).saturating_sub(start);
        let mut data = input.by_ref().take(size);
        if is_compressed {
            visitor.member(&member, &mut inflated(&mut data))?;
        } else {
            visitor.member(&member, &mut data)?;
        }
        offset += start + size - data.limit();
    }
}

fn starts_compressed(record: &[u8]) -> bool {
    le(record, 2, 2) == OBJECT && record.get(HEADER + 4..).is_some_and(is_zlib)
}

/// Whether the `Current User` stream says that the presentation is encrypted.
pub(super) fn is_marked_encrypted(user: &[u8]) -> bool {
    le(user, 12, 4) == 0xf3d1_c4df
}

/// Where the record of the latest edit is.
pub(super) fn latest_edit(user: &[u8]) -> u64 {
    le(user, 16, 4)
}

/// The object that has the encryption's header, if the record of an edit names one.
pub(super) fn encryption_id(edit: &[u8]) -> Option<u64> {
    let has_field = le(edit, 2, 2) == USER_EDIT && le(edit, 4, 4) >= 32;
    Some(le(edit, 36, 4)).filter(|id| has_field && (1..0xffff_ffff).contains(id))
}

/// The objects of an encrypted presentation, each of which has its own key.
pub(super) struct Encrypted {
    /// The id of the object at each offset.
    ids: BTreeMap<usize, u64>,
    /// Where the encryption's header is.
    pub header: usize,
}

impl Encrypted {
    pub fn list(records: &[u8], latest_edit: u64) -> Option<Self> {
        let session = encryption_id(records.get(latest_edit as usize..)?)?;
        let (mut ids, mut edit, mut room) = (BTreeMap::new(), latest_edit, records.len() / 16);
        while edit != 0 {
            let directory = le(records, edit + 20, 4);
            let (mut at, end) =
                (directory + HEADER as u64, directory + HEADER as u64 + le(records, directory + 4, 4));
            while at < end {
                let (first, count) = (le(records, at, 4) & 0xf_ffff, le(records, at, 4) >> 20);
                room = room.checked_sub(count.max(1) as usize)?;
                ids.extend(
                    (0..count).map(|index| (le(records, at + 4 + 4 * index, 4) as usize, first + index)),
                );
                at += 4 + 4 * count;
            }
            (edit, room) = (le(records, edit + 16, 4), room.checked_sub(1)?);
        }
        let (&at, _) =
            ids.iter().find(|&(&at, &id)| id == session && le(records, at as u64 + 2, 2) == ENCRYPTION)?;
        ids.remove(&at);
        Some(Self { ids, header: at + HEADER })
    }

    pub fn decrypt(&self, records: &mut [u8], key: &Rc4Key) -> Result<(), Fault> {
        let mut done = 0;
        for (&start, &id) in &self.ids {
            let object = records
                .get_mut(start..)
                .filter(|_| start >= done)
                .and_then(|rest| rest.split_at_mut_checked(HEADER));
            let (header, rest) = object.ok_or_else(|| Fault::damaged("its encrypted objects overlap"))?;
            let mut cipher = key.cipher(id);
            cipher.apply(header);
            let data = rest.get_mut(..le(header, 4, 4) as usize).ok_or_else(Fault::truncated)?;
            cipher.apply(data);
            done = start + HEADER + data.len();
        }
        Ok(())
    }
}
