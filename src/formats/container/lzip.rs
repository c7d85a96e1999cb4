//! lzip: LZMA streams, each between a header and a checksum. Those that follow one another are one member.

use std::io::{self, BufRead, Read};

use lzma_rust2::LzmaReader;

use super::ahead::Ahead;
use super::compressed::allowance;
use super::magic::lzip_dictionary;
use super::pieces::pieces;
use super::{Fault, Member, Visited, Visitor};
use crate::object::fields::le;

const HEADER: u64 = 6;
const TRAILER: usize = 20;
const PIECE: u64 = 64 << 10;

/// The input, behind bytes that were read ahead.
type Input<'a> = io::Chain<io::Cursor<Vec<u8>>, &'a mut dyn BufRead>;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut header = Vec::new();
    input.take(HEADER).read_to_end(&mut header)?;
    let first = lzip_dictionary(&header).ok_or_else(|| Fault::damaged("its header is corrupt"))?;
    let memory = allowance(visitor, first.into())?;
    let between = Some(io::Cursor::new(header).chain(input as &mut dyn BufRead));
    let mut streams = Streams { between, decoder: None, hasher: crc32fast::Hasher::new(), memory };
    let member = Member { decoder_memory: memory, ..Member::named("<lzip>") };
    let visited = visitor.member(&member, &mut pieces(|output| streams.next_piece(output)))?;
    match streams.between {
        Some(mut rest) if visited == Visited::Whole => Ahead::new(&mut rest).visit_rest(visitor),
        _ => Ok(()),
    }
}

fn put_back(input: Input<'_>, mut bytes: Vec<u8>) -> io::Result<Input<'_>> {
    let (mut held, rest) = input.into_inner();
    held.read_to_end(&mut bytes)?;
    Ok(io::Cursor::new(bytes).chain(rest))
}

/// The input is either between two streams or with the decoder of one.
struct Streams<'a> {
    between: Option<Input<'a>>,
    decoder: Option<LzmaReader<Input<'a>>>,
    hasher: crc32fast::Hasher,
    memory: u64,
}

impl Streams<'_> {
    fn next_piece(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        let Some(mut decoder) = self.decoder.take() else { return self.begin_stream() };
        let count = decoder.by_ref().take(PIECE).read_to_end(output)?;
        self.hasher.update(output);
        if count as u64 == PIECE {
            self.decoder = Some(decoder);
            return Ok(true);
        }
        let ((input, unused), mut trailer) = (decoder.into_parts(), [0; TRAILER]);
        self.between.insert(put_back(input, unused)?).read_exact(&mut trailer)?;
        if u64::from(std::mem::take(&mut self.hasher).finalize()) != le(&trailer, 0, 4) {
            return Err(Fault::damaged("its checksum is wrong").into());
        }
        Ok(true)
    }

    fn begin_stream(&mut self) -> io::Result<bool> {
        let (Some(mut input), mut header) = (self.between.take(), Vec::new()) else { return Ok(false) };
        input.by_ref().take(HEADER).read_to_end(&mut header)?;
        match lzip_dictionary(&header) {
            Some(size) if u64::from(size) > self.memory => return Err(Fault::Memory.into()),
            Some(size) => self.decoder = Some(LzmaReader::new(input, u64::MAX, 3, 0, 2, size, None)?),
            None => self.between = Some(put_back(input, header)?),
        }
        Ok(self.decoder.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::super::samples::{mutate, open, patched, sample, text};
    use super::*;

    #[test]
    fn streams_that_follow_one_another_are_one_member() {
        let found = open(&[&sample("text.lz").repeat(2)[..], b"the rest"].concat());
        assert!(found.contents() == [&text().repeat(2)[..], b"the rest"] && found.faults.is_empty());
    }

    #[test]
    fn damage_and_absurd_dictionaries_are_reported() {
        let bytes = sample("text.lz");
        let absurd = patched(&bytes, b"LZIP", 5, &[29]);
        assert_eq!(open(&absurd).faults, [Fault::Memory]);
        assert_eq!(open(&[&bytes[..], &absurd].concat()).faults, [Fault::Memory]);
        assert!(open(&bytes[..200]).is_damaged());
        assert!(open(&patched(&bytes, &crc32fast::hash(&text()).to_le_bytes(), 0, b"none")).is_damaged());
        mutate("text.lz", 100);
    }
}
