//! Finds a zip's central directory from the record at its end.

use std::io;

use super::entry::CENTRAL_MAGIC;
use crate::object::fields::{has_at, le};
use crate::object::{Source, read_range};

const END_RECORD: u64 = 22;
const LOCATOR_64: u64 = 20;
const END_RECORD_64: u64 = 56;
/// How far from the end the record is looked for: a comment, and as much again of padding.
const TAIL: u64 = 128 << 10;
/// How many look-alikes of the record are tried.
const MAX_CANDIDATES: usize = 64;

pub(super) struct Directory {
    pub start: u64,
    pub count: u64,
    /// What to add, wrapping, to a stated offset. Data in front may or may not have been counted.
    pub shift: u64,
}

pub(super) fn find(source: &dyn Source) -> io::Result<Option<Directory>> {
    // Nearly every zip has no comment, and that saves reading the rest.
    for length in [1024, TAIL] {
        let from = source.size().saturating_sub(length);
        let tail = read_range(source, from, length as usize)?;
        for at in memchr::memmem::rfind_iter(&tail, b"PK\x05\x06").take(MAX_CANDIDATES) {
            if let Some(directory) = described_by(source, from + at as u64, &tail[at..])? {
                return Ok(Some(directory));
            }
        }
    }
    Ok(None)
}

fn described_by(source: &dyn Source, mut end: u64, record: &[u8]) -> io::Result<Option<Directory>> {
    let (mut count, mut size, mut offset) = (le(record, 10, 2), le(record, 12, 4), le(record, 16, 4));
    if let Some(at) = end.checked_sub(END_RECORD_64 + LOCATOR_64) {
        let wide = read_range(source, at, (END_RECORD_64 + LOCATOR_64) as usize)?;
        if wide.starts_with(b"PK\x06\x06") && has_at(&wide, END_RECORD_64, b"PK\x06\x07") {
            (count, size, offset, end) = (le(&wide, 32, 8), le(&wide, 40, 8), le(&wide, 48, 8), at);
        }
    }
    // An empty zip may be a member of this one, so its record is no answer.
    if record.len() < END_RECORD as usize || size == 0 {
        return Ok(None);
    }
    for start in end.checked_sub(size).into_iter().chain([offset]) {
        if read_range(source, start, CENTRAL_MAGIC.len())? == CENTRAL_MAGIC {
            return Ok(Some(Directory { start, count, shift: start.wrapping_sub(offset) }));
        }
    }
    Ok(None)
}
