//! The stored bytes of one member of an archive that is read in order.

use std::io::{self, Read};

use super::ahead::{Ahead, Exact};
use super::search::Slack;
use super::{Fault, Visitor};

/// No decoder reads further than this past the end of its data.
const READ_AHEAD: usize = 48 << 10;

/// A header may claim more bytes than the decoder needs. They could wrap something, so they are searched.
pub(super) struct Packed<'i, 'a> {
    input: Exact<&'i mut Ahead<'a>>,
    /// The last bytes read, unless they go into the member as they are.
    recent: Option<Vec<u8>>,
}

impl<'i, 'a> Packed<'i, 'a> {
    pub fn new(input: &'i mut Ahead<'a>, size: u64, is_compressed: bool) -> Self {
        Self { input: Exact(input.take(size)), recent: is_compressed.then(Vec::new) }
    }

    /// Moves past the member.
    pub fn finish(self, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        let (recent, left) = (self.recent.unwrap_or_default(), self.input.0.limit());
        let mut rest = recent.as_slice().chain(self.input.0.into_inner());
        Slack::pass(&mut rest, left.saturating_add(recent.len() as u64), visitor)
    }
}

impl Read for Packed<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        if let Some(recent) = &mut self.recent {
            if recent.len() > 2 * READ_AHEAD {
                recent.drain(..recent.len() - READ_AHEAD);
            }
            recent.extend_from_slice(&buffer[..count]);
        }
        Ok(count)
    }
}
