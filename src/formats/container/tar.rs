//! tar: v7, ustar, GNU and pax. Like GNU tar, it looks for the next header after a damaged one.

use std::io::{self, BufRead, Read};

use tar::{EntryType, GnuExtSparseHeader, GnuSparseHeader, Header};

use super::ahead::{Ahead, Exact};
use super::pieces::pieces;
use super::search::Slack;
use super::{Fault, Member, Visitor};
use crate::formats::content::is_tar;
use crate::object::fields::{in_radix, until_nul};

const BLOCK: usize = 512;
const PIECE: u64 = 64 << 10;
/// The holes of a sparse file are filled with at most this many zeros together. Later ones shrink
/// to a block: the data is still scanned, but not at its true offsets, which is reported.
const MAX_HOLES: u64 = 128 << 20;
/// The holes after these are left out, which is reported too.
const MAX_EXTENTS: usize = 1 << 16;
/// The most that a long name or the pax records of one member may take.
const MAX_RECORDS: u64 = 8 << 20;

/// What the headers before a member say about it.
#[derive(Default)]
struct Extras {
    name: Option<Vec<u8>>,
    size: Option<u64>,
    /// The offset and length of each stored part of a sparse file.
    extents: Vec<(u64, u64)>,
    /// The extents are written at the start of the content.
    has_map: bool,
}

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, mut extras, mut after_end) = (Ahead::new(input), Extras::default(), false);
    loop {
        let block = input.peek(BLOCK)?;
        let block = &block[..block.len().min(BLOCK)];
        if block.is_empty() {
            return Ok(());
        } else if block.iter().all(|&byte| byte == 0) {
            let length = block.len();
            input.consume(length);
            after_end = true;
        } else if is_tar(block) {
            let header = Header::from_byte_slice(&input.array::<BLOCK>()?).clone();
            entry(&mut input, visitor, &header, &mut extras)?;
            after_end = false;
        } else if !visitor.takes_trailing_data() {
            return Ok(());
        } else {
            if !after_end {
                let is_cut = block.len() < BLOCK;
                visitor.problem(if is_cut {
                    Fault::truncated()
                } else {
                    Fault::damaged("a header is corrupt")
                });
            }
            until_next_header(&mut input, visitor)?;
        }
    }
}

fn entry(
    input: &mut Ahead<'_>,
    visitor: &mut dyn Visitor,
    header: &Header,
    extras: &mut Extras,
) -> Result<(), Fault> {
    let mut size = header.entry_size().unwrap_or(0);
    match header.entry_type() {
        EntryType::GNULongName => extras.name = Some(until_nul(&records(input, visitor, size)?).to_vec()),
        // Solaris has a capital for its extended header.
        kind if kind == EntryType::XHeader || kind.as_byte() == b'X' => {
            read_pax(&records(input, visitor, size)?, extras);
        }
        EntryType::GNULongLink | EntryType::XGlobalHeader => Slack::pass(input, size, visitor)?,
        // Their size field is not followed by content.
        EntryType::Directory | EntryType::Link => {
            *extras = Extras::default();
            return Ok(());
        }
        kind => {
            let mut extras = std::mem::take(extras);
            size = extras.size.unwrap_or(size);
            if kind.as_byte() == b'M' {
                visitor.problem(Fault::Unsupported("a file that starts in another volume".into()));
            }
            if kind == EntryType::GNUSparse {
                extras.extents = gnu_extents(input, header)?;
            }
            let member =
                Member::stored(extras.name.take().unwrap_or_else(|| header.path_bytes().into()), size);
            if extras.has_map || !extras.extents.is_empty() {
                sparse(input, visitor, member, size, extras)?;
            } else if size > 0 || kind.is_file() {
                input.visit(visitor, &member, size)?;
            }
        }
    }
    Slack::pass(input, size.wrapping_neg() % BLOCK as u64, visitor)
}

/// Reads the content of an entry that describes the next one.
fn records(input: &mut Ahead<'_>, visitor: &mut dyn Visitor, size: u64) -> Result<Vec<u8>, Fault> {
    if size > MAX_RECORDS {
        visitor.problem(Fault::Unsupported("a tar header over 8 MiB".into()));
    }
    let records = input.bytes_of(size.min(MAX_RECORDS))?;
    Slack::pass(&mut records.as_slice().chain(input), size, visitor).map(|()| records)
}

/// Takes one `LENGTH KEY=VALUE` line. The value may have line feeds in it.
fn pax_record<'a>(records: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let space = records.iter().take(20).position(|&byte| byte == b' ')?;
    let record = records.split_off(..in_radix(&records[..space], 10)? as usize)?;
    let (key, value) = record.split_at(memchr::memchr(b'=', record)?);
    Some((key.get(space + 1..)?, value[1..].strip_suffix(b"\n")?))
}

fn read_pax(mut records: &[u8], extras: &mut Extras) {
    while let Some((key, value)) = pax_record(&mut records) {
        match key {
            b"GNU.sparse.name" => extras.name = Some(value.to_vec()),
            b"path" => drop(extras.name.get_or_insert_with(|| value.to_vec())),
            b"size" => extras.size = in_radix(value, 10),
            b"GNU.sparse.major" => extras.has_map = value == b"1",
            b"GNU.sparse.offset" => extras.extents.extend(in_radix(value, 10).map(|offset| (offset, 0))),
            b"GNU.sparse.numbytes" => {
                if let Some((extent, length)) = extras.extents.last_mut().zip(in_radix(value, 10)) {
                    extent.1 = length;
                }
            }
            b"GNU.sparse.map" => {
                let mut numbers = value.split(|&byte| byte == b',').map_while(|digits| in_radix(digits, 10));
                extras.extents = std::iter::from_fn(|| numbers.next().zip(numbers.next())).collect();
            }
            _ => {}
        }
    }
    extras.extents.truncate(MAX_EXTENTS);
}

fn gnu_extents(input: &mut Ahead<'_>, header: &Header) -> io::Result<Vec<(u64, u64)>> {
    let Some(gnu) = header.as_gnu() else { return Ok(Vec::new()) };
    let extent = |entry: &GnuSparseHeader| Some((entry.offset().ok()?, entry.length().ok()?));
    let (mut extents, mut has_more) =
        (Vec::from_iter(gnu.sparse.iter().filter_map(extent)), gnu.is_extended());
    while has_more {
        let mut block = GnuExtSparseHeader::new();
        input.read_exact(block.as_mut_bytes())?;
        extents.extend(block.sparse().iter().filter_map(extent));
        extents.truncate(MAX_EXTENTS);
        has_more = block.is_extended();
    }
    Ok(extents)
}

/// A count and then pairs of numbers, a line each, padded to a block.
fn read_map(content: &mut io::Take<&mut Ahead<'_>>) -> io::Result<Vec<(u64, u64)>> {
    let size = content.limit();
    let mut number = || {
        let mut line = Vec::new();
        content.take(32).read_until(b'\n', &mut line)?;
        in_radix(line.trim_ascii(), 10).ok_or_else(|| io::Error::other("a sparse map is corrupt"))
    };
    let mut extents = Vec::new();
    for _ in 0..number()? {
        extents.push((number()?, number()?));
        extents.truncate(MAX_EXTENTS);
    }
    let padding = (size - content.limit()).wrapping_neg() % BLOCK as u64;
    io::copy(&mut content.take(padding), &mut io::sink()).map(|_| extents)
}

fn sparse(
    input: &mut Ahead<'_>,
    visitor: &mut dyn Visitor,
    member: Member,
    size: u64,
    extras: Extras,
) -> Result<(), Fault> {
    let mut stored = Exact(input.take(size));
    let extents = if extras.has_map { read_map(&mut stored.0)? } else { extras.extents };
    let mut is_shortened = extents.len() >= MAX_EXTENTS;
    let (mut extents, mut position, mut spare) = (extents.into_iter(), 0u64, MAX_HOLES);
    let (mut hole, mut left) = (0u64, 0u64);
    let mut content = pieces(|output| {
        if hole == 0 && left == 0 {
            let Some((offset, length)) = extents.next().or((stored.0.limit() > 0).then_some((0, u64::MAX)))
            else {
                return Ok(false);
            };
            let whole = offset.saturating_sub(position);
            hole = if whole <= spare { whole } else { whole.min(BLOCK as u64) };
            is_shortened |= hole < whole;
            (spare, position) = (spare.saturating_sub(hole), offset.saturating_add(length));
            left = length.min(stored.0.limit());
        }
        output.resize(hole.min(PIECE) as usize, 0);
        hole -= output.len() as u64;
        if hole == 0 {
            left -= (&mut stored).take(left.min(PIECE)).read_to_end(output)? as u64;
        }
        Ok(true)
    });
    visitor.member(&Member { size: None, verbatim: false, ..member }, &mut content)?;
    drop(content);
    if is_shortened {
        visitor.problem(Fault::Unsupported("a sparse file with too many holes to fill".into()));
    }
    let left = stored.0.limit();
    input.skip(left).map_err(|_| Fault::Stop)
}

/// Hands over the blocks before the next header.
fn until_next_header(input: &mut Ahead<'_>, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut content =
        pieces(|output| Ok(!is_tar(input.peek(BLOCK)?) && input.take(BLOCK as u64).read_to_end(output)? > 0));
    visitor.member(&Member::encoded("<unlisted data>"), &mut content)?;
    io::copy(&mut content, &mut io::sink())?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, gzip, mutations};
    use crate::object::Kind;

    fn entry(kind: u8, content: &[u8]) -> Vec<u8> {
        let mut header = Header::new_ustar();
        header.set_path("name").unwrap();
        header.set_size(content.len() as u64);
        header.as_mut_bytes()[156] = kind;
        header.set_cksum();
        [&header.as_bytes()[..], content, &vec![0; content.len().wrapping_neg() % BLOCK]].concat()
    }

    #[test]
    fn pax_records_may_hold_line_feeds() {
        let sample =
            [entry(b'x', b"12 note=a\nb\n13 path=long\n9 size=3\n"), entry(b'0', b"abc\0\0")].concat();
        let found = Collected::of(Kind::Tar, &sample);
        found.assert_holds(&[b"abc"]);
        assert_eq!(found.names(), ["long"]);
        mutations(&sample, 300, |bytes| drop(Collected::of(Kind::Tar, bytes)));
    }

    #[test]
    fn sparse_files_have_their_holes_filled() {
        let listed = [entry(b'x', b"26 GNU.sparse.map=2,1,5,2\n"), entry(b'0', b"abc")].concat();
        let map = [&b"2\n2\n1\n5\n2\n"[..], &[0; BLOCK - 10], b"abc"].concat();
        for sample in [listed, [entry(b'x', b"22 GNU.sparse.major=1\n"), entry(b'0', &map)].concat()] {
            Collected::of(Kind::Tar, &sample).assert_holds(&[b"\0\0a\0\0bc"]);
        }
    }

    #[test]
    fn content_outside_the_members_is_handed_over() {
        let (hidden, mut padded) = (gzip(TEXT), entry(b'0', b"a"));
        padded[BLOCK + 1..][..hidden.len()].copy_from_slice(&hidden);
        let after_end = [&[0; 2 * BLOCK][..], &hidden].concat();
        for sample in [padded, entry(b'g', &hidden), entry(b'L', &hidden), entry(b'K', &hidden), after_end] {
            let found = Collected::of(Kind::Tar, &sample);
            assert!(
                found.contents().last().is_some_and(|last| last.starts_with(&hidden))
                    && found.faults.is_empty()
            );
        }
    }

    #[test]
    fn what_cannot_be_put_together_is_reported() {
        let huge = vec![b' '; MAX_RECORDS as usize + 1];
        for sample in [entry(b'M', b"rest"), entry(b'x', &huge)] {
            assert!(matches!(Collected::of(Kind::Tar, &sample).faults[..], [Fault::Unsupported(_)]));
        }
        let found =
            Collected::of(Kind::Tar, &[entry(b'0', b"a"), vec![1; BLOCK], entry(b'0', b"b")].concat());
        assert_eq!(
            (found.members.len(), &found.faults[..]),
            (3, &[Fault::damaged("a header is corrupt")][..])
        );
    }
}
