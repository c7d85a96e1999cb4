//! AutoIt's compression: LZSS with a window of 32 KiB.

use std::io::{self, BufRead};

use super::super::bits::{Bits, repeat};
use crate::formats::container::Fault;
use crate::formats::container::pieces::pieces;

const WINDOW: usize = 32 << 10;
const PIECE: usize = 64 << 10;
const SHORTEST_MATCH: usize = 3;

struct Decoder<R> {
    bits: Bits<R>,
    /// The two formats differ in the flag that announces a literal.
    literal_flag: u32,
    window: Vec<u8>,
    left: usize,
    /// The distance of the match that is being copied, and how much is left of it.
    copying: (usize, usize),
}

pub(super) fn decoder(input: impl BufRead) -> Result<impl BufRead, Fault> {
    let mut bits = Bits::new(input);
    let literal_flag = match &bits.take(32)?.to_be_bytes() {
        b"EA05" => 0,
        b"EA06" => 1,
        b"JB00" | b"JB01" => {
            return Err(Fault::Unsupported("the compression of AutoIt 2 and AutoHotkey".into()));
        }
        _ => return Err(Fault::damaged("an AutoIt entry does not decipher")),
    };
    let left = bits.take(32)? as usize;
    let mut decoder = Decoder { bits, literal_flag, window: Vec::new(), left, copying: (0, 0) };
    Ok(pieces(move |output| {
        decoder.window.drain(..decoder.window.len().saturating_sub(WINDOW));
        let start = decoder.window.len();
        let result = decoder.fill(start + decoder.left.min(PIECE));
        output.extend_from_slice(&decoder.window[start..]);
        decoder.left -= output.len();
        result.map(|()| decoder.left > 0)
    }))
}

impl<R: BufRead> Decoder<R> {
    fn fill(&mut self, end: usize) -> io::Result<()> {
        while self.window.len() < end {
            let (distance, length) = self.copying;
            if length > 0 {
                let step = length.min(end - self.window.len());
                if !repeat(&mut self.window, distance, step) {
                    return Err(io::Error::other("an AutoIt entry is corrupt"));
                }
                self.copying.1 -= step;
            } else if self.bits.take(1)? == self.literal_flag {
                self.window.push(self.bits.take(8)? as u8);
            } else {
                self.copying = (self.bits.take(15)? as usize, self.length()?);
            }
        }
        Ok(())
    }

    /// A sum of fields, which goes on while each is all ones.
    fn length(&mut self) -> io::Result<usize> {
        let mut length = SHORTEST_MATCH;
        for width in [2, 3, 5].into_iter().chain(std::iter::repeat(8)) {
            let field = self.bits.take(width)?;
            length += field as usize;
            if field != (1 << width) - 1 {
                break;
            }
        }
        Ok(length)
    }
}
