//! NRV2B, NRV2D and NRV2E: LZ77 with Elias gamma codes, whose flag bits come in words between the bytes.

use super::super::bits::repeat;
use super::Stop;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Variant {
    B,
    D,
    E,
}

/// The distance code that repeats the last distance.
const SAME_DISTANCE: u32 = 2;
const END: u32 = u32::MAX;

struct Input<'a> {
    bytes: &'a [u8],
    word_size: usize,
    /// The bits that are left of the word, at the top, and then a one.
    word: u64,
}

impl Input<'_> {
    const EMPTY: u64 = 1 << 63;

    #[inline(always)]
    fn byte(&mut self) -> Result<u8, Stop> {
        let (&byte, rest) = self.bytes.split_first().ok_or(Stop::Corrupt)?;
        self.bytes = rest;
        Ok(byte)
    }

    #[inline(always)]
    fn bit(&mut self) -> Result<u32, Stop> {
        if self.word == Self::EMPTY {
            let (bytes, rest) = self.bytes.split_at_checked(self.word_size).ok_or(Stop::Corrupt)?;
            self.word = bytes.iter().fold(Self::EMPTY, |word, &byte| word >> 8 | u64::from(byte) << 56);
            self.bytes = rest;
        }
        let bit = (self.word >> 63) as u32;
        self.word <<= 1;
        Ok(bit)
    }

    /// `number` with one more bit at its end.
    #[inline(always)]
    fn widen(&mut self, number: u32) -> Result<u32, Stop> {
        if number >= 1 << 30 { Err(Stop::Corrupt) } else { Ok(2 * number + self.bit()?) }
    }

    #[inline(always)]
    fn gamma(&mut self) -> Result<u32, Stop> {
        let mut number = self.widen(1)?;
        while self.bit()? == 0 {
            number = self.widen(number)?;
        }
        Ok(number)
    }

    #[inline(always)]
    fn distance_code(&mut self, variant: Variant) -> Result<u32, Stop> {
        if variant == Variant::B {
            return self.gamma();
        }
        let mut number = self.widen(1)?;
        while self.bit()? == 0 {
            number = self.widen(number - 1)?;
            number = self.widen(number)?;
        }
        Ok(number)
    }

    #[inline(always)]
    fn length(&mut self, variant: Variant, first_bit: u32) -> Result<u32, Stop> {
        Ok(match variant {
            Variant::E if first_bit == 1 => 2 + self.bit()?,
            Variant::E if self.bit()? == 1 => 4 + self.bit()?,
            Variant::E => 4 + self.gamma()?,
            Variant::B | Variant::D => match self.widen(first_bit)? {
                0 => 3 + self.gamma()?,
                short => 1 + short,
            },
        })
    }
}

/// Decodes up to the end marker, into an `output` that may grow to `limit` bytes.
pub(super) fn decode(
    variant: Variant,
    word_size: usize,
    packed: &[u8],
    limit: usize,
    output: &mut Vec<u8>,
) -> Result<(), Stop> {
    let mut input = Input { bytes: packed, word_size, word: Input::EMPTY };
    // From this far on, the shortest match is a byte longer.
    let far = if variant == Variant::B { 0xd00 } else { 0x500 };
    let mut distance = 1;
    loop {
        while input.bit()? == 1 {
            if output.len() == limit {
                return Err(Stop::Full);
            }
            output.push(input.byte()?);
        }
        let first_bit = match input.distance_code(variant)? {
            SAME_DISTANCE => input.bit()?,
            code => match (code - 3) << 8 | u32::from(input.byte()?) {
                END => return Ok(()),
                number if variant == Variant::B => {
                    distance = number + 1;
                    input.bit()?
                }
                number => {
                    distance = (number >> 1) + 1;
                    !number & 1
                }
            },
        };
        let length = (input.length(variant, first_bit)? + u32::from(distance > far)) as usize;
        let room = limit - output.len();
        if !repeat(output, distance as usize, length.min(room)) {
            return Err(Stop::Corrupt);
        }
        if length > room {
            return Err(Stop::Full);
        }
    }
}
