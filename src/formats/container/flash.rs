//! Compressed Flash. The member is the same file uncompressed, which is what signatures describe.

use std::io::{BufRead, Read};

use super::ahead::Ahead;
use super::compressed::raw_lzma;
use super::{Fault, Member, Visitor};
use crate::object::fields::le;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut header: [u8; 8] = Ahead::new(input).array()?;
    let (body, decoder_memory): (Box<dyn Read>, _) = if std::mem::replace(&mut header[0], b'F') == b'C' {
        (Box::new(flate2::bufread::ZlibDecoder::new(input)), 0)
    } else {
        let settings: [u8; 9] = Ahead::new(input).array()?;
        let (body, memory) = raw_lzma(input, visitor, &settings[4..], le(&header, 4, 4).saturating_sub(8))?;
        (Box::new(body), memory)
    };
    visitor.member(&Member { decoder_memory, ..Member::named("<flash>") }, &mut header.chain(body)).map(drop)
}
