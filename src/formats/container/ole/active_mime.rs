//! ActiveMime: the deflated compound file in which a document that is saved as MHT or XML keeps its macros.

use std::io::BufRead;

use crate::formats::container::ahead::Ahead;
use crate::formats::container::encodings::{inflated, is_zlib};
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::object::fields::le;

/// Where the data starts if the field of variable length is empty.
const FIXED_HEADER: usize = 46;
const MAX_HEADER: usize = FIXED_HEADER + u16::MAX as usize + 2;

pub fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, part) = (Ahead::new(input), Part::declare(visitor, Member::named("<ActiveMime>")));
    let head = input.peek(MAX_HEADER)?;
    let head = &head[..head.len().min(MAX_HEADER)];
    // Word's and Excel's usual offsets come next, since Office opens a file whose header is wrong.
    let likely = [FIXED_HEADER + le(head, 30, 2) as usize, 0x32, 0x22a];
    let mut starts = likely.into_iter().chain(memchr::memchr_iter(0x78, head));
    let Some(start) = starts.find(|&start| head.get(start..).is_some_and(is_zlib)) else {
        return part.refuse(Fault::damaged("its compressed data is missing"));
    };
    input.consume(start + 2);
    part.decode(&mut inflated(input)).map(drop)
}
