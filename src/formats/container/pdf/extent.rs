//! Where a stream's data ends.

use std::io;

use memchr::memmem::Finder;

use super::syntax::{Budget, is_space};
use crate::formats::container::Fault;
use crate::formats::container::cursor::Cursor;
use crate::object::{Source, read_range};

/// How much white space may lie between the data and its end keyword.
const MAX_GAP: usize = 32;

/// Whether data of this length is followed by an end keyword.
pub(super) fn fits(source: &dyn Source, start: u64, length: u64) -> io::Result<bool> {
    let end = start.saturating_add(length).min(source.size());
    let after = read_range(source, end, MAX_GAP + 9)?;
    let after = &after[after.iter().take(MAX_GAP).take_while(|&&byte| is_space(byte)).count()..];
    Ok(after.starts_with(b"endstream") || after.starts_with(b"endobj"))
}

/// The distance to the next end keyword, less the line end before it.
pub(super) fn measure(source: &dyn Source, start: u64, budget: &Budget) -> Result<Option<u64>, Fault> {
    for keyword in ["endstream", "endobj"] {
        let mut cursor = Cursor::new(source, start);
        if cursor.skip_to(&Finder::new(keyword), u64::MAX)? {
            let length = cursor.position - start;
            let line_end =
                match read_range(source, cursor.position - length.min(2), length.min(2) as usize)?[..] {
                    [b'\r', b'\n'] => 2,
                    [.., b'\r' | b'\n'] => 1,
                    _ => 0,
                };
            return Ok(Some(length - line_end));
        }
        budget.spend(source.size().saturating_sub(start))?;
    }
    Ok(None)
}
