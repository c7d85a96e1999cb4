//! RPM packages: a lead, two headers, and a compressed cpio archive.

use std::io::BufRead;

use super::ahead::Ahead;
use super::{Fault, Member, Visitor};
use crate::object::fields::be;

const LEAD: u64 = 96;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    input.skip(LEAD)?;
    // Only the first header, which has the signatures, is padded.
    for alignment in [8, 1] {
        let header: [u8; 16] = input.array()?;
        if !header.starts_with(b"\x8e\xad\xe8") {
            return Err(Fault::damaged("a header is missing"));
        }
        input.skip((16 * be(&header, 8, 4) + be(&header, 12, 4)).next_multiple_of(alignment))?;
    }
    visitor.member(&Member::encoded("<payload>"), &mut input).map(drop)
}
