//! LHA, also called LZH, with its ancestors LArc and PMarc.

use std::io::{self, BufRead, Read};

use delharc::crc::Crc16;
use delharc::decode::{Decoder, DecoderAny};
use delharc::{CompressionMethod, LhaHeader};

use super::ahead::Ahead;
use super::codec::lzh::{self, Method};
use super::magic::is_lha;
use super::packed::Packed;
use super::pieces::pieces;
use super::search::Slack;
use super::{Fault, Member, Part, Visitor};

/// The most that one member's headers may take.
const MAX_HEADER: u64 = 1 << 20;
const PIECE: u64 = 32 << 10;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    // ClamAV's signatures count the members of this format from 0.
    let mut position = 0;
    while is_lha(input.peek(22)?) {
        let header = LhaHeader::read(&mut input.by_ref().take(MAX_HEADER)).map_err(io::Error::from)?;
        let header = header.ok_or_else(|| Fault::damaged("a header is corrupt"))?;
        for field in [&header.filename, &header.extended_area, &header.extra_headers] {
            Slack::pass(&mut &field[..], field.len() as u64, visitor)?;
        }
        let mut packed = Packed::new(&mut input, header.compressed_size, &header.compression != b"-lh0-");
        visit(&header, position, &mut packed, visitor)?;
        position += 1;
        packed.finish(visitor)?;
    }
    // The archive ends with a zero, which some programs leave out.
    if input.peek(1)?.first().is_some_and(|&byte| byte != 0) {
        visitor.problem(Fault::damaged("a header is corrupt or cut short"));
    }
    input.visit_rest(visitor)
}

fn visit(
    header: &LhaHeader,
    position: u64,
    packed: &mut dyn Read,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    use CompressionMethod::{Lh0, Lh4, Lh5, Lh6, Lh7, Lhd};
    let (method, size) = (header.compression_method().ok(), header.original_size);
    let member = Member {
        position: Some(position),
        packed_size: Some(header.compressed_size),
        size: Some(size),
        verbatim: method == Some(Lh0),
        ..Member::named(header.parse_pathname_to_str())
    };
    let part = Part::declare(visitor, member);
    let unsupported =
        || Fault::Unsupported(format!("LHA compression method {}", header.compression.escape_ascii()));
    let content: Box<dyn Read> = match method {
        Some(Lhd) => {
            part.has_no_content();
            return Ok(());
        }
        Some(Lh0) => Box::new(packed),
        // These are nearly all that is written, and the decoder that ARJ needs is the faster one.
        Some(Lh4 | Lh5) => Box::new(lzh::decoder(packed, Method::Blocks(4), size)),
        Some(Lh6 | Lh7) => Box::new(lzh::decoder(packed, Method::Blocks(5), size)),
        Some(method) => match DecoderAny::new_from_compression(method, packed) {
            decoder if decoder.is_supported() => Box::new(in_pieces(decoder, size)),
            _ => return part.refuse(unsupported()),
        },
        None => return part.refuse(unsupported()),
    };
    part.decode(&mut Checked { content, crc: Crc16::default(), stated: header.file_crc }).map(drop)
}

fn in_pieces(mut decoder: DecoderAny<&mut dyn Read>, mut left: u64) -> impl Read {
    pieces(move |output| {
        output.resize(left.min(PIECE) as usize, 0);
        left -= output.len() as u64;
        decoder.fill_buffer(output).inspect_err(|_| output.clear())?;
        Ok(left > 0)
    })
}

struct Checked<R> {
    content: R,
    crc: Crc16,
    stated: u16,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        self.crc.digest(&buffer[..count]);
        if count == 0 && !buffer.is_empty() && self.crc.sum16() != self.stated {
            return Err(Fault::damaged("its checksum is wrong").into());
        }
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::super::samples::{mutate, open, patched, sample};
    use super::*;

    /// An archive of one member named `f`, with a header of level 0.
    fn archive(method: &[u8], packed: &[u8], content: &[u8]) -> Vec<u8> {
        let mut crc = Crc16::default();
        crc.digest(content);
        let sizes = [packed.len(), content.len(), 0].map(|size| (size as u32).to_le_bytes());
        let header = [method, sizes.as_flattened(), b"\x20\0\x01f", &crc.sum16().to_le_bytes()].concat();
        let sum = header.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte));
        [&[header.len() as u8, sum], &header[..], packed, &[0]].concat()
    }

    #[test]
    fn the_usual_methods_decode() {
        for name in ["lh5.lzh", "lh7.lzh"] {
            let bytes = sample(name);
            open(&bytes).assert_has_the_files("", name);
            assert!(
                super::super::magic::is_sound_lha(&bytes) && open(&bytes[..bytes.len() - 10]).is_damaged()
            );
            assert!(open(&patched(&bytes, b"tiny\n", 0, b"T")).is_damaged());
            mutate(name, 100);
        }
    }

    #[test]
    fn old_methods_decode_or_are_reported() {
        let found = open(&archive(b"-lz5-", b"\xffeight by", b"eight by"));
        assert_eq!((found.contents(), &found.faults[..]), (vec![&b"eight by"[..]], &[][..]));
        let unsupported = Fault::Unsupported("LHA compression method -lh3-".into());
        assert_eq!(open(&archive(b"-lh3-", b"data", b"data")).faults, [unsupported]);
    }
}
