//! Finds archives behind a prefix, as in self-extractors and in images with a zip appended.
//!
//! Programs that handle archives contain their magic numbers, so a header counts only if its
//! other fields make sense too.

use std::io;
use std::sync::LazyLock;

use super::{Fault, Reader, Visitor, format, zip};
use crate::formats::simd::Prefixes;
use crate::object::{Kind, Source, read_range};

/// How many bytes from a magic number are looked at to confirm it.
const HEADER: usize = 32;
/// How much of a source is searched at a time.
const BLOCK: usize = 128 << 10;

struct Magic {
    kind: Kind,
    bytes: &'static [u8],
    confirms: fn(&[u8]) -> bool,
}

/// Zip comes first: it is the only one that ordinary tools open behind any prefix.
static MAGICS: [Magic; 4] = [
    Magic { kind: Kind::Zip, bytes: b"PK\x03\x04", confirms: zip::is_local_header },
    Magic { kind: Kind::SevenZip, bytes: b"7z\xbc\xaf\x27\x1c", confirms: is_seven_zip },
    Magic { kind: Kind::Cab, bytes: b"MSCF\0\0\0\0", confirms: is_cab },
    Magic { kind: Kind::Rar, bytes: b"Rar!\x1a\x07", confirms: is_rar },
];
static PREFIXES: LazyLock<Prefixes> = LazyLock::new(|| Prefixes::new(MAGICS.iter().map(|magic| magic.bytes)));

fn is_seven_zip(header: &[u8]) -> bool {
    crc32fast::hash(&header[12..32]).to_le_bytes() == header[8..12]
}

fn is_cab(header: &[u8]) -> bool {
    header[12..16] == [0; 4] && header[20..26] == [0, 0, 0, 0, 3, 1] && header[26..28] != [0; 2]
}

/// The first block after the magic number has a checksum, in versions 4 and 5 alike.
fn is_rar(header: &[u8]) -> bool {
    match header[6..8] {
        [0, _] => header[9] == 0x73 && crc32fast::hash(&header[9..20]).to_le_bytes()[..2] == header[7..9],
        [1, 0] => match header.get(12..13 + usize::from(header[12])) {
            Some(block) => block.len() > 2 && crc32fast::hash(block).to_le_bytes() == header[8..12],
            // An encryption block is too long to check here.
            None => header[12] < 0x40 && header[13..16] == [4, 0, 0],
        },
        _ => false,
    }
}

/// What is looked for inside an object of this kind.
fn magics(host: Kind) -> &'static [Magic] {
    match host {
        Kind::Pe | Kind::Elf => &MAGICS[..],
        Kind::Html | Kind::Rtf | Kind::MailText | Kind::Uuencoded | Kind::BinHex => &MAGICS[..1],
        // These readers hand over whatever lies between or after their members themselves.
        Kind::Zip | Kind::OoxmlWord | Kind::OoxmlExcel | Kind::OoxmlPowerPoint => &[],
        _ if format(host).is_some_and(|format| matches!(format.reader, Reader::Sequential(_))) => &[],
        _ => &MAGICS[..1],
    }
}

/// The confirmed headers that lie wholly in `bytes`, in order.
fn headers<'a>(magics: &'a [Magic], bytes: &'a [u8]) -> impl Iterator<Item = (usize, Kind)> + 'a {
    let mut next = 0;
    std::iter::from_fn(move || {
        loop {
            let at = next + PREFIXES.skip(&bytes[next..]);
            let header = bytes.get(at..at + HEADER)?;
            next = at + 1;
            let fits = |magic: &&Magic| header[0] == magic.bytes[0] && header.starts_with(magic.bytes);
            if let Some(magic) = magics.iter().find(fits).filter(|magic| (magic.confirms)(header)) {
                return Some((at, magic.kind));
            }
        }
    })
}

/// Looks for the first archive header in a stream.
#[derive(Clone)]
pub struct Search {
    magics: &'static [Magic],
    /// The last bytes so far, in which a header may have begun.
    carry: Vec<u8>,
}

impl Search {
    /// A search of an object of this kind, if one can hide an archive.
    pub fn new(host: Kind) -> Option<Self> {
        let magics = magics(host);
        (!magics.is_empty()).then_some(Self { magics, carry: Vec::new() })
    }

    /// At the first header, gives the stream from there: the part from earlier calls, and the
    /// part from `bytes`.
    pub fn feed<'a>(&'a mut self, bytes: &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
        let magics = self.magics;
        let first = |bytes: &[u8]| headers(magics, bytes).next().map(|(at, _)| at);
        let earlier = self.carry.len();
        self.carry.extend_from_slice(&bytes[..bytes.len().min(HEADER - 1)]);
        if let Some(at) = first(&self.carry) {
            return Some((&self.carry[at..earlier], bytes));
        }
        if let Some(at) = first(bytes) {
            return Some((&[], &bytes[at..]));
        }
        self.carry.truncate(earlier);
        self.carry.extend_from_slice(&bytes[bytes.len().saturating_sub(HEADER - 1)..]);
        self.carry.drain(..self.carry.len().saturating_sub(HEADER - 1));
        None
    }
}

/// Where archives start in `suffix`, which begins at the header that a [`Search`] found. Only the
/// first zip is given, since its reader goes on to any others.
pub fn archives(host: Kind, suffix: &dyn Source) -> impl Iterator<Item = io::Result<(u64, Kind)>> {
    let magics = magics(host);
    let end = if magics.len() > 1 { suffix.size() } else { 1 };
    let mut seen_zip = false;
    (0..end).step_by(BLOCK).flat_map(move |start| {
        let block = match read_range(suffix, start, BLOCK + HEADER - 1) {
            Ok(block) => block,
            Err(error) => return vec![Err(error)],
        };
        headers(magics, &block)
            .filter(|&(_, kind)| kind != Kind::Zip || !std::mem::replace(&mut seen_zip, true))
            .map(|(at, kind)| Ok((start + at as u64, kind)))
            .collect()
    })
}

/// Reads an archive that [`archives`] found. `source` runs on to the end of the host.
pub fn unpack(kind: Kind, source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    match format(kind).map(|format| (format.name, format.reader)) {
        _ if kind == Kind::Zip => zip::unpack_embedded(source, visitor),
        Some((_, Reader::Seeking(unpack))) => unpack(source, visitor),
        Some((name, _)) => Err(Fault::Unsupported(format!("{name} format"))),
        None => Ok(()),
    }
}
