//! RPM packages: a lead, two headers, and a compressed cpio archive.
//!
//! In format 6, and in older packages with a file over 4 GB, the archive is stripped: each entry has
//! only a number, and its name and size are in the second header.

use std::io::{BufRead, BufReader, Read};

use super::ahead::{Ahead, Exact};
use super::cpio::STRIPPED_MAGIC;
use super::search::Slack;
use super::{Fault, Member, Part, Visited, Visitor, compressed};
use crate::object::fields::{be, in_radix, until_nul};

const LEAD: u64 = 96;
const INDEX_ENTRY: u64 = 16;
/// Files after this many are scanned without their names.
const MAX_NAMES: u64 = 1 << 20;
/// The magic number, the file's number, and padding.
const STRIPPED_ENTRY: usize = 16;
/// The tags of the lists that describe the files.
const MODES: u64 = 1030;
const FOLDER_INDICES: u64 = 1116;
const BASE_NAMES: u64 = 1117;
const FOLDER_NAMES: u64 = 1118;
const LONG_SIZES: u64 = 5008;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    input.skip(LEAD)?;
    // Only the first header, which has the signatures, is padded.
    let (index, length) = read_index(&mut input)?;
    Slack::pass(&mut input, length + (index.len() as u64 + length).wrapping_neg() % 8, visitor)?;
    let (index, length) = read_index(&mut input)?;
    if list(&index, LONG_SIZES).is_none() {
        Slack::pass(&mut input, length, visitor)?;
        return visitor.member(&Member::encoded("<payload>"), &mut input).map(drop);
    }
    if length > visitor.decoder_memory() / 4 {
        return Err(Fault::Memory);
    }
    let header = Header { index, store: input.bytes_of(length)? };
    Slack::pass(&mut &header.store[..], length, visitor)?;
    compressed::with_any(&mut input, visitor, &mut |payload, visitor, decoder_memory| {
        let model = Member { decoder_memory: decoder_memory + length, ..Member::default() };
        stripped(&mut Ahead::new(&mut BufReader::new(payload)), visitor, &header, &model)
    })
}

/// Reads a header's index, and gives the length of the values that follow it.
fn read_index(input: &mut Ahead<'_>) -> Result<(Vec<u8>, u64), Fault> {
    let intro: [u8; 16] = input.array()?;
    let count = be(&intro, 8, 4);
    // That many entries is rpm's own limit.
    if !intro.starts_with(b"\x8e\xad\xe8") || count > 0xffff {
        return Err(Fault::damaged("a header is missing"));
    }
    Ok((input.bytes_of(INDEX_ENTRY * count)?, be(&intro, 12, 4)))
}

/// Where the values of a tag start, and how many there are.
fn list(index: &[u8], tag: u64) -> Option<(u64, u64)> {
    let entry = index.chunks_exact(INDEX_ENTRY as usize).find(|entry| be(entry, 0, 4) == tag)?;
    Some((be(entry, 8, 4), be(entry, 12, 4)))
}

struct Header {
    index: Vec<u8>,
    store: Vec<u8>,
}

impl Header {
    /// A list of numbers of this width.
    fn numbers(&self, tag: u64, width: usize) -> impl Fn(u64) -> Option<u64> {
        let (start, count) = list(&self.index, tag).unwrap_or_default();
        move |number| (number < count).then(|| be(&self.store, start + number * width as u64, width))
    }

    /// A list of strings. Only their offsets are held, which take less memory than slices.
    fn strings<'a>(&'a self, tag: u64) -> impl Fn(u64) -> &'a [u8] {
        let (start, count) = list(&self.index, tag).unwrap_or_default();
        let text = self.store.get(start as usize..).unwrap_or_default();
        let later = memchr::memchr_iter(0, text).map(|end| end as u32 + 1);
        let starts: Vec<_> = [0].into_iter().chain(later).take(count.min(MAX_NAMES) as usize).collect();
        move |number| starts.get(number as usize).map_or(&[][..], |&start| until_nul(&text[start as usize..]))
    }
}

fn stripped(
    input: &mut Ahead<'_>,
    visitor: &mut dyn Visitor,
    header: &Header,
    model: &Member,
) -> Result<(), Fault> {
    const FILE_OR_LINK: [u64; 2] = [0o10, 0o12];
    let (sizes, modes) = (header.numbers(LONG_SIZES, 8), header.numbers(MODES, 2));
    let (folders, bases) = (header.strings(FOLDER_NAMES), header.strings(BASE_NAMES));
    let folder_of = header.numbers(FOLDER_INDICES, 4);
    let mut entries_left =
        list(&header.index, LONG_SIZES).unwrap_or_default().1.min(header.store.len() as u64);
    while entries_left > 0 && input.peek(STRIPPED_ENTRY)?.starts_with(STRIPPED_MAGIC) {
        entries_left -= 1;
        let entry: [u8; STRIPPED_ENTRY] = input.array()?;
        let number = in_radix(&entry[6..14], 16).unwrap_or(u64::MAX);
        let size =
            sizes(number).ok_or_else(|| Fault::damaged("its payload has a file that is not listed"))?;
        let name = [folder_of(number).map_or(&[][..], &folders), bases(number)].concat();
        let part = Part::declare(visitor, Member { name, size: Some(size), ..model.clone() });
        // Of the names of one file, only the last has the content. Each has its size.
        let is_other_name = input.peek(STRIPPED_ENTRY)?.starts_with(STRIPPED_MAGIC);
        if size == 0
            || is_other_name
            || modes(number).is_some_and(|mode| !FILE_OR_LINK.contains(&(mode >> 12)))
        {
            part.has_no_content();
        } else if part.decode(&mut Exact(input.take(size)))? == Visited::Whole {
            input.skip(size.wrapping_neg() % 4)?;
        } else {
            return Err(Fault::Stop);
        }
    }
    // The trailer is an ordinary cpio entry.
    visitor.member(&Member { name: "<payload>".into(), ..model.clone() }, input).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, gunzip, gzip, mutations};
    use crate::object::Kind;

    fn header(lists: &[(u64, usize, Vec<u8>)]) -> Vec<u8> {
        let words = |words: [usize; 4]| words.map(|word| (word as u32).to_be_bytes()).concat();
        let (mut index, mut store) = (Vec::new(), Vec::<u8>::new());
        for (tag, count, values) in lists {
            index.extend(words([*tag as usize, 0, store.len(), *count]));
            store.extend(values);
        }
        [words([0x8ead_e801, 0, lists.len(), store.len()]), index, store].concat()
    }

    #[test]
    fn the_payload_follows_the_headers() {
        let sample = gunzip(include_bytes!("../../../tests/data/streams/sample.rpm.gz"));
        let found = Collected::of(Kind::Rpm, &sample);
        Collected::of(Kind::Cpio, &gunzip(found.contents()[0])).assert_holds(&[TEXT]);
        assert_eq!(Collected::of(Kind::Rpm, &sample[..2000]).faults, [Fault::truncated()]);
    }

    #[test]
    fn a_stripped_payload_gets_its_names_and_sizes_from_the_header() {
        let lists = [
            (LONG_SIZES, 4, [4096, 5, 5, 1000].map(u64::to_be_bytes).concat()),
            (MODES, 4, [0o40755, 0o100644, 0o100644, 0o100644].map(u16::to_be_bytes).concat()),
            (FOLDER_INDICES, 4, [0, 1, 1, 1].map(u32::to_be_bytes).concat()),
            (BASE_NAMES, 4, b"d\0a\0link to a\0text\0".into()),
            (FOLDER_NAMES, 2, b"/\0/d/\0".into()),
        ];
        let start = [&b"\xed\xab\xee\xdb\x04"[..], &[0; 91], &header(&[]), &header(&lists)].concat();
        let entry = |number, content: &[u8]| [format!("07070X{number:08x}\0\0").as_bytes(), content].concat();
        let payload =
            [entry(0, b""), entry(3, TEXT), entry(1, b""), entry(2, b"abcde\0\0\0"), b"end".into()].concat();
        for payload in [gzip(&payload), payload] {
            let sample = [&start[..], &payload].concat();
            let found = Collected::of(Kind::Rpm, &sample);
            found.assert_holds(&[TEXT, b"abcde", b"end"]);
            assert_eq!(found.names()[..2], ["/d/text", "/d/link to a"]);
            mutations(&sample, 300, |bytes| drop(Collected::of(Kind::Rpm, bytes)));
        }
        assert!(matches!(
            Collected::of(Kind::Rpm, &[start, entry(4, b"x")].concat()).faults[..],
            [Fault::Damaged(_)]
        ));
    }
}
