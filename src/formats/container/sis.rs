//! Symbian's installation files, up to version 8: a row of records that point to names and to content.

use std::io::Read;

use flate2::bufread::ZlibDecoder;

use super::ahead::Exact;
use super::cursor::Cursor;
use super::{Fault, Member, Visitor};
use crate::object::fields::{le, utf16};
use crate::object::{Source, read_range};

const OLD_FORMAT: u64 = 0x1000_0419;
/// From this release of EPOC on, files may be compressed and their records are longer.
const RELEASE_6: u64 = 0x1000_3a12;
const IS_UNICODE: u64 = 1;
const IS_STORED: u64 = 8;
/// A file of this type is made when the program runs, and has no content here.
const CREATED_LATER: u64 = 4;
const MAX_NAME: u64 = 1024;

struct Package<'a> {
    source: &'a dyn Source,
    options: u64,
    is_release_6: bool,
    /// What the files may still take together. More than the source has means that they overlap.
    left: u64,
}

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let header = Cursor::new(source, 0).bytes_of(68)?;
    if le(&header, 8, 4) != OLD_FORMAT {
        return Err(Fault::Unsupported("the SIS format of Symbian 9".into()));
    }
    let (languages, is_release_6) = (le(&header, 18, 2), le(&header, 4, 4) == RELEASE_6);
    let mut package = Package { source, options: le(&header, 36, 2), is_release_6, left: source.size() };
    let mut records = Cursor::new(source, le(&header, 52, 4));
    for _ in 0..le(&header, 20, 2) {
        match le(&records.bytes_of(4)?, 0, 4) {
            0 => package.file(&mut records, 1, visitor)?,
            1 => package.file(&mut records, languages, visitor)?,
            // A list of choices, a condition, and the two words that end a condition's files.
            2 => records.position += le(records.peek(4)?, 0, 4) * languages * 8 + 20,
            3 | 4 => records.position += le(records.peek(4)?, 0, 4) + 4,
            5 | 6 => {}
            _ => return Err(Fault::damaged("a record is of no known type")),
        }
    }
    Ok(())
}

impl Package<'_> {
    /// Hands over a file in each of its `count` languages.
    fn file(&mut self, records: &mut Cursor<'_>, count: u64, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        let length = if self.is_release_6 { 32 + 12 * count } else { 24 + 8 * count };
        let record = records.bytes_of(length as usize)?;
        // A text that is only shown has no destination, so it goes by its source.
        let name_at = if le(&record, 16, 4) == 0 { 8 } else { 16 };
        let name = read_range(
            self.source,
            le(&record, name_at + 4, 4),
            le(&record, name_at, 4).min(MAX_NAME) as usize,
        )?;
        let name = if self.options & IS_UNICODE == 0 { name } else { utf16(&name).into_bytes() };
        for language in (0..count).filter(|_| le(&record, 0, 4) != CREATED_LATER) {
            let (size, offset) =
                (le(&record, 24 + 4 * language, 4), le(&record, 24 + 4 * (count + language), 4));
            let repeats_first =
                language > 0 && offset == le(&record, 24 + 4 * count, 4) && size == le(&record, 24, 4);
            if size == 0 || repeats_first {
                continue;
            }
            self.left = self.left.checked_sub(size).ok_or_else(|| Fault::damaged("members overlap"))?;
            let stored = Cursor::new(self.source, offset).take(size);
            if self.is_release_6 && self.options & IS_STORED == 0 {
                let member = Member { packed_size: Some(size), ..Member::named(name.clone()) };
                visitor.member(&member, &mut ZlibDecoder::new(stored))?;
            } else {
                visitor.member(&Member::stored(name.clone(), size), &mut Exact(stored))?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{Collected, mutations};
    use super::super::writing::zlib;
    use super::*;
    use crate::object::Kind;

    /// A condition, and a file in two languages.
    fn package(options: u32, one: &[u8], other: &[u8]) -> Vec<u8> {
        let (size, other_size) = (one.len() as u32, other.len() as u32);
        let header =
            [1, RELEASE_6 as u32, OLD_FORMAT as u32, 0, 2 << 16, 3, 0, 0, 0, options, 0, 0, 0, 68, 0, 0, 0];
        let records = [3, 4, 0, 1, 0, 0, 0, 0, 4, 144, size, other_size, 148, 148 + size, 0, 0, 0, 0, 6];
        let words: Vec<u8> = header.into_iter().chain(records).flat_map(u32::to_le_bytes).collect();
        [&words[..], b"name", one, other].concat()
    }

    #[test]
    fn each_language_of_a_file_comes_out() {
        for whole in [package(0, &zlib(b"one"), &zlib(b"other")), package(8, b"one", b"other")] {
            let found = Collected::of(Kind::Sis, &whole);
            assert_eq!(found.names(), ["name", "name"]);
            assert!(found.contents() == [&b"one"[..], b"other"] && found.faults.is_empty());
            assert_eq!(Collected::of(Kind::Sis, &whole[..whole.len() - 2]).faults, [Fault::truncated()]);
            mutations(&whole, 1000, |bytes| drop(Collected::of(Kind::Sis, bytes)));
        }
        assert!(matches!(Collected::of(Kind::Sis, &[1; 99]).faults[..], [Fault::Unsupported(_)]));
    }
}
