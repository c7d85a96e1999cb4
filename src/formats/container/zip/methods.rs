//! The compression methods of zip.

use std::io::{self, BufRead, Read};

use compcol::{zip_implode, zip_reduce, zip_shrink};
use ppmd_rust::{Ppmd8Decoder, RestoreMethod};

use super::entry::Entry;
use crate::formats::container::codec::{Corrupt, streamed};
use crate::formats::container::compressed::{Bzip2, Codec, Xz, Zstd, allowance, raw_lzma};
use crate::formats::container::{Fault, Visitor};
use crate::object::fields::le;

pub(super) const STORED: u64 = 0;
pub(super) const LZMA: u64 = 14;
const PPMD: u64 = 98;
/// How much of a stream its decoder's settings may take.
pub(super) const SETTINGS: usize = 1024;

/// A decoder, and the memory that it takes.
pub(super) type Opened<'a> = Result<(Box<dyn Read + 'a>, u64), Fault>;

/// Whether a method's decoder leaves its input right behind the stream.
pub(super) fn finds_its_end(method: u64) -> bool {
    !matches!(method, 1..=6 | LZMA | PPMD)
}

/// The decoder of `input`, whose buffer holds the stream's first [`SETTINGS`] bytes.
pub(super) fn decoder<'a>(mut input: impl BufRead + 'a, entry: &Entry, visitor: &dyn Visitor) -> Opened<'a> {
    // The oldest methods have no end marker.
    let size = || entry.size.ok_or_else(|| Fault::damaged("its size is missing"));
    let content: Box<dyn Read> = match entry.method {
        STORED => Box::new(input),
        1 => Box::new(streamed(input, zip_shrink::Decoder::raw(size()?))),
        2..=5 => {
            let decoder = zip_reduce::Decoder::raw(entry.method as u8 - 1, size()?).map_err(|_| Corrupt)?;
            Box::new(streamed(input, decoder))
        }
        6 => Box::new(streamed(input, zip_implode::Decoder::raw_from_gp_flags(entry.flags as u16, size()?))),
        8 => Box::new(flate2::bufread::DeflateDecoder::new(input)),
        9 => Box::new(deflate64::Deflate64Decoder::with_buffer(input)),
        12 => return with_codec::<_, Bzip2<_>>(input, visitor),
        20 | 93 => return with_codec::<_, Zstd<_>>(input, visitor),
        95 => return with_codec::<_, Xz<_>>(input, visitor),
        LZMA => {
            let (header, has_end_marker) = (array::<9>(&mut input)?, entry.flags & 2 != 0);
            let size = entry.size.filter(|_| !has_end_marker).unwrap_or(u64::MAX);
            let (content, memory) = raw_lzma(input, visitor, &header[4..], size)?;
            return Ok((Box::new(content), memory));
        }
        PPMD => return ppmd(input, entry, visitor),
        other => return Err(Fault::Unsupported(format!("zip compression method {other}"))),
    };
    Ok((content, 0))
}

fn array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn with_codec<'a, R: BufRead, C: Codec<R> + 'a>(mut input: R, visitor: &dyn Visitor) -> Opened<'a> {
    let memory = allowance(visitor, C::memory(input.fill_buf()?))?;
    Ok((Box::new(C::open(input, memory)?), memory))
}

fn ppmd<'a>(mut input: impl BufRead + 'a, entry: &Entry, visitor: &dyn Visitor) -> Opened<'a> {
    let settings = le(&array::<2>(&mut input)?, 0, 2) as u32;
    let (order, model) = (settings % 16 + 1, (settings / 16 % 256 + 1) << 20);
    let when_full = match settings >> 12 {
        0 => RestoreMethod::Restart,
        1 => RestoreMethod::CutOff,
        _ => return Err(Fault::Unsupported("PPMd that freezes its model".into())),
    };
    let memory = allowance(visitor, model.into())?;
    let decoder = Ppmd8Decoder::new(input, order, model, when_full).map_err(|_| Corrupt)?;
    Ok((Box::new(decoder.take(entry.size.unwrap_or(u64::MAX))), memory))
}
