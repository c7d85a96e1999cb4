//! Makes a reader of one of `compcol`'s decoders.

use std::io::{self, BufRead, Read};

use compcol::{Decoder, Error, Status};

use super::Corrupt;

/// What `decoder` makes of `input`.
pub fn streamed(input: impl BufRead, decoder: impl Decoder) -> impl Read {
    Streamed { input, decoder, has_ended: false }
}

struct Streamed<R, D> {
    input: R,
    decoder: D,
    has_ended: bool,
}

impl<R: BufRead, D: Decoder> Read for Streamed<R, D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended && !buffer.is_empty() {
            let result = match self.input.fill_buf()? {
                [] => self.decoder.finish(buffer),
                bytes => self.decoder.decode(bytes, buffer),
            };
            let (progress, status) = result.map_err(|error| match error {
                Error::UnexpectedEnd => io::ErrorKind::UnexpectedEof.into(),
                _ => io::Error::from(Corrupt),
            })?;
            self.input.consume(progress.consumed);
            self.has_ended = status == Status::StreamEnd;
            if progress.written > 0 {
                return Ok(progress.written);
            }
            if progress.consumed == 0 && !self.has_ended {
                return Err(Corrupt.into());
            }
        }
        Ok(0)
    }
}
