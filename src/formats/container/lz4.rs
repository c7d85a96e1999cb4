//! LZ4, in its standard frame and the legacy one that Linux uses. Frames that follow one another
//! are one member.

use std::io::{self, BufRead, Read};

use super::ahead::Ahead;
use super::codec::Corrupt;
use super::compressed::allowance;
use super::magic::{LEGACY_LZ4, LEGACY_LZ4_BLOCK, LEGACY_LZ4_PACKED, LZ4};
use super::pieces::pieces;
use super::search::Slack;
use super::{Fault, Member, Visited, Visitor};
use crate::object::fields::le;

/// A frame that decoders pass over has this magic number, with any last digit.
const SKIPPABLE_MAGIC: u64 = 0x184d_2a50;
const HISTORY: usize = 64 << 10;

const HAS_DICTIONARY: u8 = 1;
const HAS_CONTENT_CHECKSUM: u8 = 4;
const HAS_SIZE: u8 = 8;
const HAS_BLOCK_CHECKSUMS: u8 = 0x10;
const INDEPENDENT_BLOCKS: u8 = 0x20;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let decoder_memory = allowance(visitor, 2 * LEGACY_LZ4_BLOCK as u64)?;
    let mut frames = Frames {
        input: Ahead::new(input),
        frame: None,
        packed: Vec::new(),
        history: Vec::new(),
        slack: Slack::default(),
    };
    let member = Member { decoder_memory, ..Member::named("<lz4>") };
    let visited = visitor.member(&member, &mut pieces(|output| frames.next_block(output)))?;
    frames.slack.visit(visitor)?;
    if visited == Visited::Whole { frames.input.visit_rest(visitor) } else { Ok(()) }
}

#[derive(Clone, Copy)]
enum Frame {
    Standard { flags: u8, largest_block: usize },
    Legacy,
}

struct Frames<'a> {
    input: Ahead<'a>,
    frame: Option<Frame>,
    packed: Vec<u8>,
    /// The end of the frame's output so far, if its blocks refer to earlier ones.
    history: Vec<u8>,
    slack: Slack,
}

impl Frames<'_> {
    fn next_block(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        match self.frame {
            None => return self.begin_frame(),
            Some(Frame::Legacy) => self.legacy_block(output)?,
            Some(Frame::Standard { flags, largest_block }) => self.block(flags, largest_block, output)?,
        }
        Ok(true)
    }

    fn begin_frame(&mut self) -> io::Result<bool> {
        self.history.clear();
        match le(self.input.peek(4)?, 0, 4) {
            LZ4 => {
                let [.., flags, sizes] = self.input.array::<6>()?;
                if flags >> 6 != 1 || sizes >> 4 & 7 < 4 {
                    return Err(Fault::damaged("a frame's header is corrupt").into());
                }
                self.input.skip(if_set(flags, HAS_SIZE, 8) + if_set(flags, HAS_DICTIONARY, 4) + 1)?;
                self.frame = Some(Frame::Standard { flags, largest_block: 256 << (2 * (sizes >> 4 & 7)) });
            }
            LEGACY_LZ4 => {
                self.input.skip(4)?;
                self.frame = Some(Frame::Legacy);
            }
            magic if magic & !15 == SKIPPABLE_MAGIC => {
                let length = le(&self.input.array::<8>()?, 4, 4);
                self.slack.take(&mut self.input, length)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn block(&mut self, flags: u8, largest_block: usize, output: &mut Vec<u8>) -> io::Result<()> {
        let word = u32::from_le_bytes(self.input.array()?);
        let (length, is_stored) = (u64::from(word & 0x7fff_ffff), word >> 31 == 1);
        if word == 0 {
            self.frame = None;
            return self.input.skip(if_set(flags, HAS_CONTENT_CHECKSUM, 4));
        }
        if length > largest_block as u64 {
            return Err(Corrupt.into());
        }
        if is_stored {
            read_exactly(&mut self.input, length, output)?;
        } else {
            self.expand(length, largest_block, output)?;
        }
        if flags & INDEPENDENT_BLOCKS == 0 {
            self.history.extend_from_slice(&output[output.len().saturating_sub(HISTORY)..]);
            if self.history.len() >= 2 * HISTORY {
                self.history.drain(..self.history.len() - HISTORY);
            }
        }
        self.input.skip(if_set(flags, HAS_BLOCK_CHECKSUMS, 4))
    }

    /// A legacy frame ends at whatever is no block. Linux appends four bytes of size.
    fn legacy_block(&mut self, output: &mut Vec<u8>) -> io::Result<()> {
        let head = self.input.peek(5)?;
        let length = le(head, 0, 4);
        if head.len() < 5 || length == 0 || length > LEGACY_LZ4_PACKED {
            self.frame = None;
            return Ok(());
        }
        self.input.skip(4)?;
        self.expand(length, LEGACY_LZ4_BLOCK, output)
    }

    fn expand(&mut self, length: u64, largest_block: usize, output: &mut Vec<u8>) -> io::Result<()> {
        read_exactly(&mut self.input, length, &mut self.packed)?;
        // No byte stands for more than 255, so a tiny block does not cost a large buffer.
        output.resize(largest_block.min(255 * self.packed.len()), 0);
        let size = lz4_flex::block::decompress_into_with_dict(&self.packed, output, &self.history).ok();
        output.truncate(size.unwrap_or(0));
        size.map(drop).ok_or_else(|| Corrupt.into())
    }
}

fn if_set(flags: u8, flag: u8, length: u64) -> u64 {
    if flags & flag == 0 { 0 } else { length }
}

fn read_exactly(input: &mut Ahead<'_>, length: u64, bytes: &mut Vec<u8>) -> io::Result<()> {
    bytes.clear();
    if (input.take(length).read_to_end(bytes)? as u64) < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::samples::{mutate, open, sample, text};

    #[test]
    fn frames_of_every_kind_are_one_member() {
        let frames =
            [&b"\x53\x2a\x4d\x18\x01\0\0\0."[..], &sample("legacy.lz4"), &sample("linked.lz4"), b"rest"];
        let found = open(&frames.concat());
        assert!(found.contents() == [&text().repeat(2)[..], b"rest"] && found.faults.is_empty());
    }

    #[test]
    fn damage_is_reported() {
        for name in ["linked.lz4", "legacy.lz4"] {
            assert!(open(&sample(name)[..1000]).is_damaged());
            mutate(name, 100);
        }
    }
}
