//! The compression of RAR 3 and 4: blocks of LZ77 with Huffman codes, blocks of PPMd, and filters.

use super::codes::{Recent, distance_slot, length_bonus, match_length, read_lengths, short_distance, split};
use super::filters::Filters;
use super::ppmd::Ppmd;
use super::programs::Programs;
use crate::formats::container::Fault;
use crate::formats::container::codec::{Bits, Corrupt, Huffman, Window};

const SIZES: [usize; 4] = [299, 60, 17, 28];
const IS_PPMD: u8 = 0x80;
const HAS_ESCAPE: u8 = 0x40;
const HAS_NEW_MODEL: u8 = 0x20;
/// A new model costs as much as decoding this many bytes, and eight bytes of input can ask for one.
const BYTES_PER_MODEL: u64 = 256;
const FIRST_MODELS: u64 = 16;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Block {
    /// A block's header comes next.
    #[default]
    None,
    Lz,
    Ppmd,
}

#[derive(Default)]
pub struct Version3 {
    block: Block,
    /// Main symbols, distances, the low bits of distances, and lengths.
    codes: [Huffman; 4],
    /// New code lengths are written as changes to these.
    lengths: Vec<u8>,
    recent: Recent,
    low_bits: usize,
    low_bits_repeats: usize,
    programs: Programs,
    model: Option<Box<Ppmd>>,
    models: u64,
    /// The byte that announces a command in a block of PPMd, if it is not 2.
    escape: Option<u8>,
    /// The most memory that a new model may take.
    pub model_limit: u64,
}

impl Version3 {
    /// The memory of the model that a file starts with.
    pub fn first_model(&self, bits: &mut Bits<'_>) -> u64 {
        let [flags, megabytes] = (bits.peek(16) as u16).to_be_bytes();
        if self.block == Block::None && flags & IS_PPMD != 0 && flags & HAS_NEW_MODEL != 0 {
            return (u64::from(megabytes) + 1) << 20;
        }
        self.model.as_ref().map_or(0, |model| model.memory())
    }

    /// Decodes until about `end`, and says whether the file goes on.
    pub fn decode(
        &mut self,
        bits: &mut Bits<'_>,
        window: &mut Window,
        filters: &mut Filters,
        end: u64,
    ) -> Result<bool, Fault> {
        match self.block {
            Block::None => self.begin_block(bits, window.written()).map(|()| true),
            Block::Lz => self.lz(bits, window, filters, end),
            Block::Ppmd => self.ppmd(bits, window, filters, end),
        }
    }

    fn begin_block(&mut self, bits: &mut Bits<'_>, written: u64) -> Result<(), Fault> {
        bits.align();
        if bits.peek(1) == 1 {
            self.models += u64::from(bits.peek(8) as u8 & HAS_NEW_MODEL != 0);
            if self.models > FIRST_MODELS + written / BYTES_PER_MODEL {
                return Err(Corrupt.into());
            }
            return self.begin_ppmd(bits);
        }
        let keeps_lengths = bits.read(2) == 1;
        self.lengths =
            read_lengths(bits, SIZES.iter().sum(), if keeps_lengths { &self.lengths } else { &[] })?;
        self.codes = split(&self.lengths, SIZES)?;
        (self.block, self.low_bits, self.low_bits_repeats) = (Block::Lz, 0, 0);
        Ok(())
    }

    fn begin_ppmd(&mut self, bits: &mut Bits<'_>) -> Result<(), Fault> {
        let flags = bits.byte();
        if flags & HAS_NEW_MODEL != 0 {
            let (order, size) = (usize::from(flags & 0x1f) + 1, (bits.read(8) + 1) << 20);
            self.model = None;
            if size as u64 > self.model_limit {
                return Err(Fault::Memory);
            }
            self.model = Some(Box::new(Ppmd::new(order + 2 * order.saturating_sub(16), size)?));
        }
        if flags & HAS_ESCAPE != 0 {
            self.escape = Some(bits.byte());
        }
        self.model.as_mut().ok_or(Corrupt)?.begin_block(bits);
        self.block = Block::Ppmd;
        Ok(())
    }

    fn lz(
        &mut self,
        bits: &mut Bits<'_>,
        window: &mut Window,
        filters: &mut Filters,
        end: u64,
    ) -> Result<bool, Fault> {
        while window.written() < end && !bits.is_past_end() {
            match self.codes[0].decode(bits)? {
                byte @ ..256 => {
                    window.push(byte as u8);
                    continue;
                }
                256 => {
                    let goes_on = bits.flag();
                    if goes_on || bits.flag() {
                        self.block = Block::None;
                    }
                    return Ok(goes_on);
                }
                257 => {
                    filters.push(self.programs.read(|| Ok(bits.byte()), window.written())?)?;
                    if filters.is_crowded() {
                        break;
                    }
                    continue;
                }
                258 if self.recent.length == 0 => continue,
                258 => {}
                symbol @ 259..263 => {
                    let slot = self.codes[3].decode(bits)?;
                    self.recent.reuse(symbol - 259, match_length(bits, slot));
                }
                symbol @ 263..271 => self.recent.push(short_distance(bits, symbol - 263), 2),
                symbol => {
                    let (length, distance) = (match_length(bits, symbol - 271) + 1, self.distance(bits)?);
                    self.recent.push(distance, length + length_bonus(distance));
                }
            }
            window.copy(self.recent.distances[0], self.recent.length)?;
        }
        Ok(true)
    }

    #[inline(always)]
    fn distance(&mut self, bits: &mut Bits<'_>) -> Result<usize, Corrupt> {
        let (least, width) = distance_slot(self.codes[1].decode(bits)?);
        if width < 4 {
            return Ok(least + bits.read(width));
        }
        let high = bits.read(width - 4) << 4;
        if self.low_bits_repeats > 0 {
            self.low_bits_repeats -= 1;
        } else {
            match self.codes[2].decode(bits)? {
                16 => self.low_bits_repeats = 15,
                low_bits => self.low_bits = low_bits,
            }
        }
        Ok(least + high + self.low_bits)
    }

    fn ppmd(
        &mut self,
        bits: &mut Bits<'_>,
        window: &mut Window,
        filters: &mut Filters,
        end: u64,
    ) -> Result<bool, Fault> {
        let (model, escape) = (self.model.as_mut().ok_or(Corrupt)?, self.escape.unwrap_or(2));
        while window.written() < end && !bits.is_past_end() {
            let mut next = || model.decode(bits);
            let byte = next()?;
            if byte != escape {
                window.push(byte);
                continue;
            }
            match next()? {
                command @ (0 | 2) => {
                    self.block = Block::None;
                    return Ok(command == 0);
                }
                3 => {
                    filters.push(self.programs.read(next, window.written())?)?;
                    break;
                }
                4 => {
                    let distance = u32::from_be_bytes([0, next()?, next()?, next()?]) as usize + 2;
                    window.copy(distance, usize::from(next()?) + 32)?;
                }
                5 => window.copy(1, usize::from(next()?) + 4)?,
                _ => window.push(escape),
            }
        }
        Ok(true)
    }
}
