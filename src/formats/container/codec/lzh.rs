//! The LZ77 codes of LHA (`-lh4-` to `-lh7-`) and ARJ, whose methods 1 to 3 are LHA's too.

use std::io::{self, Read};

use super::{Bits, Corrupt, Huffman, Window};
use crate::formats::container::pieces::pieces;

const SYMBOLS: usize = 510;
const LENGTH_SYMBOLS: usize = 19;
const DICTIONARY: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Huffman codes by block, with this many bits for the number of distance symbols.
    Blocks(u32),
    /// ARJ's method 4, which has fixed codes.
    Fastest,
}

/// The `size` bytes that `input` decodes to.
pub fn decoder<'a>(input: impl Read + 'a, method: Method, size: u64) -> impl Read + 'a {
    let (mut bits, mut window, mut block) = (Bits::new(input), Window::default(), Block::default());
    window.allow(DICTIONARY);
    pieces(move |output| -> io::Result<bool> {
        let end = window.begin_step(size);
        let result = match method {
            Method::Blocks(width) => block.decode(&mut bits, &mut window, end, width),
            Method::Fastest => fastest(&mut bits, &mut window, end),
        };
        window.take(output);
        output.truncate(output.len() - window.written().saturating_sub(size) as usize);
        bits.check()?;
        result?;
        Ok(window.written() < size)
    })
}

#[derive(Default)]
struct Block {
    symbols_left: usize,
    main: Huffman,
    distances: Huffman,
}

impl Block {
    fn decode(
        &mut self,
        bits: &mut Bits<'_>,
        window: &mut Window,
        end: u64,
        width: u32,
    ) -> Result<(), Corrupt> {
        while window.written() < end && !bits.is_past_end() {
            if self.symbols_left == 0 {
                *self = Self::read(bits, width)?;
            }
            self.symbols_left -= 1;
            let symbol = self.main.decode(bits)?;
            if symbol < 256 {
                window.push(symbol as u8);
                continue;
            }
            let distance = match self.distances.decode(bits)? as u32 {
                0 => 1,
                slot => 1 + (1 << (slot - 1)) + bits.read(slot - 1),
            };
            // LHA's history starts out as spaces.
            let (length, before_start) = (symbol - 253, (distance as u64).saturating_sub(window.written()));
            let spaces = length.min(before_start as usize);
            (0..spaces).for_each(|_| window.push(b' '));
            if length > spaces {
                window.copy(distance, length - spaces)?;
            }
        }
        Ok(())
    }

    fn read(bits: &mut Bits<'_>, width: u32) -> Result<Self, Corrupt> {
        let symbols_left = match bits.read(16) {
            0 => 1 << 16,
            count => count,
        };
        let of_lengths = small_code(bits, 5, LENGTH_SYMBOLS, Some(3))?;
        let main = main_code(bits, &of_lengths)?;
        Ok(Self { symbols_left, main, distances: small_code(bits, width, 17, None)? })
    }
}

fn single(symbol: usize, symbols: usize) -> Result<Huffman, Corrupt> {
    if symbol < symbols { Ok(Huffman::only(symbol)) } else { Err(Corrupt) }
}

/// A code whose lengths are written out. After `gap_at` of them comes a count of unused symbols.
fn small_code(
    bits: &mut Bits<'_>,
    width: u32,
    symbols: usize,
    gap_at: Option<usize>,
) -> Result<Huffman, Corrupt> {
    let (count, mut lengths) = (bits.read(width).min(symbols), Vec::new());
    if count == 0 {
        return single(bits.read(width), symbols);
    }
    while lengths.len() < count {
        let mut length = bits.read(3) as u8;
        while (7..=16).contains(&length) && bits.flag() {
            length += 1;
        }
        lengths.push(length);
        if gap_at == Some(lengths.len()) {
            lengths.resize(lengths.len() + bits.read(2), 0);
        }
    }
    Huffman::new(&lengths)
}

fn main_code(bits: &mut Bits<'_>, of_lengths: &Huffman) -> Result<Huffman, Corrupt> {
    let (count, mut lengths) = (bits.read(9).min(SYMBOLS), Vec::new());
    if count == 0 {
        return single(bits.read(9), SYMBOLS);
    }
    while lengths.len() < count {
        let (length, times) = match of_lengths.decode(bits)? {
            0 => (0, 1),
            1 => (0, 3 + bits.read(4)),
            2 => (0, 20 + bits.read(9)),
            symbol => (symbol as u8 - 2, 1),
        };
        lengths.resize(count.min(lengths.len() + times), length);
    }
    Huffman::new(&lengths)
}

fn fastest(bits: &mut Bits<'_>, window: &mut Window, end: u64) -> Result<(), Corrupt> {
    while window.written() < end && !bits.is_past_end() {
        match unary_number(bits, 0, 7) {
            0 => window.push(bits.byte()),
            length => window.copy(unary_number(bits, 9, 13) + 1, length + 2)?,
        }
    }
    Ok(())
}

/// A number of `least` to `most` bits, behind its width in unary.
#[inline(always)]
fn unary_number(bits: &mut Bits<'_>, least: u32, most: u32) -> usize {
    let ones = (bits.peek(8) as u8).leading_ones().min(most - least);
    bits.consume(ones + u32::from(least + ones < most));
    (((1 << ones) - 1) << least) + bits.read(least + ones)
}
