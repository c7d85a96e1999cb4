//! Subbotin's range decoder, which needs no carries.

use crate::formats::container::codec::{Bits, Corrupt};

const TOP: u32 = 1 << 24;
const BOTTOM: u32 = 1 << 15;

#[derive(Default)]
pub struct RangeDecoder {
    low: u32,
    code: u32,
    range: u32,
}

impl RangeDecoder {
    pub fn new(bits: &mut Bits<'_>) -> Self {
        Self { low: 0, code: bits.read(32) as u32, range: u32::MAX }
    }

    /// Divides the range into `total` parts, and says which the code is in.
    #[inline(always)]
    pub fn part_of(&mut self, total: usize) -> Result<usize, Corrupt> {
        self.range = self.range.checked_div(total as u32).ok_or(Corrupt)?;
        let part = self.code.wrapping_sub(self.low).checked_div(self.range).ok_or(Corrupt)? as usize;
        if part < total { Ok(part) } else { Err(Corrupt) }
    }

    /// Narrows the range to `count` of those parts, from `first`.
    #[inline(always)]
    pub fn narrow(&mut self, bits: &mut Bits<'_>, first: usize, count: usize) {
        self.low = self.low.wrapping_add(self.range.wrapping_mul(first as u32));
        self.range = self.range.wrapping_mul(count as u32);
        while self.range != 0 {
            if self.low ^ self.low.wrapping_add(self.range) >= TOP {
                if self.range >= BOTTOM {
                    return;
                }
                self.range = self.low.wrapping_neg() & (BOTTOM - 1);
            }
            self.code = self.code << 8 | u32::from(bits.byte());
            self.range <<= 8;
            self.low <<= 8;
        }
    }
}
