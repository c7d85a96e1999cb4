//! The checksum that the optional header should have.

use super::Pe;
use crate::object::fields::le;
use crate::object::{Source, Unexamined, read_through};

/// The ones' complement sum of the file's 16-bit words without the stored checksum, plus the file's size.
pub fn compute(pe: &Pe, source: &dyn Source) -> Result<u64, Unexamined> {
    let mut sum = 0u128;
    // Every piece but the last has a length that four divides.
    read_through(source, 0..source.size(), &mut |bytes| {
        let (words, rest) = bytes.as_chunks::<4>();
        let whole: u64 = words.iter().map(|&word| u64::from(u32::from_le_bytes(word))).sum();
        sum += u128::from(whole + le(rest, 0, rest.len()));
        true
    })?;
    // In ones' complement, subtracting a number is adding its complement.
    sum += u128::from(!(pe.optional(64, 4) as u32));
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    Ok((sum as u64 + source.size()) & 0xffff_ffff)
}
