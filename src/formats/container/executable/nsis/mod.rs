//! NSIS installers.
//!
//! The payload is a row of blocks, each after its length: the compiled script, and then the files. Either each
//! block is compressed alone, or the whole row is ("solid"). Every block is handed over, whether or not the
//! script names it. An uninstaller is a block that is such a payload itself.

mod bzip2;
mod deflate;
mod script;
#[cfg(test)]
mod tests;

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::super::ahead::Exact;
use super::super::compressed::raw_lzma;
use super::super::cursor::Cursor;
use super::super::magics::Magic;
use super::super::{Fault, Member, Part, Visited, Visitor};
use crate::object::fields::le;
use crate::object::{Kind, Source, read_range};
use script::Names;

/// It follows four bytes of flags.
pub(super) const MAGIC: Magic = Magic {
    bytes: b"\xef\xbe\xad\xdeNullsoftInst",
    confirm: |bytes| le(bytes, 16, 4) > 0 && le(bytes, 20, 4) > HEADER,
};
const HEADER: u64 = 28;
const HAS_NO_CRC: u64 = 4;
const IS_COMPRESSED: u64 = 1 << 31;
/// The most of the script that is kept to read names from.
const MAX_SCRIPT: u64 = 16 << 20;

/// Opens a payload without its program.
pub(in super::super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    open(source, 4, visitor).map(drop)
}

pub(super) fn open(source: &dyn Source, magic: u64, visitor: &mut dyn Visitor) -> Result<u64, Fault> {
    let start = magic.saturating_sub(4);
    let header = Cursor::new(source, start).bytes_of(HEADER as usize + 4)?;
    let (script_size, end) = (le(&header, 20, 4), start + le(&header, 24, 4));
    let crc = if le(&header, 0, 4) & HAS_NO_CRC == 0 { 4 } else { 0 };
    let data = start + HEADER..end.saturating_sub(crc).max(start + HEADER);
    let first_length = le(&header, HEADER, 4);
    let stream = decoder(source, data.clone(), visitor).and_then(|(mut stream, memory)| {
        let is_solid = first_length != script_size && length(&mut stream)? == Some(script_size);
        Ok(is_solid.then_some((stream, memory)))
    });
    // The first length of a payload that is not solid may look like the start of any stream.
    let fits_as_block = first_length == script_size
        || first_length.checked_sub(IS_COMPRESSED).is_some_and(|size| size < data.end - data.start);
    let mut blocks = Blocks { names: None, visitor };
    match stream {
        Ok(Some((stream, memory))) => blocks.solid(stream, script_size, memory)?,
        Err(Fault::Memory) if !fits_as_block || first_length == IS_COMPRESSED | 0x5d => {
            return Err(Fault::Memory);
        }
        _ if fits_as_block => blocks.separate(source, data)?,
        _ => return Err(Fault::damaged("its NSIS script does not decode")),
    }
    if end > source.size() { Err(Fault::truncated()) } else { Ok(end) }
}

/// A decoder for the stream in `range`, and the memory that it takes. No field names the method.
fn decoder<'a>(
    source: &'a dyn Source,
    range: Range<u64>,
    visitor: &dyn Visitor,
) -> Result<(Box<dyn BufRead + 'a>, u64), Fault> {
    let head = read_range(source, range.start, 6)?;
    let input = |skip: u64| {
        Cursor::new(source, range.start + skip).take((range.end - range.start).saturating_sub(skip))
    };
    Ok(match head[..] {
        [0x5d, 0, 0, _, _, 0] => {
            let (mut reader, memory) = raw_lzma(input(5), visitor, &head, u64::MAX)?;
            reader.set_defer_errors(true);
            (Box::new(io::BufReader::new(reader)), memory)
        }
        [bzip2::BLOCK, 0..14, ..] | [bzip2::END, ..] => (Box::new(bzip2::decoder(input(0))), bzip2::MEMORY),
        _ => (Box::new(deflate::decoder(source, range)), 0),
    })
}

/// The length of the next block, unless the stream is at its end.
fn length(stream: &mut dyn BufRead) -> io::Result<Option<u64>> {
    if stream.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut bytes = [0; 4];
    stream.read_exact(&mut bytes).map(|()| Some(le(&bytes, 0, 4)))
}

struct Blocks<'v> {
    /// `None` until the script has been read.
    names: Option<Names>,
    visitor: &'v mut dyn Visitor,
}

impl Blocks<'_> {
    fn solid(
        &mut self,
        mut stream: impl BufRead,
        script_size: u64,
        decoder_memory: u64,
    ) -> Result<(), Fault> {
        let (mut next, mut offset) = (Some(script_size), 0);
        while let Some(size) = next {
            let is_file = self.names.is_some();
            let member = Member { size: Some(size), decoder_memory, ..Member::default() };
            if self.visit(offset, member, Ok(Exact(stream.by_ref().take(size))))? == Visited::Part {
                return Ok(());
            }
            offset += if is_file { 4 + size } else { 0 };
            next = length(&mut stream)?;
        }
        self.check_names()
    }

    fn separate(&mut self, source: &dyn Source, data: Range<u64>) -> Result<(), Fault> {
        let (mut cursor, mut files_start) = (Cursor::new(source, data.start), None);
        while cursor.position + 4 <= data.end {
            let offset = cursor.position - files_start.unwrap_or(data.start);
            let length = le(&cursor.bytes_of(4)?, 0, 4);
            let size = length & !IS_COMPRESSED;
            let block = cursor.position..cursor.position + size;
            if length & IS_COMPRESSED == 0 {
                self.visit(offset, Member::stored("", size), Ok(Exact(cursor.by_ref().take(size))))?;
            } else {
                let stream = decoder(source, block.clone(), self.visitor);
                let decoder_memory = stream.as_ref().map_or(0, |&(_, memory)| memory);
                let member = Member { packed_size: Some(size), decoder_memory, ..Member::default() };
                self.visit(offset, member, stream.map(|(stream, _)| stream))?;
            }
            cursor.position = block.end;
            files_start.get_or_insert(block.end);
        }
        self.check_names()
    }

    /// Hands over the script if it is the first block, and else the file at `offset` among the files.
    fn visit(
        &mut self,
        offset: u64,
        member: Member,
        content: Result<impl Read, Fault>,
    ) -> Result<Visited, Fault> {
        let member = Member { container: Some(Kind::Nsis), ..member };
        if let Some(names) = &mut self.names {
            let name = names.take(offset).unwrap_or_else(|| "<unnamed>".into());
            return Part::declare(self.visitor, Member { name, ..member }).decode_or_refuse(content);
        }
        let mut kept = Vec::new();
        let content = content.map(|content| Keeping { content, kept: &mut kept });
        let part = Part::declare(self.visitor, Member { name: "<NSIS script>".into(), ..member });
        let visited = part.decode_or_refuse(content);
        self.names = Some(Names::of_script(&kept));
        visited
    }

    /// The installer goes to each file by its offset, so it could reach one that the row of blocks hides.
    fn check_names(&self) -> Result<(), Fault> {
        match &self.names {
            Some(names) if !names.is_empty() => {
                Err(Fault::damaged("its script names a file that is not a block"))
            }
            _ => Ok(()),
        }
    }
}

/// Keeps the first [`MAX_SCRIPT`] bytes that are read.
struct Keeping<'a, R> {
    content: R,
    kept: &'a mut Vec<u8>,
}

impl<R: Read> Read for Keeping<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        self.kept.extend_from_slice(&buffer[..count.min(MAX_SCRIPT as usize - self.kept.len())]);
        Ok(count)
    }
}
