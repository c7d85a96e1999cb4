//! Canonical Huffman codes of up to 16 bits and 512 symbols.

use super::{Bits, Corrupt};

const LONGEST: usize = 16;
/// Codes up to this long take one look-up.
const QUICK: u32 = 10;
/// The entry of a prefix that only longer codes have.
const LONGER: u16 = u16::MAX;

#[derive(Clone)]
pub struct Huffman {
    /// For each prefix, its symbol above five bits of length.
    quick: Box<[u16; 1 << QUICK]>,
    /// For each length, the first code past those of that length, left-aligned in 16 bits.
    limits: [u32; LONGEST + 1],
    /// For each length, how many symbols have a code no longer than that.
    counts: [u16; LONGEST + 1],
    /// In the order of their codes.
    symbols: Vec<u16>,
}

impl Default for Huffman {
    /// A code with no symbols.
    fn default() -> Self {
        let quick = Box::new([LONGER; 1 << QUICK]);
        Self { quick, limits: [0; LONGEST + 1], counts: [0; LONGEST + 1], symbols: Vec::new() }
    }
}

impl Huffman {
    /// The code whose symbols have these lengths; 0 is for an unused one. It need not be complete.
    pub fn new(lengths: &[u8]) -> Result<Self, Corrupt> {
        let (mut code, mut of_length) = (Self::default(), [0u16; LONGEST + 1]);
        for &length in lengths {
            *of_length.get_mut(usize::from(length)).ok_or(Corrupt)? += 1;
        }
        for (length, &count) in of_length.iter().enumerate().skip(1) {
            code.limits[length] = code.limits[length - 1] + (u32::from(count) << (LONGEST - length));
            code.counts[length] = code.counts[length - 1] + count;
        }
        if code.limits[LONGEST] > 1 << LONGEST {
            return Err(Corrupt);
        }
        code.symbols = vec![0; usize::from(code.counts[LONGEST])];
        let mut ranks = [0; LONGEST + 1];
        for (symbol, &length) in (0u16..).zip(lengths).filter(|&(_, &length)| length > 0) {
            let (index, length) = (usize::from(length), u32::from(length));
            let rank = ranks[index];
            ranks[index] += 1;
            code.symbols[usize::from(code.counts[index - 1]) + rank] = symbol;
            if length <= QUICK {
                let first = (code.limits[index - 1] >> (16 - QUICK)) as usize + (rank << (QUICK - length));
                code.quick[first..][..1 << (QUICK - length)].fill(symbol << 5 | length as u16);
            }
        }
        Ok(code)
    }

    /// The code that gives one symbol, and takes no bits for it.
    pub fn only(symbol: usize) -> Self {
        Self { quick: Box::new([(symbol as u16) << 5; 1 << QUICK]), ..Self::default() }
    }

    #[inline(always)]
    pub fn decode(&self, bits: &mut Bits<'_>) -> Result<usize, Corrupt> {
        let next = bits.peek(16);
        match self.quick[next >> (16 - QUICK) & ((1 << QUICK) - 1)] {
            LONGER => self.decode_long(bits, next as u32),
            entry => {
                bits.consume(u32::from(entry & 31));
                Ok(usize::from(entry >> 5))
            }
        }
    }

    fn decode_long(&self, bits: &mut Bits<'_>, next: u32) -> Result<usize, Corrupt> {
        let length =
            (QUICK as usize + 1..=LONGEST).find(|&length| next < self.limits[length]).ok_or(Corrupt)?;
        bits.consume(length as u32);
        let rank = (next - self.limits[length - 1]) >> (LONGEST - length);
        Ok(usize::from(self.symbols[usize::from(self.counts[length - 1]) + rank as usize]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_and_long_codes_decode() {
        // Symbol n is n ones and a zero.
        let code = Huffman::new(&(1..=16).collect::<Vec<u8>>()).unwrap();
        for symbol in 0..16 {
            let bytes = (!(u16::MAX >> symbol)).to_be_bytes();
            let mut bits = Bits::new(&bytes[..]);
            assert_eq!((code.decode(&mut bits), bits.position()), (Ok(symbol), symbol as u64 + 1));
        }
        assert_eq!(code.decode(&mut Bits::new(&[0xff, 0xff][..])), Err(Corrupt));
        assert_eq!(Huffman::only(300).decode(&mut Bits::new(&[][..])), Ok(300));
    }

    #[test]
    fn impossible_lengths_are_refused() {
        assert!(Huffman::new(&[1, 1, 1]).is_err());
        assert!(Huffman::new(&[17]).is_err());
    }
}
