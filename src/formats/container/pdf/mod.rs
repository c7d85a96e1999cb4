//! The streams and scripts of a PDF.
//!
//! Objects are found by their keyword, not through the cross-reference table, so those of earlier
//! revisions and those that a damaged table hides are read too.

mod cipher;
mod filters;
mod security;
mod syntax;

use std::io::{BufRead, Read};

use memchr::memmem::Finder;

use self::security::Security;
use self::syntax::{Id, Parser, Value};
use super::cursor::Cursor;
use super::{Fault, Member, Visitor};
use crate::object::Source;

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut parser = Parser::new(source);
    let security = Security::read(&mut parser)?;
    parser.cursor.position = 0;
    while let Some((id, value)) = parser.next_object()? {
        let resume = parser.after_keyword;
        for script in value.scripts() {
            let content = security.decrypt_string(id, script);
            let name = format!("<script in object {}>", id.number);
            visitor.member(&Member::encoded(name), &mut &content[..])?;
        }
        parser.cursor.position = match parser.stream_start()? {
            Some(start) => stream(source, visitor, &security, (id, &value), start)?,
            // Another object may be hidden in this one's strings.
            None => resume,
        };
    }
    Ok(())
}

/// Hands over the stream at `start`, and gives where it ends.
fn stream(
    source: &dyn Source,
    visitor: &mut dyn Visitor,
    security: &Security,
    (id, dictionary): (Id, &Value),
    start: u64,
) -> Result<u64, Fault> {
    let mut cursor = Cursor::new(source, start);
    let length = match stream_length(&mut cursor, dictionary)? {
        Some(length) => length,
        None => {
            visitor.problem(Fault::truncated());
            source.size() - start
        }
    };
    if length > 0 {
        cursor.position = start;
        let member = Member { packed_size: Some(length), ..Member::named(format!("<object {}>", id.number)) };
        let stored = security.decrypt_stream(id, dictionary, Box::new(cursor.take(length)));
        match filters::decode(stored, dictionary, length) {
            Ok(mut content) => drop(visitor.member(&member, &mut content)?),
            Err(fault) => visitor.unreadable(&member, fault)?,
        }
    }
    Ok(start + length)
}

/// The stated length if the stream does end there, and else the distance to its end keyword.
fn stream_length(cursor: &mut Cursor<'_>, dictionary: &Value) -> Result<Option<u64>, Fault> {
    const END: &[u8] = b"endstream";
    let start = cursor.position;
    if let Some(stated) = dictionary.get("Length").natural() {
        cursor.position = start.saturating_add(stated);
        let after = cursor.peek(2 * END.len())?;
        if after[..after.len().min(2 * END.len())].trim_ascii_start().starts_with(END) {
            return Ok(Some(stated));
        }
        cursor.position = start;
    }
    // An embedded PDF has the keyword too, but compressed data hardly ever does.
    if !cursor.skip_to(&Finder::new(END), u64::MAX)? {
        return Ok(None);
    }
    let end = cursor.position;
    cursor.position = end.saturating_sub(2).max(start);
    let line_end = match (end - cursor.position, cursor.fill_buf()?) {
        (2, [b'\r', b'\n', ..]) => 2,
        (2, [_, b'\r' | b'\n', ..]) | (1, [b'\r' | b'\n', ..]) => 1,
        _ => 0,
    };
    Ok(Some(end - start - line_end))
}
