//! A member's content, as far as the limits allow.

use std::io::{self, Read};

use crc32fast::Hasher;

use super::context::Context;
use crate::scan::Limit;
use crate::scan::matching::source::stopped;

pub struct Metered<'a, 'c> {
    context: &'a Context<'c>,
    content: &'a mut dyn Read,
    decompressed: bool,
    checksum: Option<Hasher>,
    /// The limit that cut it short.
    pub cut: Option<Limit>,
    /// Whether it was read to its end.
    pub ended: bool,
}

impl<'a, 'c> Metered<'a, 'c> {
    pub fn new(
        context: &'a Context<'c>,
        content: &'a mut dyn Read,
        decompressed: bool,
        checksum: Option<Hasher>,
    ) -> Self {
        Self { context, content, decompressed, checksum, cut: None, ended: false }
    }

    /// The checksum of what has been read, if one was asked for.
    pub fn crc32(&self) -> Option<u32> {
        self.checksum.clone().map(Hasher::finalize)
    }
}

impl Read for Metered<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.cut.is_some() || !self.context.meter.may_go_on() {
            return Err(stopped());
        }
        let count = self.content.read(buffer)?;
        self.ended = count == 0;
        if let Some(checksum) = &mut self.checksum {
            checksum.update(&buffer[..count]);
        }
        let Err((admitted, limit)) = self.context.meter.admit_bytes(count, self.decompressed) else {
            return Ok(count);
        };
        self.cut = Some(limit);
        if admitted == 0 { Err(stopped()) } else { Ok(admitted) }
    }
}
