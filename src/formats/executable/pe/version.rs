//! The strings of a version resource, such as `CompanyName`.

use crate::formats::executable::Reader;
use crate::object::fields::{le, utf16};

/// How many version resources of a file are read.
pub const MAX_RESOURCES: usize = 256;
/// A block's length, its value's length and its type come before its key.
const BLOCK_HEADER: usize = 6;
/// The size of the root's value, whatever the root says it is.
const FIXED_INFO: usize = 52;

pub struct VersionString {
    /// The file offset of the key.
    pub offset: u64,
    pub key: String,
    pub value: String,
}

/// A key with a value or with other blocks inside it, by its place in the resource.
struct Block {
    start: usize,
    /// Where what follows the key starts.
    body: usize,
    end: usize,
    has_value: bool,
}

impl Block {
    fn at(bytes: &[u8], start: usize, limit: usize) -> Option<Self> {
        let word = |at: usize| le(bytes, at as u64, 2) as usize;
        let end = (start + word(start).next_multiple_of(4)).min(limit);
        let key_end = (start + BLOCK_HEADER..end).step_by(2).find(|&at| word(at) == 0)?;
        Some(Self {
            start,
            body: (key_end + 2).next_multiple_of(4).min(end),
            end,
            has_value: word(start + 2) > 0,
        })
    }

    fn key(&self, bytes: &[u8]) -> String {
        utf16(&bytes[self.start + BLOCK_HEADER..self.end])
    }

    fn children(self, bytes: &[u8]) -> impl Iterator<Item = Self> {
        let first = Self::at(bytes, self.body, self.end);
        std::iter::successors(first, move |last| Self::at(bytes, last.end, self.end))
    }
}

/// The strings of the version resource at this file offset.
pub fn strings(reader: &Reader<'_>, offset: u64) -> Vec<VersionString> {
    let bytes = &reader.bytes(offset, reader.number(offset, 2).unwrap_or(0).next_multiple_of(4));
    let root = Block::at(bytes, 0, bytes.len()).filter(|root| root.key(bytes) == "VS_VERSION_INFO");
    let Some(mut root) = root else { return Vec::new() };
    root.body += if root.has_value { FIXED_INFO } else { 0 };
    let groups = root.children(bytes).filter(|group| group.key(bytes) == "StringFileInfo");
    let strings = groups.flat_map(|group| group.children(bytes)).flat_map(|table| table.children(bytes));
    let string = |block: Block| VersionString {
        offset: offset + (block.start + BLOCK_HEADER) as u64,
        key: block.key(bytes),
        value: if block.has_value { utf16(&bytes[block.body..block.end]) } else { String::new() },
    };
    strings.map(string).collect()
}
