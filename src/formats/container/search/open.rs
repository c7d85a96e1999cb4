//! Reads what is at a site.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::{Content, HEADER_BYTES, Site, base64, uuencode};
use crate::formats::container::cursor::Cursor;
use crate::formats::container::{Fault, Reader, Visitor, format, mail, markup, zip};
use crate::object::{Kind, Source};

/// Reads what is at a site, other than a program. `source` runs from its start to the end of the
/// host. Gives how many bytes were taken in order, which is none if the format needs random access.
pub fn open(site: &Site, source: &dyn Source, visitor: &mut dyn Visitor) -> (u64, Result<(), Fault>) {
    let padded = Padded(source);
    let mut input = InOrder(Cursor::new(source, 0));
    let result = match site.content {
        Content::Container(Kind::Zip) => zip::unpack_embedded(source, visitor),
        Content::Container(kind) => match format(kind).map(|format| (format.name, format.reader)) {
            Some((_, Reader::Sequential(unpack))) => {
                // A `.Z` has no end of its own, so zeros would add to its content.
                if kind != Kind::Compress {
                    input = InOrder(Cursor::new(&padded, 0));
                }
                unpack(&mut input, visitor)
            }
            Some((_, Reader::Seeking(unpack))) => unpack(source, visitor),
            Some((name, Reader::Missing)) => Err(Fault::Unsupported(format!("{name} format"))),
            Some((_, Reader::Locked)) => Err(Fault::Encrypted),
            None => Err(Fault::Unsupported(format!("{kind:?} inside another file"))),
        },
        Content::SevenZipEnd => Err(Fault::Unsupported("multi-volume 7z format".into())),
        Content::Program(_) => Ok(()),
        Content::Mime => mail::unpack_found(&mut input, visitor),
        Content::Base64 => base64::unpack(&mut input, site.start, visitor),
        Content::DataUri => markup::unpack(&mut input, visitor),
        Content::YEncoded => uuencode::unpack_yenc(&mut input, visitor),
        Content::Uuencoded => uuencode::unpack(&mut input, visitor),
    };
    (input.0.position.min(source.size()), result)
}

/// Always shows a header's worth of bytes. A reader then need not take bytes in order to look at
/// them, and the position says where its content ends.
struct InOrder<'a>(Cursor<'a>);

impl BufRead for InOrder<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.0.peek(HEADER_BYTES)
    }

    fn consume(&mut self, count: usize) {
        self.0.consume(count);
    }
}

impl Read for InOrder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

/// A source with zeros after it, so that [`InOrder`] has enough to show at the end of a host too.
struct Padded<'a>(&'a dyn Source);

impl Source for Padded<'_> {
    fn size(&self) -> u64 {
        self.0.size() + HEADER_BYTES as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.size().saturating_sub(offset).min(buffer.len() as u64) as usize;
        let count = self.0.read_ahead(offset, buffer)?;
        buffer[count..length].fill(0);
        Ok(length)
    }

    fn mark_used(&self, range: Range<u64>) {
        self.0.mark_used(range);
    }
}
