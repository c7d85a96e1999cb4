//! One zstd frame. The crate leaves checking its checksum to the caller, and after an error it holds
//! back the last window of what it has decoded.

use std::io::{self, Read};

use ruzstd::decoding::errors::FrameDecoderError;
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder, StreamingDecoder};

use super::Fault;

/// An empty last block and a checksum, with which any frame can end.
const END_OF_FRAME: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

pub(super) struct Zstd<R: Read> {
    stream: StreamingDecoder<R, FrameDecoder>,
    /// The error to give once the rest has been read.
    failure: Option<io::Error>,
}

impl<R: Read> Zstd<R> {
    pub fn new(input: R, memory: u64) -> io::Result<Self> {
        let stream =
            StreamingDecoder::new_with_max_window_size(input, memory).map_err(|error| match error {
                FrameDecoderError::WindowSizeTooBig { .. } => Fault::Memory.into(),
                FrameDecoderError::DictNotProvided { .. } => {
                    Fault::Unsupported("zstd with a dictionary".into()).into()
                }
                error => io::Error::other(error),
            })?;
        Ok(Self { stream, failure: None })
    }

    pub fn into_inner(self) -> R {
        self.stream.into_inner()
    }
}

impl<R: Read> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self.stream.read(buffer) {
            Ok(count) => count,
            Err(error) => {
                let decoder = &mut self.stream.decoder;
                if decoder.decode_blocks(&END_OF_FRAME[..], BlockDecodingStrategy::UptoBlocks(1)).is_err() {
                    return Err(error);
                }
                self.failure = Some(error);
                decoder.read(buffer)?
            }
        };
        if count > 0 || buffer.is_empty() {
            return Ok(count);
        }
        let decoder = &self.stream.decoder;
        let is_wrong = |stated| Some(stated) != decoder.get_calculated_checksum();
        match self.failure.take() {
            Some(error) => Err(error),
            None if decoder.get_checksum_from_data().is_some_and(is_wrong) => {
                Err(Fault::damaged("its checksum is wrong").into())
            }
            None => Ok(0),
        }
    }
}
