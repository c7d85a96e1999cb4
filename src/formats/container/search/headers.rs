//! The headers that are looked for at every offset of every object. A new one is one row.

use crate::object::Kind;

/// How many bytes from the start of a header its `confirm` function is shown, if the object has them.
pub const HEADER_BYTES: usize = 1024;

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

/// The start of a format. Its reader is given the host's bytes from there to the host's end.
pub struct Header {
    pub kind: Kind,
    /// Two bytes or more; the first four are searched for, so they should be rare.
    pub magic: &'static [u8],
    /// Where the magic number lies in the header.
    pub magic_at: usize,
    /// Judges up to [`HEADER_BYTES`] from the header's start. Programs that handle a format contain
    /// its magic number, so the other fields have to make sense too.
    pub confirm: fn(&[u8]) -> Evidence,
}

pub static HEADERS: &[Header] = &[];
