//! The attachments and pictures of a OneNote section.
//!
//! Each is stored whole behind one GUID (FileDataStoreObject in MS-ONESTORE). They are looked for, not
//! reached through the lists of nodes, so those of old revisions are found too.

use std::io::Read;

use super::ahead::Exact;
use super::cursor::Cursor;
use super::magics::{Magic, Magics};
use super::{Fault, Member, Visitor};
use crate::object::fields::{has_at, le};
use crate::object::{Source, read_range};

const SECTION: &[u8] = b"\xe4\x52\x5c\x7b\x8c\xd8\xa7\x4d\xae\xb1\x53\x78\xd0\x29\x96\xd3";
const REVISION_STORE: &[u8] = b"\x3f\xdd\x9a\x10\x1b\x91\xf5\x49\xa5\xd0\x17\x91\xed\xc8\xae\xd8";
const FILE_START: &[u8] = b"\xe7\x16\xe3\xbd\x65\x26\x11\x45\xa4\xc4\x8d\x4d\x0b\x7a\x9e\xac";
const FILE_END: &[u8] = b"\x22\xa7\xfb\x71\x79\x0f\x0b\x4a\xbb\x13\x89\x92\x56\x42\x6b\x24";
const ENCRYPTION_KEY: &[u8] = b"\x67\xa0\xd1\xda\x85\xa3\x6b\xfb";
const FILE_HEADER: u64 = 36;
/// Files that overlap may take this many times the size of the section.
const MAX_PASSES: u64 = 4;
/// Where the section's header has the length of the section.
const EXPECTED_LENGTH: u64 = 196;

#[derive(Clone, Copy)]
enum Structure {
    File,
    EncryptionKey,
}

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let header = read_range(source, 0, 256)?;
    if !has_at(&header, 48, REVISION_STORE) {
        visitor.problem(Fault::Unsupported("OneNote's packaging for servers".into()));
    } else if le(&header, EXPECTED_LENGTH, 8).max(256) > source.size() {
        visitor.problem(Fault::truncated());
    }
    let magic = |bytes| Magic { bytes, confirm: |_| true };
    let wanted = [(magic(FILE_START), Structure::File), (magic(ENCRYPTION_KEY), Structure::EncryptionKey)];
    let (mut magics, mut position, mut is_encrypted) = (Magics::new(source, &wanted), 0, false);
    let mut files = Files { source, reach: 0, left: source.size().saturating_mul(MAX_PASSES) };
    while let Some((structure, start)) = magics.next_from(position)? {
        position = start + 1;
        match structure {
            Structure::File => position = files.visit(start, visitor)?,
            Structure::EncryptionKey => is_encrypted |= start >= files.reach,
        }
    }
    if is_encrypted { Err(Fault::Encrypted) } else { Ok(()) }
}

struct Files<'a> {
    source: &'a dyn Source,
    /// Where the furthest file so far ends.
    reach: u64,
    /// What the files may still take together.
    left: u64,
}

impl Files<'_> {
    /// Hands over the file whose header is at `start`, and says where to look for the next. That is inside
    /// this one, because a decoy could otherwise swallow a real file.
    fn visit(&mut self, start: u64, visitor: &mut dyn Visitor) -> Result<u64, Fault> {
        let header = read_range(self.source, start, FILE_HEADER as usize + SECTION.len())?;
        let (size, content) = (le(&header, 16, 8), start + FILE_HEADER);
        let end = content.saturating_add(size).min(self.source.size());
        // The closing GUID follows the padding.
        if memchr::memmem::find(&read_range(self.source, end, 24)?, FILE_END).is_none() {
            if start < self.reach {
                return Ok(start + 1);
            }
            visitor.problem(Fault::damaged("an embedded file does not end where it says"));
        }
        self.left = self
            .left
            .checked_sub(end.saturating_sub(start))
            .ok_or_else(|| Fault::damaged("members overlap"))?;
        self.reach = self.reach.max(end);
        let mut file = Exact(Cursor::new(self.source, content).take(size));
        visitor.member(&Member::stored("<embedded file>", size), &mut file)?;
        // A section inside this one has been opened in its turn.
        Ok(if has_at(&header, FILE_HEADER, SECTION) { end } else { start + 1 })
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{Collected, mutations};
    use super::*;
    use crate::object::Kind;

    fn section(files: &[&[u8]]) -> Vec<u8> {
        let mut bytes = [&[0; 48], REVISION_STORE, &[0; 960]].concat();
        for file in files {
            bytes.extend([FILE_START, &(file.len() as u64).to_le_bytes(), &[0; 12], file].concat());
            bytes.resize(bytes.len().next_multiple_of(8), 0);
            bytes.extend(FILE_END);
        }
        let length = bytes.len() as u64;
        bytes[196..204].copy_from_slice(&length.to_le_bytes());
        bytes
    }

    #[test]
    fn files_come_out_exactly() {
        let files = [&b"first"[..], &[7; 20_000], FILE_START];
        let found = Collected::of(Kind::OneNote, &section(&files));
        assert_eq!((found.contents(), &found.faults[..]), (files.to_vec(), &[][..]));
    }

    #[test]
    fn a_file_inside_another_comes_out_too_up_to_a_limit() {
        let mut bytes = section(&[&[7; 5000]]);
        for depth in 2..=8 {
            bytes = section(&[&bytes[1024..]]);
            let found = Collected::of(Kind::OneNote, &bytes);
            if depth <= 4 {
                assert!(found.contents()[depth - 1] == [7; 5000] && found.faults.is_empty());
            } else if depth == 8 {
                assert_eq!(found.faults, [Fault::damaged("members overlap")]);
            }
        }
    }

    #[test]
    fn what_cannot_be_read_is_said() {
        let whole = section(&[b"first", b"second"]);
        let faults = |bytes: &[u8]| Collected::of(Kind::OneNote, bytes).faults;
        assert_eq!(faults(&whole[..1030])[0], Fault::truncated());
        assert_eq!(faults(&[&whole, ENCRYPTION_KEY].concat()), [Fault::Encrypted]);
        assert!(matches!(faults(&whole[1..])[..], [Fault::Unsupported(_)]));
        let mut swallowing = whole.clone();
        swallowing[1040] = 30;
        assert!(matches!(faults(&swallowing)[..], [Fault::Damaged(_)]));
        mutations(&whole, 500, |bytes| drop(faults(bytes)));
    }
}
