//! bzip2 as NSIS writes it: with no stream header and no checksums, and one byte for each magic number.
//! A block's end shows only when it is decoded, so the stream cannot be rewritten for an ordinary decoder.

use std::io::{self, BufRead};

use super::super::bits::Bits;
use crate::formats::container::pieces::pieces;

pub(super) const BLOCK: u8 = 0x31;
pub(super) const END: u8 = 0x17;
pub(super) const MEMORY: u64 = 5 << 20;
const MAX_BLOCK: usize = 900_000;
const MAX_CODE_BITS: u32 = 20;
/// Codes up to this long are looked up in one step.
const QUICK_BITS: u32 = 10;
/// How many symbols are coded with one table.
const GROUP: usize = 50;
const PIECE: usize = 64 << 10;

fn corrupt() -> io::Error {
    io::Error::other("a bzip2 block is corrupt")
}

pub(super) fn decoder(input: impl BufRead) -> impl BufRead {
    let (mut bits, mut block) = (Bits::new(input), Block::default());
    pieces(move |output| {
        if block.left == 0 {
            match bits.take(8)? as u8 {
                BLOCK => block.read(&mut bits)?,
                END => return Ok(false),
                _ => return Err(corrupt()),
            }
        }
        block.write(output);
        Ok(true)
    })
}

#[derive(Default)]
struct Block {
    /// The last column of the sorted rotations: a byte, and above it the index of the next one.
    column: Vec<u32>,
    index: usize,
    left: usize,
    /// The last byte and how often it has come. After four comes a count of further ones.
    run: (u8, u8),
}

impl Block {
    fn read(&mut self, bits: &mut Bits<impl BufRead>) -> io::Result<()> {
        let origin = bits.take(24)? as usize;
        let mut bytes = used_bytes(bits)?;
        let table_count = bits.take(3)? as u8;
        let selectors = selectors(bits, table_count)?;
        let tables = (0..table_count).map(|_| Huffman::read(bits, bytes.len() + 2));
        let tables = tables.collect::<io::Result<Vec<_>>>()?;
        self.read_column(bits, &selectors, &tables, &mut bytes)?;
        let mut starts = [0; 256];
        self.column.iter().for_each(|&byte| starts[byte as usize] += 1);
        starts.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
        for index in 0..self.column.len() {
            let start = &mut starts[self.column[index] as usize & 0xff];
            self.column[*start] |= (index as u32) << 8;
            *start += 1;
        }
        self.index = *self.column.get(origin).ok_or_else(corrupt)? as usize >> 8;
        (self.left, self.run) = (self.column.len(), (0, 0));
        Ok(())
    }

    /// Symbols 0 and 1 spell the length of a run of the front byte, and the others move a byte to the front.
    fn read_column(
        &mut self,
        bits: &mut Bits<impl BufRead>,
        selectors: &[u8],
        tables: &[Huffman],
        bytes: &mut [u8],
    ) -> io::Result<()> {
        self.column.clear();
        let mut weight = 1;
        for table in selectors.iter().map(|&selector| &tables[usize::from(selector)]) {
            for _ in 0..GROUP {
                let symbol = table.decode(bits)?;
                if symbol > bytes.len() {
                    return Ok(());
                }
                if symbol < 2 {
                    let length = self.column.len() + (weight << symbol);
                    self.column.resize(length.min(MAX_BLOCK + 1), bytes[0].into());
                    weight *= 2;
                } else {
                    self.column.push(move_to_front(bytes, symbol - 1).into());
                    weight = 1;
                }
                if self.column.len() > MAX_BLOCK {
                    return Err(corrupt());
                }
            }
        }
        Err(corrupt())
    }

    fn write(&mut self, output: &mut Vec<u8>) {
        let (mut last, mut count) = self.run;
        while self.left > 0 && output.len() < PIECE {
            let entry = self.column[self.index];
            (self.index, self.left) = (entry as usize >> 8, self.left - 1);
            let byte = entry as u8;
            if count == 4 {
                output.resize(output.len() + usize::from(byte), last);
                count = 0;
            } else {
                output.push(byte);
                (last, count) = (byte, if byte == last { count + 1 } else { 1 });
            }
        }
        self.run = (last, count);
    }
}

#[inline]
fn move_to_front(bytes: &mut [u8], index: usize) -> u8 {
    let byte = bytes[index];
    // Most indices are small, and shifting one word is much quicker than a call to move memory.
    if let Some(front) = bytes.first_chunk_mut::<16>().filter(|_| index < 16) {
        let (word, moved) = (u128::from_le_bytes(*front), u128::MAX >> (120 - 8 * index));
        *front = (word & !moved | word << 8 & moved | u128::from(byte)).to_le_bytes();
    } else {
        bytes.copy_within(..index, 1);
        bytes[0] = byte;
    }
    byte
}

fn used_bytes(bits: &mut Bits<impl BufRead>) -> io::Result<Vec<u8>> {
    let members = |map: u32| (0..16).filter(move |bit| map & 0x8000 >> bit != 0);
    let mut bytes = Vec::new();
    for high in members(bits.take(16)?) {
        bytes.extend(members(bits.take(16)?).map(|low: u8| high << 4 | low));
    }
    if bytes.is_empty() { Err(corrupt()) } else { Ok(bytes) }
}

/// Which table each group of symbols uses.
fn selectors(bits: &mut Bits<impl BufRead>, table_count: u8) -> io::Result<Vec<u8>> {
    let (count, mut order) = (bits.take(15)?, Vec::from_iter(0..table_count));
    let selector = |_| {
        let index = (bits.peek(8)? as u8).leading_ones();
        bits.skip(index + 1)?;
        if index >= table_count.into() {
            return Err(corrupt());
        }
        Ok(move_to_front(&mut order, index as usize))
    };
    (0..count).map(selector).collect()
}

struct Huffman {
    /// For each value of [`QUICK_BITS`] that starts with a whole code, its symbol and its length.
    quick: Vec<(u16, u8)>,
    /// For the longer codes, in order: the first value of [`MAX_CODE_BITS`] past it, its symbol and its length.
    long: Vec<(u32, u16, u8)>,
}

impl Huffman {
    fn read(bits: &mut Bits<impl BufRead>, symbols: usize) -> io::Result<Self> {
        let (mut length, mut codes) = (bits.take(5)?, Vec::with_capacity(symbols));
        for symbol in 0..symbols as u16 {
            while (1..=MAX_CODE_BITS).contains(&length) && bits.take(1)? == 1 {
                length = if bits.take(1)? == 0 { length + 1 } else { length - 1 };
            }
            if !(1..=MAX_CODE_BITS).contains(&length) {
                return Err(corrupt());
            }
            codes.push((length, symbol));
        }
        codes.sort_unstable();
        let (mut table, mut end) = (Self { quick: Vec::new(), long: Vec::new() }, 0);
        for (length, symbol) in codes {
            end += 1 << (MAX_CODE_BITS - length);
            if end > 1 << MAX_CODE_BITS {
                return Err(corrupt());
            }
            if length <= QUICK_BITS {
                table.quick.resize(end as usize >> (MAX_CODE_BITS - QUICK_BITS), (symbol, length as u8));
            } else {
                table.long.push((end, symbol, length as u8));
            }
        }
        Ok(table)
    }

    #[inline]
    fn decode(&self, bits: &mut Bits<impl BufRead>) -> io::Result<usize> {
        let next = bits.peek(MAX_CODE_BITS)?;
        let (symbol, length) = match self.quick.get(next as usize >> (MAX_CODE_BITS - QUICK_BITS)) {
            Some(&code) => code,
            None => {
                let code = self.long.get(self.long.partition_point(|&(end, ..)| end <= next));
                code.map(|&(_, symbol, length)| (symbol, length)).ok_or_else(corrupt)?
            }
        };
        bits.skip(length.into()).map(|()| symbol.into())
    }
}
