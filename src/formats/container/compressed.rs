//! gzip, bzip2, xz, zstd and lzma. Streams that follow one another are one member, as they are to `zcat`.

use std::io::{self, BufRead, Read};

use lzma_rust2::{LzmaReader, XzReader};

use super::ahead::Ahead;
use super::search::Slack;
pub(super) use super::zstd::Zstd;
use super::{Fault, Member, Visitor};
use crate::object::fields::{le, until_nul};

/// How much of a stream is looked at for its name and its dictionary size.
const HEADER: usize = 1024;
/// What a decoder takes besides its dictionary.
const OVERHEAD: u64 = 1 << 20;

/// The decoder of one stream. It reads no byte past the stream's end.
pub(super) trait Codec<R>: Read + Sized {
    fn starts(head: &[u8]) -> bool;
    /// The memory that the start of the stream asks for.
    fn memory(head: &[u8]) -> u64;
    fn open(input: R, memory: u64) -> io::Result<Self>;
    fn close(self) -> R;

    /// The fields of its header that may hold anything.
    fn comments(&self) -> [Option<&[u8]>; 3] {
        [None; 3]
    }
}

pub(super) type Gzip<R> = flate2::bufread::GzDecoder<R>;
pub(super) type Bzip2<R> = bzip2::bufread::BzDecoder<R>;
pub(super) type Xz<R> = XzReader<R>;

impl<R: BufRead> Codec<R> for Gzip<R> {
    fn starts(head: &[u8]) -> bool {
        head.starts_with(b"\x1f\x8b\x08")
    }

    fn memory(_: &[u8]) -> u64 {
        0
    }

    fn open(input: R, _: u64) -> io::Result<Self> {
        Ok(Self::new(input))
    }

    fn close(self) -> R {
        self.into_inner()
    }

    fn comments(&self) -> [Option<&[u8]>; 3] {
        self.header().map_or([None; 3], |header| {
            [header.extra(), header.filename().filter(|name| name.len() > 255), header.comment()]
        })
    }
}

impl<R: BufRead> Codec<R> for Bzip2<R> {
    fn starts(head: &[u8]) -> bool {
        head.starts_with(b"BZh")
    }

    fn memory(_: &[u8]) -> u64 {
        3 << 20
    }

    fn open(input: R, _: u64) -> io::Result<Self> {
        Ok(Self::new(input))
    }

    fn close(self) -> R {
        self.into_inner()
    }
}

impl<R: BufRead> Codec<R> for Xz<R> {
    fn starts(head: &[u8]) -> bool {
        head.starts_with(b"\xfd7zXZ\0")
    }

    /// The first block's last filter is LZMA2, with one byte for the dictionary size.
    fn memory(head: &[u8]) -> u64 {
        let block = head.get(12..12 + 4 * le(head, 12, 1) as usize).unwrap_or_default();
        let bits =
            memchr::memmem::rfind(block, b"\x21\x01").map_or(0, |at| le(block, at as u64 + 2, 1).min(40));
        (2 | bits & 1) << (bits / 2 + 11)
    }

    fn open(input: R, memory: u64) -> io::Result<Self> {
        Ok(Self::new_mem_limit(input, false, kilobytes(memory)))
    }

    fn close(self) -> R {
        self.into_inner()
    }
}

impl<R: BufRead> Codec<R> for Zstd<R> {
    fn starts(head: &[u8]) -> bool {
        head.starts_with(b"\x28\xb5\x2f\xfd")
    }

    fn memory(head: &[u8]) -> u64 {
        let (flags, window) = (le(head, 4, 1), le(head, 5, 1));
        if flags & 0x20 == 0 {
            return (8 + (window & 7)) << (7 + (window >> 3));
        }
        // A single segment's window is its content.
        let at = 5 + [0, 1, 2, 4][flags as usize & 3];
        le(head, at, 1 << (flags >> 6)).saturating_add(256)
    }

    fn open(input: R, memory: u64) -> io::Result<Self> {
        Self::new(input, memory)
    }

    fn close(self) -> R {
        self.into_inner()
    }
}

fn kilobytes(bytes: u64) -> u32 {
    u32::try_from(bytes >> 10).unwrap_or(u32::MAX)
}

/// The memory to set aside for a decoder that starts by asking for `wanted`. Later blocks may ask
/// for more, so it is at least a share of what there is.
pub(super) fn allowance(visitor: &dyn Visitor, wanted: u64) -> Result<u64, Fault> {
    let (available, wanted) = (visitor.decoder_memory(), wanted.saturating_add(OVERHEAD));
    match wanted {
        OVERHEAD => Ok(0),
        _ if wanted > available => Err(Fault::Memory),
        _ => Ok(wanted.max(available / 8)),
    }
}

pub(super) fn gzip(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    const HAS_EXTRA: u64 = 4;
    const HAS_NAME: u64 = 8;
    let mut input = Ahead::new(input);
    let head = input.peek(HEADER)?;
    let (head, flags) = (&head[..head.len().min(HEADER)], le(head, 3, 1));
    let at = 10 + if flags & HAS_EXTRA == 0 { 0 } else { 2 + le(head, 10, 2) as usize };
    let name = head.get(at..).map(until_nul).filter(|name| flags & HAS_NAME != 0 && !name.is_empty());
    let name = name.unwrap_or(b"<gzip>").to_vec();
    streams::<Gzip<_>>(input, visitor, name)
}

pub(super) fn bzip2(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    streams::<Bzip2<_>>(Ahead::new(input), visitor, "<bzip2>".into())
}

pub(super) fn xz(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    streams::<Xz<_>>(Ahead::new(input), visitor, "<xz>".into())
}

pub(super) fn zstd(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    if matches!(input.peek(1)?, [0x22..=0x27, ..]) {
        return Err(Fault::Unsupported("zstd from before version 0.8".into()));
    }
    streams::<Zstd<_>>(input, visitor, "<zstd>".into())
}

pub(super) fn lzma(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let header: [u8; 13] = Ahead::new(input).array()?;
    let (mut content, decoder_memory) = raw_lzma(input, visitor, &header, le(&header, 5, 8))?;
    content.set_defer_errors(true);
    visitor.member(&Member { decoder_memory, ..Member::named("<lzma>") }, &mut content).map(drop)
}

/// A decoder for LZMA with these five bytes of `settings`, and the memory that it takes. A `size`
/// of `u64::MAX` says that the data has an end marker.
pub(super) fn raw_lzma<R: Read>(
    input: R,
    visitor: &dyn Visitor,
    settings: &[u8],
    size: u64,
) -> Result<(LzmaReader<R>, u64), Fault> {
    let dictionary = le(settings, 1, 4).min(size).max(4096);
    let memory = allowance(visitor, dictionary)?;
    Ok((LzmaReader::new_with_props(input, size, le(settings, 0, 1) as u8, dictionary as u32, None)?, memory))
}

/// Hands over the streams at the start of `input` as one member, and then whatever else there is.
fn streams<'a, C: Codec<Ahead<'a>>>(
    input: Ahead<'a>,
    visitor: &mut dyn Visitor,
    name: Vec<u8>,
) -> Result<(), Fault> {
    with_streams::<C>(input, visitor, &mut |content, visitor, decoder_memory| {
        visitor.member(&Member { decoder_memory, ..Member::named(name.clone()) }, content).map(drop)
    })
}

/// Takes decompressed bytes, the visitor, and the memory that their decoder holds.
type Consumer<'a> = &'a mut dyn FnMut(&mut dyn Read, &mut dyn Visitor, u64) -> Result<(), Fault>;

/// Gives `consume` what `input` decompresses to, or `input` itself if it is none of these formats.
pub(super) fn with_any(
    input: &mut dyn BufRead,
    visitor: &mut dyn Visitor,
    consume: Consumer<'_>,
) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    match input.peek(8)? {
        head if Gzip::<&[u8]>::starts(head) => with_streams::<Gzip<_>>(input, visitor, consume),
        head if Bzip2::<&[u8]>::starts(head) => with_streams::<Bzip2<_>>(input, visitor, consume),
        head if Xz::<&[u8]>::starts(head) => with_streams::<Xz<_>>(input, visitor, consume),
        head if Zstd::<&[u8]>::starts(head) || is_skippable(head) => {
            with_streams::<Zstd<_>>(input, visitor, consume)
        }
        _ => consume(&mut input, visitor, 0),
    }
}

fn with_streams<'a, C: Codec<Ahead<'a>>>(
    mut input: Ahead<'a>,
    visitor: &mut dyn Visitor,
    consume: Consumer<'_>,
) -> Result<(), Fault> {
    let mut slack = Slack::default();
    skip_padding(&mut input, &mut slack)?;
    let memory = allowance(visitor, C::memory(input.peek(HEADER)?))?;
    let mut content = Streams::<C> { between: Some(input), decoder: None, memory, slack, has_ended: false };
    consume(&mut content, visitor, memory)?;
    content.slack.visit(visitor)?;
    match content.between {
        Some(mut rest) if content.has_ended => rest.visit_rest(visitor),
        _ => Ok(()),
    }
}

fn is_skippable(head: &[u8]) -> bool {
    matches!(head, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}

/// Skips zeros, and the frames that zstd passes over.
fn skip_padding(input: &mut Ahead<'_>, slack: &mut Slack) -> io::Result<()> {
    loop {
        input.skip_while(|byte| byte == 0)?;
        let head = input.peek(8)?;
        if !is_skippable(head) {
            return Ok(());
        }
        let length = le(head, 4, 4);
        input.skip(8)?;
        slack.take(input, length)?;
    }
}

/// The input is either between two streams or with the decoder of one.
struct Streams<'a, C> {
    between: Option<Ahead<'a>>,
    decoder: Option<C>,
    memory: u64,
    slack: Slack,
    has_ended: bool,
}

impl<'a, C: Codec<Ahead<'a>>> Read for Streams<'a, C> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(decoder) = &mut self.decoder {
                let count = decoder.read(buffer)?;
                if count > 0 || buffer.is_empty() {
                    return Ok(count);
                }
                decoder.comments().into_iter().flatten().try_for_each(|field| self.slack.add(field))?;
                self.between = self.decoder.take().map(C::close);
            }
            let Some(input) = &mut self.between else { return Ok(0) };
            skip_padding(input, &mut self.slack)?;
            if !C::starts(input.peek(8)?) {
                self.has_ended = true;
                return Ok(0);
            }
            self.decoder = self.between.take().map(|input| C::open(input, self.memory)).transpose()?;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, gzip as gzipped, mutations};
    use crate::formats::content::{HEAD_BYTES, identify};
    use crate::object::Kind;

    const ZSTD: &[u8] = include_bytes!("../../../tests/data/streams/text.zst");

    fn skippable(content: &[u8]) -> Vec<u8> {
        [&b"\x5a\x2a\x4d\x18"[..], &(content.len() as u32).to_le_bytes(), content].concat()
    }

    fn typed_and_read(bytes: &[u8]) -> Collected {
        Collected::of(identify(&bytes[..bytes.len().min(HEAD_BYTES)]), bytes)
    }

    #[test]
    fn lzma_is_read_whatever_its_header_says() {
        let settings = include_bytes!("../../../tests/data/streams/settings.lzma");
        let with = |at: usize, bytes: &[u8]| [&settings[..at], bytes, &settings[at + bytes.len()..]].concat();
        let (odd_dictionary, sized) = (with(1, &12_345u32.to_le_bytes()), with(5, &1000u64.to_le_bytes()));
        for sample in [
            include_bytes!("../../../tests/data/streams/default.lzma"),
            &settings[..],
            &odd_dictionary,
            &sized,
        ] {
            typed_and_read(sample).assert_holds(&[TEXT]);
            mutations(sample, 50, |bytes| drop(Collected::of(Kind::Lzma, bytes)));
        }
        let table = [3u32, 4096, 7, 0, 9, 1, 1, 2].map(u32::to_le_bytes).concat();
        assert_eq!(identify(&table), Kind::Data);
    }

    #[test]
    fn zstd_passes_over_skippable_frames_and_searches_them() {
        let (plain, long) = (skippable(b"abcd"), skippable(&vec![1; 40_000]));
        typed_and_read(&[&plain, &plain, ZSTD, &plain].concat()).assert_holds(&[TEXT]);
        typed_and_read(&[&long, ZSTD].concat()).assert_holds(&[TEXT]);
        let hiding = [ZSTD, &skippable(&gzipped(TEXT)), ZSTD].concat();
        typed_and_read(&hiding).assert_holds(&[&TEXT.repeat(2), &gzipped(TEXT)]);
        mutations(&hiding, 200, |bytes| drop(Collected::of(Kind::Zstd, bytes)));
    }

    #[test]
    fn damaged_zstd_gives_what_it_has_and_a_fault() {
        let mut wrong_checksum = ZSTD.to_vec();
        wrong_checksum[ZSTD.len() - 1] ^= 1;
        let found = typed_and_read(&wrong_checksum);
        assert_eq!(
            (found.contents(), &found.faults[..]),
            (vec![TEXT], &[Fault::damaged("its checksum is wrong")][..])
        );
        let found = typed_and_read(b"\x28\xb5\x2f\xfd\0\x58\x18\0\0abc\x18\0");
        assert_eq!((found.contents(), found.faults.len()), (vec![&b"abc"[..]], 1));
        for unsupported in [&b"\x27\xb5\x2f\xfd\0\0"[..], b"\x28\xb5\x2f\xfd\x01\x58\x07\x01\0\0"] {
            assert!(matches!(typed_and_read(unsupported).faults[..], [Fault::Unsupported(_)]));
        }
    }

    #[test]
    fn gzip_accounts_for_its_header_and_for_what_follows() {
        let mut encoder =
            flate2::GzBuilder::new().extra(ZSTD).filename("name").write(Vec::new(), Default::default());
        io::Write::write_all(&mut encoder, TEXT).unwrap();
        let found = typed_and_read(&[&encoder.finish().unwrap()[..], b"\0\0rest"].concat());
        found.assert_holds(&[TEXT, ZSTD, b"rest"]);
        assert_eq!(found.names(), ["name", "<unlisted data>", "<trailing data>"]);
    }
}
