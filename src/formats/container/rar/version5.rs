//! The compression of RAR 5 and 7: blocks of LZ77 with Huffman codes, and filters.

use super::codes::{Recent, match_length, read_lengths, split};
use super::filters::{Filter, Filters, Transform};
use crate::formats::container::codec::{Bits, Corrupt, Huffman, Window};

const IS_LAST: u8 = 0x40;
const HAS_CODES: u8 = 0x80;

#[derive(Default)]
pub struct Version5 {
    /// Main symbols, distances, the low bits of distances, and lengths.
    codes: [Huffman; 4],
    recent: Recent,
    /// The bit at which the block ends, and whether the file ends with it.
    block_end: u64,
    is_last_block: bool,
    has_long_distances: bool,
}

impl Version5 {
    /// RAR 7 `has_long_distances`: more symbols, for dictionaries over 4 GB.
    pub fn begin_file(&mut self, has_long_distances: bool) {
        (self.block_end, self.is_last_block, self.has_long_distances) = (0, false, has_long_distances);
    }

    /// Decodes until about `end`, and says whether the file goes on.
    pub fn decode(
        &mut self,
        bits: &mut Bits<'_>,
        window: &mut Window,
        filters: &mut Filters,
        end: u64,
    ) -> Result<bool, Corrupt> {
        while window.written() < end && !bits.is_past_end() {
            if bits.position() >= self.block_end {
                if self.is_last_block {
                    return Ok(false);
                }
                self.begin_block(bits)?;
                continue;
            }
            match self.codes[0].decode(bits)? {
                byte @ ..256 => {
                    window.push(byte as u8);
                    continue;
                }
                256 => {
                    filters.push(read_filter(bits, window.written())?)?;
                    if filters.is_crowded() {
                        break;
                    }
                    continue;
                }
                257 if self.recent.length == 0 => continue,
                257 => {}
                symbol @ 258..262 => {
                    let slot = self.codes[3].decode(bits)?;
                    self.recent.reuse(symbol - 258, match_length(bits, slot));
                }
                symbol => {
                    let (length, distance) = (match_length(bits, symbol - 262), self.distance(bits)?);
                    let bonus = [0x100, 0x2000, 0x4_0000].map(|far| usize::from(distance > far));
                    self.recent.push(distance, length + bonus[0] + bonus[1] + bonus[2]);
                }
            }
            window.copy(self.recent.distances[0], self.recent.length)?;
        }
        Ok(true)
    }

    fn begin_block(&mut self, bits: &mut Bits<'_>) -> Result<(), Corrupt> {
        bits.align();
        let (flags, checksum) = (bits.byte(), bits.byte());
        let size = little_endian(bits, usize::from(flags >> 3 & 3) + 1);
        if size.to_le_bytes().iter().fold(0x5a ^ flags, |all, byte| all ^ byte) != checksum {
            return Err(Corrupt);
        }
        // The last byte is used only in part.
        self.block_end = bits.position() + 8 * u64::from(size) + u64::from(flags & 7) - 7;
        self.is_last_block = flags & IS_LAST != 0;
        if flags & HAS_CODES != 0 {
            let sizes = [306, if self.has_long_distances { 80 } else { 64 }, 16, 44];
            self.codes = split(&read_lengths(bits, sizes.iter().sum(), &[])?, sizes)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn distance(&self, bits: &mut Bits<'_>) -> Result<usize, Corrupt> {
        let slot = self.codes[1].decode(bits)?;
        let width = match slot {
            ..4 => return Ok(1 + slot),
            // No dictionary that fits in memory reaches this far.
            64.. => return Err(Corrupt),
            _ => slot as u32 / 2 - 1,
        };
        let extra = match width {
            ..4 => bits.read(width),
            _ => bits.read(width - 4) << 4 | self.codes[2].decode(bits)?,
        };
        Ok((((2 | slot & 1) << width) + extra).wrapping_add(1))
    }
}

fn little_endian(bits: &mut Bits<'_>, bytes: usize) -> u32 {
    (0..bytes).fold(0, |number, index| number | u32::from(bits.byte()) << (8 * index))
}

fn read_filter(bits: &mut Bits<'_>, position: u64) -> Result<Filter, Corrupt> {
    let [start, length] = [(); 2].map(|()| {
        let bytes = bits.read(2) + 1;
        little_endian(bits, bytes)
    });
    let transform = match bits.read(3) {
        0 => Transform::Delta { channels: bits.read(5) + 1 },
        kind @ (1 | 2) => Transform::X86 { jumps: kind == 2, wraps: true },
        3 => Transform::Arm,
        _ => return Err(Corrupt),
    };
    Ok(Filter { start: position + u64::from(start), length: length as usize, transform })
}
