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

#[cfg(test)]
mod tests {
    use crate::formats::container::testing::{Collected, TEXT, mutations};
    use crate::object::Kind;

    #[test]
    fn both_kinds_give_the_uncompressed_file() {
        let header = |first: u8| [&[first, b'W', b'S', 13][..], &1008u32.to_le_bytes()].concat();
        let mut zlib = flate2::write::ZlibEncoder::new(header(b'C'), Default::default());
        std::io::Write::write_all(&mut zlib, TEXT).unwrap();
        let lzma = include_bytes!("../../../tests/data/streams/settings.lzma");
        for sample in [zlib.finish().unwrap(), [&header(b'Z')[..], &[0; 4], &lzma[..5], &lzma[13..]].concat()]
        {
            assert_eq!(crate::formats::content::identify(&sample), Kind::PackedFlash);
            Collected::of(Kind::PackedFlash, &sample).assert_holds(&[&[&header(b'F'), TEXT].concat()]);
            assert!(!Collected::of(Kind::PackedFlash, &sample[..30]).faults.is_empty());
            mutations(&sample, 100, |bytes| drop(Collected::of(Kind::PackedFlash, bytes)));
        }
    }
}
