//! A compressed stream, which in a solid archive runs on from one file into the next.

use std::io::{self, Read};

use super::entry::{Compression, Version};
use super::filters::{self, Filters};
use super::version2::Version2;
use super::version3::Version3;
use super::version5::Version5;
use crate::formats::container::Fault;
use crate::formats::container::codec::{Bits, Window};
use crate::formats::container::pieces::pieces;

/// A window larger than this is not kept for the next file that starts afresh.
const KEPT_WINDOW: u64 = 4 << 20;

enum Decoder {
    Two(Box<Version2>),
    Three(Box<Version3>),
    Five(Box<Version5>),
}

#[derive(Default)]
pub struct Stream {
    window: Window,
    decoder: Option<Decoder>,
    /// Whether the last file was decoded to its end, so that another can go on from it.
    is_intact: bool,
    /// What the last file was allowed.
    pub memory: u64,
}

impl Stream {
    /// Says that a file which later ones may depend on was not decoded.
    pub fn interrupt(&mut self) {
        self.is_intact = false;
    }

    pub fn is_intact(&self) -> bool {
        self.is_intact
    }

    /// Gets ready for a file of `size` bytes within `available` memory, and sets [`Self::memory`].
    pub fn begin(
        &mut self,
        compression: Compression,
        size: u64,
        bits: &mut Bits<'_>,
        available: u64,
    ) -> Result<(), Fault> {
        if !std::mem::take(&mut self.is_intact) || !compression.is_solid {
            self.start_afresh();
        }
        let dictionary = compression.dictionary.min(self.window.written().saturating_add(size));
        // A stretch that is being filtered is held up to three times.
        let buffers = 3 * size.min(filters::MAX_BLOCK as u64);
        let spare =
            available.checked_sub(dictionary.max(self.window.memory()) + buffers).ok_or(Fault::Memory)?;
        self.window.allow(dictionary as usize);
        self.memory = available - spare;
        let decoder = self.decoder.get_or_insert_with(|| match compression.version {
            Version::Two => Decoder::Two(Box::default()),
            Version::Three => Decoder::Three(Box::default()),
            Version::Five | Version::Seven => Decoder::Five(Box::default()),
        });
        match decoder {
            Decoder::Two(_) => {}
            Decoder::Three(decoder) => {
                // A model may be announced anywhere in the file, so a share is set aside for one.
                decoder.model_limit = decoder.first_model(bits).max(spare / 2).min(spare);
                self.memory += decoder.model_limit;
            }
            Decoder::Five(decoder) => decoder.begin_file(compression.version == Version::Seven),
        }
        Ok(())
    }

    fn start_afresh(&mut self) {
        if self.window.memory() > KEPT_WINDOW {
            self.window = Window::default();
        }
        self.window.reset();
        self.decoder = None;
    }

    /// The content of the file that was begun. With no `size`, it goes on until its end marker.
    pub fn content<'a>(&'a mut self, mut bits: Bits<'a>, size: Option<u64>) -> impl Read + 'a {
        let mut filters = Filters::starting_at(self.window.written());
        let end = size.map_or(u64::MAX, |size| self.window.written().saturating_add(size));
        let content = pieces(move |output| -> io::Result<bool> {
            let decoded = self.step(&mut bits, &mut filters, end);
            let released = filters.release(&mut self.window, output);
            let is_complete = self.window.written() >= end;
            if decoded == Ok(true) && released.is_ok() && !is_complete && !bits.is_past_end() {
                return Ok(true);
            }
            filters.flush(output);
            bits.check()?;
            let goes_on = decoded?;
            released?;
            if size.is_some() && !is_complete {
                return Err(Fault::damaged("it is shorter than its header says").into());
            }
            self.is_intact = !goes_on || self.end_file(&mut bits, &mut filters);
            Ok(false)
        });
        Limited { content, left: size.unwrap_or(u64::MAX) }
    }

    /// Decodes a little, and says whether the file goes on.
    fn step(&mut self, bits: &mut Bits<'_>, filters: &mut Filters, end: u64) -> Result<bool, Fault> {
        let (end, window) = (self.window.begin_step(end), &mut self.window);
        match &mut self.decoder {
            Some(Decoder::Two(decoder)) => Ok(decoder.decode(bits, window, end).map(|()| true)?),
            Some(Decoder::Three(decoder)) => decoder.decode(bits, window, filters, end),
            Some(Decoder::Five(decoder)) => Ok(decoder.decode(bits, window, filters, end)?),
            None => Ok(false),
        }
    }

    /// Reads what follows a file's last byte, and says whether the next file can go on from there.
    fn end_file(&mut self, bits: &mut Bits<'_>, filters: &mut Filters) -> bool {
        if let Some(Decoder::Two(decoder)) = &mut self.decoder {
            return decoder.end_file(bits).is_ok();
        }
        let end = self.window.written();
        loop {
            match self.step(bits, filters, end + 1) {
                Ok(true) if self.window.written() == end && !bits.is_past_end() => {}
                goes_on => return goes_on == Ok(false),
            }
        }
    }
}

/// Drops what a last match writes past the file's size.
struct Limited<R> {
    content: R,
    left: u64,
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (self.content.read(buffer)? as u64).min(self.left);
        self.left -= count;
        Ok(count as usize)
    }
}
