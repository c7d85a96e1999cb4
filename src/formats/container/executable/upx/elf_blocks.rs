//! The blocks that UPX cuts an ELF file into. Each has twelve bytes of header and is compressed alone.

use std::io;

use super::Stop;
use super::filter::Filter;
use super::method::Method;
use crate::formats::container::Fault;
use crate::formats::executable::Reader;
use crate::object::fields::{be, le};
use crate::object::{Source, read_range};

pub(super) const HEADER: u64 = 12;
/// How much of a block has to decode for it to be taken as one.
const TRIAL: u64 = 16 << 10;
/// The most places in one search at which that is tried.
const MAX_TRIALS: usize = 128;

#[derive(Clone, Copy)]
pub(super) struct Block {
    /// Where its header is.
    pub start: u64,
    pub size: u64,
    packed_size: u64,
    /// `None` if it is stored.
    method: Option<Method>,
    filter: Filter,
}

impl Block {
    pub fn end(&self) -> u64 {
        self.start + HEADER + self.packed_size
    }

    /// What decoding it takes.
    pub fn memory(&self) -> u64 {
        self.packed_size + self.size * self.method.map_or(1, Method::copies)
    }

    /// Replaces `output` with the block's bytes, or with as many as can be had before an error.
    pub fn decode(&self, source: &dyn Source, output: &mut Vec<u8>) -> io::Result<()> {
        let packed = read_range(source, self.start + HEADER, self.packed_size as usize)?;
        let is_cut = (packed.len() as u64) < self.packed_size;
        let mut is_sound = true;
        match self.method {
            None => *output = packed,
            Some(method) => {
                is_sound = method.decodes_to(&packed, self.size as usize, output);
                self.filter.undo(output, 0)?;
            }
        }
        match (is_cut, is_sound) {
            (true, _) => Err(Fault::truncated().into()),
            (false, false) => Err(Fault::damaged("a UPX block is corrupt").into()),
            (false, true) => Ok(()),
        }
    }
}

/// The blocks of one file.
pub(super) struct Blocks<'a> {
    pub reader: &'a Reader<'a>,
    number: fn(&[u8], u64, usize) -> u64,
}

impl<'a> Blocks<'a> {
    pub fn new(reader: &'a Reader<'a>) -> Self {
        Self { reader, number: if reader.number(5, 1) == Some(2) { be } else { le } }
    }

    /// The number of `width` bytes at the start of `bytes`, in the file's byte order.
    pub fn number(&self, bytes: &[u8], width: usize) -> u64 {
        (self.number)(bytes, 0, width)
    }

    /// The block at `start`, if its header makes sense.
    pub fn at(&self, start: u64) -> Option<Block> {
        self.parse(&self.reader.array::<{ HEADER as usize }>(start)?, start)
    }

    fn parse(&self, header: &[u8], start: u64) -> Option<Block> {
        let (size, packed_size) = (self.number(header, 4), self.number(&header[4..], 4));
        if !(1..=size).contains(&packed_size) {
            return None;
        }
        let method = if packed_size == size { None } else { Some(Method::with_id(header[8])?) };
        Some(Block { start, size, packed_size, method, filter: Filter { id: header[9], mark: header[10] } })
    }

    /// The first block that starts within `span` bytes of `start`, is wanted, and stands a trial.
    pub fn find(&self, start: u64, span: u64, is_wanted: impl Fn(&Block) -> bool) -> Option<Block> {
        let bytes = self.reader.bytes(start, span + HEADER - 1);
        let headers = bytes.windows(HEADER as usize).zip(start..);
        let plausible = headers.filter_map(|(header, start)| self.parse(header, start)).filter(is_wanted);
        plausible.take(MAX_TRIALS).find(|block| self.starts_to_decode(block))
    }

    /// As [`Self::find`], and much quicker over a long span, for a block whose size is known.
    pub fn find_of_size(
        &self,
        start: u64,
        span: u64,
        size: u32,
        is_wanted: impl Fn(&Block) -> bool,
    ) -> Option<Block> {
        let size = (self.number(&size.to_le_bytes(), 4) as u32).to_le_bytes();
        let bytes = self.reader.bytes(start, span);
        let plausible = memchr::memmem::find_iter(&bytes, &size).filter_map(|at| self.at(start + at as u64));
        plausible.filter(is_wanted).take(MAX_TRIALS).find(|block| self.starts_to_decode(block))
    }

    fn starts_to_decode(&self, block: &Block) -> bool {
        let data = block.start + HEADER;
        let Some(method) = block.method else {
            // Only what follows shows that a stored block is one.
            return self.at(block.end()).is_some() || self.reader.number(block.end(), 4) == Some(0);
        };
        let (packed, mut output) = (self.reader.bytes(data, block.packed_size.min(2 * TRIAL)), Vec::new());
        if block.size <= TRIAL {
            return method.decodes_to(&packed, block.size as usize, &mut output);
        }
        method.decode(&packed, TRIAL as usize, &mut output) == Err(Stop::Full)
    }

    /// Whether the block could be a file's first: it is compressed, or starts as a program does.
    pub fn may_be_first(&self, block: &Block) -> bool {
        // UPX never makes a block so short, and any bytes might decode to so little.
        const SHORTEST: u64 = 52;
        let starts_program = || self.reader.array(block.start + HEADER) == Some(*b"\x7fELF");
        let fits = block.end() <= self.reader.size();
        fits && block.size >= SHORTEST && (block.method.is_some() || starts_program())
    }
}
