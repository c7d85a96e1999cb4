//! Deflate as NSIS writes it. Up to version 2, a stored block has its length without the usual complement.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use flate2::{Decompress, FlushDecompress, Status};

use crate::formats::container::cursor::Cursor;
use crate::formats::container::pieces::pieces;
use crate::object::Source;
use crate::object::fields::le;

const WINDOW: usize = 32 << 10;
const PIECE: usize = 64 << 10;

struct Inflater<'a> {
    cursor: Cursor<'a>,
    end: u64,
    state: Decompress,
    /// The last bytes that were given, for the state that takes over after a short stored block.
    window: Vec<u8>,
}

pub(super) fn decoder(source: &dyn Source, range: Range<u64>) -> impl BufRead {
    let cursor = Cursor::new(source, range.start);
    let mut inflater = Inflater { cursor, end: range.end, state: Decompress::new(false), window: Vec::new() };
    pieces(move |output| inflater.next(output))
}

impl Inflater<'_> {
    fn next(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        let left = usize::try_from(self.end.saturating_sub(self.cursor.position)).unwrap_or(usize::MAX);
        let input = self.cursor.fill_buf()?;
        let (input, before) = (&input[..input.len().min(left)], self.state.total_in());
        output.reserve(PIECE);
        let status = self.state.decompress_vec(input, output, FlushDecompress::None);
        let used = self.state.total_in() - before;
        self.cursor.consume(used as usize);
        match status {
            Ok(Status::StreamEnd) => Ok(false),
            Ok(_) if used == 0 && output.is_empty() => Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(_) => {
                self.remember(output);
                Ok(true)
            }
            Err(error) if error.message() == Some("invalid stored block lengths") => {
                self.stored_block(output)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// The decoder has read the length and two more bytes. The next block starts on a byte, so a new decoder
    /// can start there.
    fn stored_block(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        self.cursor.position = self.cursor.position.saturating_sub(4);
        let length = le(&self.cursor.bytes_of(2)?, 0, 2);
        let count = self.cursor.by_ref().take(length).read_to_end(output)?;
        if (count as u64) < length || self.cursor.position > self.end {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.remember(output);
        self.state.reset(false);
        self.state.set_dictionary(&self.window)?;
        Ok(self.cursor.position < self.end)
    }

    fn remember(&mut self, output: &[u8]) {
        let new = &output[output.len().saturating_sub(WINDOW)..];
        self.window.drain(..(self.window.len() + new.len()).saturating_sub(WINDOW));
        self.window.extend_from_slice(new);
    }
}
