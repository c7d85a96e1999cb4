//! Files that NTFS compresses with LZNT1, a few clusters at a time.

use std::io::{self, Read};

use crate::formats::container::codec::streamed;
use crate::formats::container::disk::region::Region;
use crate::formats::container::pieces::pieces;
use crate::object::Source;

/// The first `size` bytes that `clusters` stand for. A unit that ends in a hole is compressed.
pub fn decompressed(clusters: &Region<'_>, unit: u64, size: u64) -> impl Read {
    let mut start = 0;
    let units = pieces(move |output| -> io::Result<bool> {
        let packed = clusters.slice(start, unit)?;
        if packed.size() == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if packed.stored() == packed.size() {
            packed.content().read_to_end(output)?;
        } else if packed.stored() > 0 {
            let input = io::BufReader::new(packed.content());
            streamed(input, compcol::lznt1::Decoder::new())
                .take(unit.min(size - start))
                .read_to_end(output)?;
        }
        output.resize(packed.size() as usize, 0);
        start += unit;
        Ok(start < size)
    });
    units.take(size)
}
