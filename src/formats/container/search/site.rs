//! What the search finds.

use crate::object::Kind;

/// How many bytes from the start of a header its `confirm` function is shown, if the object has them.
pub const HEADER_BYTES: usize = 4096;

/// How sure it is that wrapped content starts at some place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evidence {
    /// The header makes no sense, so nothing is tried.
    None,
    /// Little but the magic number speaks for it. If it does not open, it is dropped.
    Magic,
    /// A checksum or several fields agree. If it is encrypted or unsupported, that is reported.
    Confirmed,
}

impl Evidence {
    pub fn confirmed_if(holds: bool) -> Self {
        if holds { Self::Confirmed } else { Self::None }
    }
}

/// A place in a host where wrapped content seems to start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Site {
    /// Where the bytes that gave it away are. Sites come in this order.
    pub anchor: u64,
    pub start: u64,
    pub content: Content,
    pub evidence: Evidence,
}

/// What is at a [`Site`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// An archive or a compressed stream.
    Container(Kind),
    /// An executable, whose size [`programs::size`] gives.
    Program(Kind),
    /// The end of a 7z. Unless its start is in the host too, the host is the last of several volumes.
    SevenZipEnd,
    /// The header of a MIME part.
    Mime,
    Base64,
    /// The `begin` line of a uuencoded file.
    Uuencoded,
    YEncoded,
    /// A `data:` URI with escapes, from the byte before it.
    DataUri,
}
