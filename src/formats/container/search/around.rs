//! The bytes from which one position of a host is judged.

use super::{Content, Evidence, Site};

pub struct Around<'a> {
    /// The position in the host.
    pub anchor: u64,
    pub bytes: &'a [u8],
    /// The position in `bytes`.
    pub at: usize,
}

impl Around<'_> {
    pub fn before(&self) -> &[u8] {
        &self.bytes[..self.at]
    }

    pub fn after(&self) -> &[u8] {
        &self.bytes[self.at..]
    }

    /// Whether a line starts at this index of `bytes`.
    pub fn starts_line(&self, index: usize) -> bool {
        match index.checked_sub(1) {
            Some(previous) => matches!(self.bytes[previous], b'\n' | b'\r'),
            None => self.anchor == self.at as u64,
        }
    }

    pub fn site(&self, start: usize, content: Content, evidence: Evidence) -> Site {
        Site { anchor: self.anchor, start: self.anchor + start as u64 - self.at as u64, content, evidence }
    }
}
