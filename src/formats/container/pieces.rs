//! Makes a reader of a decoder that gives its output a piece at a time.

use std::io::{self, BufRead, Read};

/// Calls `next` with an empty buffer for each piece, until it gives `false`. What it wrote before
/// an error is delivered before the error.
pub(super) fn pieces<F: FnMut(&mut Vec<u8>) -> io::Result<bool>>(next: F) -> Pieces<F> {
    Pieces { next, piece: Vec::new(), used: 0, has_more: Ok(true) }
}

pub(super) struct Pieces<F> {
    next: F,
    piece: Vec<u8>,
    used: usize,
    has_more: io::Result<bool>,
}

impl<F: FnMut(&mut Vec<u8>) -> io::Result<bool>> BufRead for Pieces<F> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.used == self.piece.len() && std::mem::replace(&mut self.has_more, Ok(false))? {
            self.piece.clear();
            self.used = 0;
            self.has_more = (self.next)(&mut self.piece);
        }
        Ok(&self.piece[self.used..])
    }

    fn consume(&mut self, count: usize) {
        self.used += count;
    }
}

impl<F: FnMut(&mut Vec<u8>) -> io::Result<bool>> Read for Pieces<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

/// A decoder that takes its input in pieces of any size.
pub(super) trait Decode {
    /// Appends what `input` decodes to. If the encoded data ends inside it, says where.
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize>;

    /// Appends what was held back, at the end of the input.
    fn finish(&mut self, _output: &mut Vec<u8>) {}
}

/// How much input is decoded at a time. No decoder here expands a byte to more than 255.
const STEP: usize = 8 << 10;

/// What `decoder` makes of `input`, which is left just past the encoded data.
pub(super) fn decoded(mut input: impl BufRead, mut decoder: impl Decode) -> impl BufRead {
    pieces(move |output| {
        let bytes = input.fill_buf()?;
        let bytes = &bytes[..bytes.len().min(STEP)];
        let (length, end) = (bytes.len(), decoder.decode(bytes, output));
        input.consume(end.unwrap_or(length));
        let has_more = length > 0 && end.is_none();
        if !has_more {
            decoder.finish(output);
        }
        Ok(has_more)
    })
}
