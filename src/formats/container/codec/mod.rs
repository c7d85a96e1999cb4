//! What the decoders of several archive formats share.

mod bits;
mod checked;
mod huffman;
pub(super) mod lzh;
mod streamed;
mod window;

use std::io;

pub(super) use self::bits::Bits;
pub(super) use self::checked::crc32_checked;
pub(super) use self::huffman::Huffman;
pub(super) use self::streamed::streamed;
pub(super) use self::window::Window;
use super::Fault;

/// Compressed data that no encoder writes. It is small, so that inner loops can return it cheaply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Corrupt;

impl From<Corrupt> for Fault {
    fn from(_: Corrupt) -> Self {
        Self::damaged("its compressed data is corrupt")
    }
}

impl From<Corrupt> for io::Error {
    fn from(corrupt: Corrupt) -> Self {
        Fault::from(corrupt).into()
    }
}
