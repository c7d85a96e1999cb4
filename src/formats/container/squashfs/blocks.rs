//! The compressed blocks of a SquashFS image: of data, and of the tables that describe it.

use std::collections::HashMap;
use std::io::Read;
use std::rc::Rc;

use lzma_rust2::LzmaReader;

use crate::formats::container::Fault;
use crate::formats::container::codec::Corrupt;
use crate::formats::container::compressed::{Codec, Xz, Zstd};
use crate::object::fields::le;
use crate::object::{Source, read_range};

pub const TABLE_BLOCK: usize = 8 << 10;
const MAX_CACHED: usize = 512;
/// The most that the decoder of one block may take. The format's dictionaries are no larger than a block.
pub const DECODER_MEMORY: u64 = 9 << 20;
/// Tables and shared blocks may expand to this many times the image, and a little more, beyond what
/// files get out of them.
const MAX_OVERHEAD: u64 = 64;
const LEAST_BUDGET: u64 = 128 << 20;

/// A place in a table: where its block lies in the image, and the offset in the expanded block.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Position {
    pub block: u64,
    pub offset: usize,
}

pub struct Blocks<'a> {
    source: &'a dyn Source,
    method: u64,
    /// Blocks of tables by their place, each with the place of the next.
    cache: HashMap<u64, (Rc<[u8]>, u64)>,
    budget: u64,
}

impl<'a> Blocks<'a> {
    pub fn new(source: &'a dyn Source, method: u64) -> Self {
        let budget = source.size().saturating_mul(MAX_OVERHEAD).saturating_add(LEAST_BUDGET);
        Self { source, method, cache: HashMap::new(), budget }
    }

    /// Counts work that no limit on members sees.
    pub fn spend(&mut self, bytes: usize) -> Result<(), Fault> {
        self.budget = self.budget.checked_sub(bytes as u64).ok_or(Fault::Overlap)?;
        Ok(())
    }

    /// Takes back what turned out to be a member's content.
    pub fn refund(&mut self, bytes: usize) {
        self.budget = self.budget.saturating_add(bytes as u64);
    }

    pub fn stored(&self, start: u64, length: usize) -> Result<Vec<u8>, Fault> {
        Some(read_range(self.source, start, length)?)
            .filter(|bytes| bytes.len() == length)
            .ok_or_else(Fault::truncated)
    }

    /// Sets `output` to the block of data at `start` whose entry is `word`, and gives its stored length.
    pub fn data(&mut self, start: u64, word: u64, limit: usize, output: &mut Vec<u8>) -> Result<u64, Fault> {
        const IS_STORED: u64 = 1 << 24;
        let length = word & (IS_STORED - 1);
        if length > limit as u64 + 1024 {
            return Err(Corrupt.into());
        }
        let bytes = self.stored(start, length as usize)?;
        if word & IS_STORED == 0 {
            self.expand(&bytes, limit, output)?;
        } else {
            *output = bytes;
        }
        Ok(length)
    }

    /// The next `length` bytes of a table.
    pub fn table(&mut self, position: &mut Position, length: usize) -> Result<Vec<u8>, Fault> {
        let mut bytes = Vec::with_capacity(length);
        self.spend(8 * length)?;
        while bytes.len() < length {
            let (block, next) = self.table_block(position.block)?;
            let rest = block.get(position.offset..).filter(|_| !block.is_empty()).ok_or(Corrupt)?;
            let count = rest.len().min(length - bytes.len());
            bytes.extend_from_slice(&rest[..count]);
            position.offset += count;
            if position.offset == block.len() {
                *position = Position { block: next, offset: 0 };
            }
        }
        Ok(bytes)
    }

    fn table_block(&mut self, start: u64) -> Result<(Rc<[u8]>, u64), Fault> {
        const IS_STORED: u64 = 0x8000;
        if let Some(known) = self.cache.get(&start) {
            return Ok(known.clone());
        }
        self.spend(TABLE_BLOCK)?;
        let (header, mut block) = (le(&self.stored(start, 2)?, 0, 2), Vec::new());
        let word = (header & IS_STORED) << 9 | header & !IS_STORED;
        let next = start + 2 + self.data(start + 2, word, TABLE_BLOCK, &mut block)?;
        if self.cache.len() == MAX_CACHED {
            self.cache.clear();
        }
        Ok(self.cache.entry(start).or_insert((block.into(), next)).clone())
    }

    fn expand(&self, packed: &[u8], limit: usize, output: &mut Vec<u8>) -> Result<(), Fault> {
        output.clear();
        let decoder: Box<dyn Read> = match self.method {
            1 => Box::new(flate2::bufread::ZlibDecoder::new(packed)),
            2 => Box::new(LzmaReader::new_mem_limit(packed, (DECODER_MEMORY >> 10) as u32, None)?),
            3 => return at_once(limit, output, |buffer| lzo::decompress_into(packed, buffer).ok()),
            4 => Box::new(Xz::open(packed, DECODER_MEMORY)?),
            5 => {
                return at_once(limit, output, |buffer| {
                    lz4_flex::block::decompress_into(packed, buffer).ok()
                });
            }
            6 => Box::new(Zstd::open(packed, DECODER_MEMORY)?),
            other => return Err(Fault::Unsupported(format!("SquashFS compression method {other}"))),
        };
        output.reserve(limit);
        decoder.take(limit as u64).read_to_end(output)?;
        Ok(())
    }
}

fn at_once(
    limit: usize,
    output: &mut Vec<u8>,
    decode: impl Fn(&mut [u8]) -> Option<usize>,
) -> Result<(), Fault> {
    output.resize(limit, 0);
    let size = decode(output);
    output.truncate(size.unwrap_or(0));
    size.map(drop).ok_or_else(|| Corrupt.into())
}
