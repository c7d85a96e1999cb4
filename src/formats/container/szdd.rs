//! The files of MS-DOS's `COMPRESS.EXE`, whose names end in `_`.

use std::io::{BufRead, Read};

use super::ahead::{Ahead, Exact};
use super::lzss::{Lzss, Variant};
use super::pieces::decoded;
use super::{Fault, Member, Visitor};
use crate::object::fields::le;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let size = le(&Ahead::new(input).array::<14>()?, 10, 4);
    let mut content = Exact(decoded(input, Lzss::new(Variant::Szdd)).take(size));
    visitor.member(&Member { size: Some(size), ..Member::named("<szdd>") }, &mut content).map(drop)
}
