//! Two kinds of header that 7-Zip reads and the decoder does not. They are rewritten for it.

use std::io;

use crate::object::fields::{has_at, le};
use crate::object::{Source, read_range};

pub const START_HEADER: u64 = 32;
/// How far from the end 7-Zip looks for a header that nothing points to.
const TAIL: u64 = 512;
const MAX_HEADER: u64 = 4 << 20;
const HEADER: u8 = 1;
const ARCHIVE_PROPERTIES: u8 = 2;
/// How a plain header and a compressed one start.
const HEADER_STARTS: [[u8; 2]; 2] = [[HEADER, 4], [0x17, 6]];

/// An archive with another start, which points to another header behind its end.
pub struct Repaired<'a> {
    source: &'a dyn Source,
    start: Vec<u8>,
    header: Vec<u8>,
}

impl<'a> Repaired<'a> {
    pub fn new(source: &'a dyn Source) -> io::Result<Option<Self>> {
        let start = read_range(source, 0, START_HEADER as usize)?;
        let header = if start.len() < START_HEADER as usize {
            None
        } else if has_at(&start, 8, &[0; 24]) {
            // The writer did not get to fill the start in.
            let tail = read_range(source, source.size().saturating_sub(TAIL), TAIL as usize)?;
            tail.array_windows().rposition(|pair| HEADER_STARTS.contains(pair)).map(|at| tail[at..].to_vec())
        } else {
            let at = le(&start, 12, 8).saturating_add(START_HEADER);
            let has_properties = read_range(source, at, 2)? == [HEADER, ARCHIVE_PROPERTIES];
            let length = if has_properties { le(&start, 20, 8).min(MAX_HEADER) } else { 0 };
            without_properties(&read_range(source, at, length as usize)?)
        };
        Ok(header.map(|header| {
            let place = [source.size() - START_HEADER, header.len() as u64].map(u64::to_le_bytes);
            let fields = [place.as_flattened(), &crc32fast::hash(&header).to_le_bytes()].concat();
            let start = [&start[..8], &crc32fast::hash(&fields).to_le_bytes(), &fields].concat();
            Self { source, start, header }
        }))
    }
}

/// The decoder takes a property's type for one byte, and it is a number.
fn without_properties(header: &[u8]) -> Option<Vec<u8>> {
    let mut rest = header.strip_prefix(&[HEADER, ARCHIVE_PROPERTIES])?;
    while number(&mut rest)? != 0 {
        let size = usize::try_from(number(&mut rest)?).ok()?;
        rest = rest.get(size..)?;
    }
    Some([&[HEADER], rest].concat())
}

/// Each leading one of the first byte announces another, and its other bits are the highest.
fn number(bytes: &mut &[u8]) -> Option<u64> {
    let first = *bytes.split_off_first()?;
    let more = first.leading_ones();
    let high = (u64::from(first) & 0x7f >> more).unbounded_shl(8 * more);
    Some(high | le(bytes.split_off(..more as usize)?, 0, more as usize))
}

impl Source for Repaired<'_> {
    fn size(&self) -> u64 {
        self.source.size() + self.header.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read_at(offset, buffer)?;
        self.start.as_slice().read_at(offset, &mut buffer[..count])?;
        let in_header = offset.saturating_sub(self.source.size());
        Ok(count + self.header.as_slice().read_at(in_header, &mut buffer[count..])?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::samples::{open, patched, sample};

    #[test]
    fn a_header_that_nothing_points_to_is_found() {
        open(&patched(&sample("deflate64.7z"), b"7z", 8, &[0; 24])).assert_has_the_files("", "no start");
    }

    #[test]
    fn properties_of_any_type_are_left_out() {
        let header = b"\x01\x02\xff12345678\x02ab\x80\x90\x01c\0\x04rest";
        assert_eq!(without_properties(header).unwrap(), b"\x01\x04rest");
        assert_eq!(without_properties(&header[..12]), None);
    }
}
