//! The files of MS-DOS's `COMPRESS.EXE`, whose names end in `_`.

use std::io::{BufRead, Read};

use super::ahead::Ahead;
use super::lzss::{Lzss, Variant};
use super::pieces::decoded;
use super::{Fault, Member, Visited, Visitor};
use crate::object::fields::le;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let size = le(&Ahead::new(input).array::<14>()?, 10, 4);
    // Extractors go on to the end of the file whatever size is stated. Inside a host there is no such end.
    let most = if visitor.takes_trailing_data() { u64::MAX } else { size };
    let mut content = decoded(input, Lzss::new(Variant::Szdd)).take(most);
    let visited = visitor.member(&Member { size: Some(size), ..Member::named("<szdd>") }, &mut content)?;
    if visited == Visited::Whole && most - content.limit() < size { Err(Fault::truncated()) } else { Ok(()) }
}
