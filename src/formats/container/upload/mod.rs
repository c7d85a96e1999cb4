//! The body of an HTTP request: its content codings are undone, and a form is split into its parts.

mod envelope;
mod form;
mod parameters;

use std::io::{BufRead, BufReader, Read};

use brotli_decompressor::BrotliDecoderParameter::BROTLI_DECODER_PARAM_LARGE_WINDOW;
use flate2::bufread::{DeflateDecoder, ZlibDecoder};

use self::envelope::Coding;
pub use self::envelope::Envelope;
pub(super) use self::form::unpack as unpack_form;
use super::ahead::Ahead;
use super::{Fault, Member, Visitor, compressed};
use crate::object::fields::{be, le};

/// The largest window of standard Brotli, and the decoder's tables.
const BROTLI_MEMORY: u64 = 20 << 20;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let Envelope { codings, boundary } = visitor.envelope().cloned().ok_or(Fault::damaged("no headers"))?;
    let member = Member { verbatim: codings.is_empty(), ..Member::named("<body>") };
    undo(input, visitor, &codings, boundary.as_deref(), member)
}

/// Undoes the last of `codings`, and goes on with what that gives. `member` describes what comes out in the end.
fn undo(
    input: &mut dyn BufRead,
    visitor: &mut dyn Visitor,
    codings: &[Coding],
    boundary: Option<&[u8]>,
    member: Member,
) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    if input.is_at_end()? {
        return Ok(());
    }
    let Some((coding, earlier)) = codings.split_last() else {
        return match boundary {
            Some(boundary) => form::split(&mut input, visitor, boundary, &member),
            None => visitor.member(&member, &mut input).map(drop),
        };
    };
    let head = input.peek(2)?;
    let is_zlib = le(head, 0, 1) & 0x8f == 8 && be(head, 0, 2).is_multiple_of(31);
    let mut go_on = |content: &mut dyn Read, visitor: &mut dyn Visitor, memory: u64| {
        let member = Member { decoder_memory: member.decoder_memory + memory, ..member.clone() };
        if member.decoder_memory > visitor.decoder_memory() {
            return Err(Fault::Memory);
        }
        undo(&mut BufReader::with_capacity(32 << 10, content), visitor, earlier, boundary, member)
    };
    match coding {
        // These have magic numbers, so a body that is not what its header says is still scanned.
        Coding::Gzip | Coding::Zstd => return compressed::with_any(&mut input, visitor, &mut go_on),
        // The standard says zlib, and some clients send it without that wrapping.
        Coding::Deflate if is_zlib => go_on(&mut ZlibDecoder::new(&mut input), visitor, 0)?,
        Coding::Deflate => go_on(&mut DeflateDecoder::new(&mut input), visitor, 0)?,
        Coding::Brotli => go_on(&mut brotli(&mut input), visitor, BROTLI_MEMORY)?,
    }
    input.visit_rest(visitor)
}

fn brotli(input: impl Read) -> impl Read {
    let mut decoder = brotli_decompressor::Decompressor::new(input, 4096);
    // A large window is not part of the standard, and could take a gigabyte.
    decoder.set_parameter(BROTLI_DECODER_PARAM_LARGE_WINDOW, 0);
    decoder
}

#[cfg(test)]
mod tests;
