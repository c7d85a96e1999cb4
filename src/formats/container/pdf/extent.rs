//! Where a stream's data ends.

use std::io::{self, BufRead};

use memchr::memmem::Finder;

use super::syntax::is_space;
use crate::formats::container::cursor::Cursor;

/// How much white space may lie between the data and its end keyword.
const MAX_GAP: usize = 32;

/// Whether data of this length is followed by an end keyword.
pub(super) fn fits(cursor: &mut Cursor<'_>, start: u64, length: u64) -> io::Result<bool> {
    cursor.position = start.saturating_add(length);
    let after = cursor.peek(MAX_GAP + 9)?;
    let after = &after[after.iter().take(MAX_GAP).take_while(|&&byte| is_space(byte)).count()..];
    Ok(after.starts_with(b"endstream") || after.starts_with(b"endobj"))
}

/// The distance to the next end keyword, less the line end before it.
pub(super) fn measure(cursor: &mut Cursor<'_>, start: u64) -> io::Result<Option<u64>> {
    for keyword in ["endstream", "endobj"] {
        cursor.position = start;
        if cursor.skip_to(&Finder::new(keyword), u64::MAX)? {
            let end = cursor.position;
            cursor.position = end.saturating_sub(2).max(start);
            let line_end = match (end - cursor.position, cursor.fill_buf()?) {
                (2, [b'\r', b'\n', ..]) => 2,
                (2, [_, b'\r' | b'\n', ..]) | (1, [b'\r' | b'\n', ..]) => 1,
                _ => 0,
            };
            return Ok(Some(end - start - line_end));
        }
    }
    Ok(None)
}
