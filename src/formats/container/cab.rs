//! Microsoft cabinets.

use std::io::{self, BufRead, Read};

use flate2::{Decompress, FlushDecompress};
use lzxd::Lzxd;

use super::cursor::Cursor;
use super::pieces::pieces;
use super::solid::{self, File};
use super::{Fault, Member, Visitor};
use crate::object::Source;
use crate::object::fields::le;

const HAS_PREVIOUS: u64 = 1;
const HAS_NEXT: u64 = 2;
const HAS_RESERVE: u64 = 4;
const MAX_NAME: u64 = 1024;
/// What a block decodes to at most, and how far back MSZIP looks.
const BLOCK: usize = 32 << 10;

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut cursor = Cursor::new(source, 0);
    let header = cursor.bytes_of(36)?;
    let flags = le(&header, 30, 2);
    let reserve = if flags & HAS_RESERVE == 0 { Vec::new() } else { cursor.bytes_of(4)? };
    cursor.position += le(&reserve, 0, 2);
    // Each neighbour in a set has a file name and a disk name.
    for _ in 0..2 * (flags & (HAS_PREVIOUS | HAS_NEXT)).count_ones() {
        name(&mut cursor)?;
    }
    let folders = (0..le(&header, 26, 2)).map(|_| cursor.bytes_of(8 + le(&reserve, 2, 1) as usize));
    let folders = folders.collect::<io::Result<Vec<_>>>()?;
    cursor.position = le(&header, 16, 4);
    let files = (1..=le(&header, 28, 2)).map(|position| file(&mut cursor, position));
    let mut files = files.collect::<io::Result<Vec<_>>>()?;
    let mut streams = solid::by_stream(&mut files).peekable();
    for (index, folder) in (0..).zip(&folders) {
        let files = streams.next_if(|files| files[0].stream == index).unwrap_or_default();
        let mut stream =
            Method::new(le(folder, 6, 2)).map(|method| blocks(source, folder, le(&reserve, 3, 1), method));
        solid::visit(stream.as_mut().map_err(|fault| fault.clone()), files, visitor)?;
        // A folder may hold more than its files account for.
        if let Ok(mut rest) = stream
            && rest.fill_buf().is_ok_and(|bytes| !bytes.is_empty())
        {
            visitor.member(&Member::named("<unlisted data>"), &mut rest)?;
        }
    }
    let spans = Fault::Unsupported("a file that spans cabinets".into());
    streams.flatten().try_for_each(|file| visitor.unreadable(&file.member, spans.clone()))
}

fn name(cursor: &mut Cursor<'_>) -> io::Result<Vec<u8>> {
    let mut name = Vec::new();
    cursor.take(MAX_NAME).read_until(0, &mut name)?;
    name.pop_if(|last| *last == 0).map(|_| name).ok_or(io::ErrorKind::UnexpectedEof.into())
}

fn file(cursor: &mut Cursor<'_>, position: u64) -> io::Result<File> {
    let record = cursor.bytes_of(16)?;
    let size = le(&record, 0, 4);
    let member = Member { position: Some(position), size: Some(size), ..Member::named(name(cursor)?) };
    Ok(File { stream: le(&record, 8, 2), offset: le(&record, 4, 4), size, member })
}

fn blocks(source: &dyn Source, folder: &[u8], reserve: u64, mut method: Method) -> impl BufRead {
    let (mut cursor, mut left) = (Cursor::new(source, le(folder, 0, 4)), 0..le(folder, 4, 2));
    pieces(move |output| {
        if left.next().is_none() {
            return Ok(false);
        }
        let header = cursor.bytes_of(8 + reserve as usize)?;
        let packed = cursor.bytes_of(le(&header, 4, 2) as usize)?;
        method.decode(&packed, (le(&header, 6, 2) as usize).min(BLOCK), output).map(|()| true)
    })
}

enum Method {
    Stored,
    /// Each block is a deflate stream that may refer to the bytes before it.
    MsZip(Vec<u8>),
    Lzx(Box<Lzxd>),
}

impl Method {
    fn new(code: u64) -> Result<Self, Fault> {
        match code & 15 {
            0 => Ok(Self::Stored),
            1 => Ok(Self::MsZip(Vec::new())),
            2 => Err(Fault::Unsupported("cabinet compression method Quantum".into())),
            3 => Ok(Self::Lzx(solid::lzx(code >> 8 & 31)?)),
            _ => Err(Fault::damaged("an unknown compression method")),
        }
    }

    fn decode(&mut self, packed: &[u8], size: usize, output: &mut Vec<u8>) -> io::Result<()> {
        match self {
            Self::Stored => output.extend_from_slice(packed),
            Self::Lzx(decoder) => {
                output.extend(decoder.decompress_next(packed, size).map_err(io::Error::other)?)
            }
            Self::MsZip(history) => {
                let stream =
                    packed.strip_prefix(b"CK").ok_or_else(|| io::Error::other("a block is corrupt"))?;
                let mut inflater = Decompress::new(false);
                inflater.set_dictionary(history)?;
                output.reserve_exact(BLOCK);
                inflater.decompress_vec(stream, output, FlushDecompress::Finish)?;
                history.extend_from_slice(output);
                history.drain(..history.len().saturating_sub(BLOCK));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, lzx_block, mutations};
    use crate::object::Kind;

    /// One folder of one block, with files of these offsets and sizes.
    fn cabinet(method: u16, block: &[u8], size: usize, files: &[(u32, u32, u16)]) -> Vec<u8> {
        let short = |numbers: &[usize]| -> Vec<u8> {
            numbers.iter().flat_map(|&number| (number as u16).to_le_bytes()).collect()
        };
        let record = |&(offset, size, folder): &(u32, u32, u16)| {
            [&size.to_le_bytes()[..], &offset.to_le_bytes(), &folder.to_le_bytes(), &[0; 6], b"f\0"].concat()
        };
        let header = short(&[0, 0, 9999, 0, 0, 0, 44, 0, 0, 0, 0x103, 1, files.len(), 0, 0, 0]);
        let folder = short(&[44 + 18 * files.len(), 0, 1, method.into()]);
        let records: Vec<u8> = files.iter().flat_map(record).collect();
        [b"MSCF", &header[..], &folder, &records, &short(&[0, 0, block.len(), size]), block].concat()
    }

    #[test]
    fn each_method_is_decoded() {
        let lzx = cabinet(0xf03, &lzx_block(TEXT), 1000, &[(0, 1000, 0)]);
        for sample in [
            &cabinet(0, TEXT, 1000, &[(0, 1000, 0)])[..],
            include_bytes!("../../../tests/data/streams/mszip.cab"),
            &lzx,
        ] {
            Collected::of(Kind::Cab, sample).assert_holds(&[TEXT]);
            assert!(!Collected::of(Kind::Cab, &sample[..sample.len() - 9]).faults.is_empty());
        }
        mutations(include_bytes!("../../../tests/data/streams/mszip.cab"), 300, |bytes| {
            drop(Collected::of(Kind::Cab, bytes))
        });
    }

    #[test]
    fn every_byte_of_a_folder_is_handed_over() {
        Collected::of(Kind::Cab, &cabinet(0, b"abcdef", 6, &[(2, 2, 0)]))
            .assert_holds(&[b"ab", b"cd", b"ef"]);
        Collected::of(Kind::Cab, &cabinet(0, b"abcdef", 6, &[])).assert_holds(&[b"abcdef"]);
    }

    #[test]
    fn what_cannot_be_decoded_is_reported() {
        let faults =
            |method, files: &[_]| Collected::of(Kind::Cab, &cabinet(method, b"abcdef", 6, files)).faults;
        assert!(matches!(faults(2, &[(0, 6, 0)])[..], [Fault::Unsupported(_)]));
        assert!(matches!(faults(0, &[(0, 6, 0xfffe)])[..], [Fault::Unsupported(_)]));
        assert_eq!(faults(0, &[(0, 4, 0), (2, 4, 0)]), [Fault::damaged("members overlap")]);
        assert_eq!(faults(0x1f03, &[(0, 6, 0)]), [Fault::damaged("its window size is impossible")]);
    }
}
