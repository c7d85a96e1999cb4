//! What a header says about a file, in either of RAR's two archive formats.

use std::ops::Range;

use super::keys::Lock;
use crate::formats::container::Member;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version {
    Two,
    Three,
    Five,
    Seven,
}

#[derive(Clone, Copy)]
pub struct Compression {
    pub version: Version,
    pub dictionary: u64,
    /// Whether it goes on from the file before.
    pub is_solid: bool,
}

#[derive(Clone)]
pub enum Method {
    Stored,
    Compressed(Compression),
    /// One that there is no decoder for.
    Other(String),
}

pub struct Entry {
    pub member: Member,
    /// Where its packed bytes lie in the archive.
    pub data: Range<u64>,
    pub method: Method,
    pub lock: Option<Lock>,
    /// Whether it is a comment, an NTFS stream or the like, which is no part of a solid stream.
    pub is_service: bool,
    /// Whether it is a directory or a link.
    pub is_special: bool,
    pub starts_in_earlier_volume: bool,
    pub ends_in_later_volume: bool,
}

/// A block of an archive.
pub enum Block {
    Entry(Box<Entry>),
    /// The archive's first or last header says that there are other volumes.
    Volume,
    /// It holds no content.
    Other,
    End,
}

/// The member for a service header of this type, unless it only repeats what the archive holds.
pub fn service_name(kind: &[u8]) -> Option<Vec<u8>> {
    match kind {
        // The recovery record, and the copy of the headers for quick opening.
        b"RR" | b"QO" => None,
        b"CMT" => Some(b"<comment>".to_vec()),
        b"STM" => Some(b"<NTFS stream>".to_vec()),
        _ => Some([b"<", kind, b">"].concat()),
    }
}
