//! RAR 2 to 7.
//!
//! The decoders are the project's own, since a scan needs each to be pulled from, in bounded
//! memory, through a solid archive and every standard filter, and no free crate does all of that.

mod audio;
mod cipher2;
mod codes;
mod entry;
mod filters;
mod headers4;
mod headers5;
mod keys;
mod ppmd;
mod programs;
mod stream;
#[cfg(test)]
mod tests;
mod version2;
mod version3;
mod version5;

use std::io::{self, Read};

use self::entry::{Block, Entry, Method};
use self::headers4::Headers4;
use self::headers5::Headers5;
use self::keys::{Key, Keyring};
use self::stream::Stream;
use super::ahead::Exact;
use super::codec::{Bits, crc32_checked};
use super::cursor::Cursor;
use super::passwords::passes_trial;
use super::{Fault, Member, Part, Visitor};
use crate::object::{Source, read_range};

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let magic = read_range(source, 0, headers5::MAGIC.len())?;
    if magic.starts_with(headers4::MAGIC) {
        let mut headers = Headers4::new(source);
        Archive::new(source).read(visitor, |keyring, visitor| headers.next(keyring, visitor))
    } else if magic == headers5::MAGIC {
        let mut headers = Headers5::new(source);
        Archive::new(source).read(visitor, |keyring, visitor| headers.next(keyring, visitor))
    } else if magic.len() < headers5::MAGIC.len() {
        Err(Fault::truncated())
    } else {
        Err(Fault::Unsupported("RAR format of an unknown version".into()))
    }
}

fn missing_volumes() -> Fault {
    Fault::Unsupported("RAR archive whose other volumes are missing".into())
}

struct Archive<'a> {
    source: &'a dyn Source,
    keyring: Keyring,
    stream: Stream,
    files: u64,
}

impl<'a> Archive<'a> {
    fn new(source: &'a dyn Source) -> Self {
        Self { source, keyring: Keyring::default(), stream: Stream::default(), files: 0 }
    }

    fn read(
        mut self,
        visitor: &mut dyn Visitor,
        mut next: impl FnMut(&mut Keyring, &mut dyn Visitor) -> Result<Block, Fault>,
    ) -> Result<(), Fault> {
        loop {
            match next(&mut self.keyring, visitor)? {
                Block::Entry(entry) => self.visit(&entry, visitor)?,
                Block::Volume => visitor.problem(missing_volumes()),
                Block::Other => {}
                Block::End => return Ok(()),
            }
        }
    }

    fn visit(&mut self, entry: &Entry, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        self.files += u64::from(!entry.is_service);
        let verbatim = matches!(entry.method, Method::Stored);
        let member = Member { position: Some(self.files), verbatim, ..entry.member.clone() };
        let mut part = Part::declare(visitor, member);
        if entry.data.is_empty() && entry.is_special {
            part.has_no_content();
            return Ok(());
        }
        if entry.data.is_empty() && entry.member.size == Some(0) {
            return part.decode(&mut io::empty()).map(drop);
        }
        let key = self.key_for(entry, part.visitor());
        part.member.encrypted = entry.lock.is_some();
        let (mut own_stream, held) = (Stream::default(), self.stream.memory);
        let (stream, held) =
            if entry.is_service || verbatim { (&mut own_stream, held) } else { (&mut self.stream, 0) };
        let available = part.visitor().decoder_memory().saturating_sub(held);
        let fault = match key.and_then(|key| open(self.source, entry, key, stream, available)) {
            Ok((mut content, memory)) => {
                part.member.decoder_memory = held + memory;
                return part.decode(&mut content).map(drop);
            }
            Err(fault) => fault,
        };
        stream.interrupt();
        part.refuse(fault)
    }

    fn key_for(&mut self, entry: &Entry, visitor: &mut dyn Visitor) -> Result<Option<Key>, Fault> {
        if entry.starts_in_earlier_volume {
            return Err(missing_volumes());
        }
        let Some(lock) = &entry.lock else { return Ok(None) };
        // Part of a solid stream cannot be tried by itself, so it gets the password of the part before.
        let is_solid = matches!(entry.method, Method::Compressed(compression) if compression.is_solid);
        let is_certain = lock.has_check() || is_solid && self.stream.is_intact();
        let (source, held) = (self.source, self.stream.memory);
        self.keyring.open(lock, visitor, |key, visitor| {
            let (mut stream, available) =
                (Stream::default(), visitor.decoder_memory().saturating_sub(held / 2));
            let fits = is_certain
                || match open(source, entry, Some(key.clone()), &mut stream, available) {
                    Ok((content, _)) => {
                        passes_trial(content, matches!(entry.method, Method::Stored), visitor)?
                    }
                    Err(_) => false,
                };
            Ok(fits.then_some(Some(key)))
        })
    }
}

/// An entry's content, and the memory that decoding it takes.
fn open<'a>(
    source: &'a dyn Source,
    entry: &'a Entry,
    key: Option<Key>,
    stream: &'a mut Stream,
    available: u64,
) -> Result<(impl Read + 'a, u64), Fault> {
    let (packed_size, size) = (entry.data.end - entry.data.start, entry.member.size);
    let packed = Exact(Cursor::new(source, entry.data.start).take(packed_size));
    let packed: Box<dyn Read> = match key.clone() {
        Some(key) => Box::new(key.decrypting(packed)),
        None => Box::new(packed),
    };
    let (content, memory): (Box<dyn Read>, _) = match entry.method {
        // Encryption pads what is stored.
        Method::Stored => (Box::new(packed.take(size.unwrap_or(packed_size))), 0),
        Method::Compressed(compression) => {
            let mut bits = Bits::new(packed);
            stream.begin(compression, size.unwrap_or(u64::MAX), &mut bits, available)?;
            let memory = stream.memory;
            (Box::new(stream.content(bits, size)), memory)
        }
        Method::Other(ref name) => return Err(Fault::Unsupported(name.clone())),
    };
    let is_right = move |crc32| {
        let expected = key.as_ref().map_or(Some(crc32), |key| key.stated_checksum(crc32));
        entry.member.crc32.is_none() || entry.member.crc32 == expected
    };
    let content = crc32_checked(content, is_right);
    Ok((Volumes { content, is_cut: entry.ends_in_later_volume }, memory))
}

/// Gives the missing volume as the reason why a file that goes on there cannot be read to its end.
struct Volumes<R> {
    content: R,
    is_cut: bool,
}

impl<R: Read> Read for Volumes<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.content.read(buffer) {
            Ok(0) | Err(_) if self.is_cut && !buffer.is_empty() => Err(missing_volumes().into()),
            result => result,
        }
    }
}
