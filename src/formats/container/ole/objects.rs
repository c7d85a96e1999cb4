//! The wrappers around a file that is embedded in a document.

use std::io::{BufRead, Read};

use crate::formats::container::ahead::Ahead;
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::{le, until_nul};

/// How long the names and paths in front of an embedded file may be.
const HEADER: usize = 8 << 10;

/// An OLE 1 object, as RTF has them: a version, a format, three names, and its data with a length.
pub fn ole1(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    const EMBEDDED: u64 = 2;
    let mut input = Ahead::new(input);
    let head = input.peek(HEADER)?;
    let head = &head[..head.len().min(HEADER)];
    let data = (0..3).fold(8, |at, _| at + 4 + le(head, at, 4));
    if le(head, 4, 4) != EMBEDDED || data + 4 > head.len() as u64 {
        // Word is lenient here, so whatever this is, it is looked at as a file of its own.
        return visitor.member(&Member::encoded("<object data>"), &mut input).map(drop);
    }
    let is_package = until_nul(&head[12..]).eq_ignore_ascii_case(b"Package");
    let size = le(head, data, 4);
    input.skip(data)?;
    if is_package {
        return package(&mut input, visitor);
    }
    input.skip(4)?;
    visitor.member(&Member::encoded("<object data>"), &mut input.take(size)).map(drop)
}

/// An object's own data, behind its length. For a packaged file that is a label, paths and content.
pub fn package(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    let head = input.peek(HEADER)?;
    let head = &head[..head.len().min(HEADER)];
    let (name, length_at) = packaged_file(head).unwrap_or(("<object data>".into(), 0));
    let size = le(head, length_at, 4);
    // Nothing in a wrapper is hidden from the scan of its own bytes, so a short one is no fault.
    if input.skip(length_at + 4).is_ok() {
        visitor.member(&Member::encoded(name), &mut input.take(size))?;
    }
    Ok(())
}

/// The label of a packaged file, and where its length is.
fn packaged_file(head: &[u8]) -> Option<(Vec<u8>, u64)> {
    const IS_FILE: u64 = 3;
    let mut texts = head.get(6..)?.splitn(3, |&byte| byte == 0);
    let (label, rest) = (texts.next()?, texts.nth(1)?);
    let length_at = (head.len() - rest.len()) as u64 + 8 + le(rest, 4, 4);
    let is_marked = le(head, 4, 2) == 2 && le(rest, 2, 2) == IS_FILE;
    // Extractors do not look at the marks, so lengths that agree will do.
    let lengths_agree = le(rest, 4, 4) > 0
        && (1..=le(head, 0, 4).saturating_sub(length_at)).contains(&le(head, length_at, 4));
    let is_file = (is_marked || lengths_agree && !label.is_empty()) && length_at < head.len() as u64;
    is_file.then(|| (label.to_vec(), length_at))
}
