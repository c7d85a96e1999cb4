//! Gives back the ELF file that UPX packed.
//!
//! The packed file has blocks for the original's headers and for its loaded segments, then UPX's loader, then
//! blocks for what lay between and after the segments. A shared library keeps what the dynamic linker reads,
//! its first bytes and its writable segments, uncompressed.

use std::io::{self, Read};
use std::ops::Range;

use super::elf_blocks::{Block, Blocks};
use super::{MAGIC, MEMBER_NAME};
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::formats::executable::Reader;
use crate::formats::executable::elf::{Elf, Segment};
use crate::object::{Source, read_range};

const LOAD: u64 = 1;
const DYNAMIC: u64 = 2;
const EXECUTABLE: u64 = 1;
const WRITABLE: u64 = 2;
/// Two records of twelve bytes come before the first block. The magic number is 4 bytes into them.
const PREAMBLE: u64 = 24;
/// From the magic number of the last record to the end of the file.
const TRAILER: u64 = 36;
/// How far notes may push the first block of a program.
const MAX_NOTES: u64 = 512;
/// How far into a library its first block is looked for.
const MAX_LIBRARY_HEAD: u64 = 16 << 20;
/// A first block longer than this has more than headers, and the file may have been cut up as mere bytes.
const MAX_HEADERS: u64 = 4096;
const MAX_LOADER: u64 = 64 << 10;
/// Linux runs no program that has more.
const MAX_SEGMENTS: u64 = 2048;
const MAX_BLOCKS: usize = 65_536;
/// How many bytes that are not compressed are given at a time.
const STEP: u64 = 1 << 20;

enum Piece {
    Block(Block),
    /// These bytes of the packed file.
    Plain(Range<u64>),
}

/// Pieces, each with its offset in the original.
#[derive(Default)]
struct Plan {
    pieces: Vec<(u64, Piece)>,
    /// Where the next block is in the packed file.
    next: u64,
    /// A word that UPX put in the plain pieces to start its loader, and what the word was.
    redirection: Option<(Vec<u8>, Vec<u8>)>,
    lacks_blocks: bool,
}

/// Judges by the first bytes of a file, which are all that `reader` need have.
pub(in super::super) fn may_be_packed(reader: &Reader<'_>, elf: &Elf, segments: &[Segment]) -> bool {
    let blocks = Blocks::new(reader);
    let first = headers_end(elf) + PREAMBLE;
    !segments.is_empty() && (!has_sections(elf, segments) || blocks.at(first).is_some())
}

pub(in super::super) fn unpack(
    reader: &Reader<'_>,
    elf: &Elf,
    segments: &[Segment],
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let blocks = Blocks::new(reader);
    let Some(first) = first_block(&blocks, elf, segments) else {
        let has_magic = |at: u64| reader.bytes(at, 4) == MAGIC;
        let ends_as_packed = !has_sections(elf, segments) && has_magic(reader.size().saturating_sub(TRAILER));
        let is_packed = has_magic(headers_end(elf) + 4) || ends_as_packed;
        return if is_packed { Err(Fault::damaged("its UPX data does not decode")) } else { Ok(()) };
    };
    let available = visitor.decoder_memory();
    let mut part = Part::declare(visitor, Member::named(MEMBER_NAME));
    if first.memory() > available {
        return part.refuse(Fault::Memory);
    }
    let plan = Plan::new(&blocks, first, elf, segments);
    let needs = plan.pieces.iter().map(|(_, piece)| match piece {
        Piece::Block(block) => block.memory(),
        Piece::Plain(_) => STEP,
    });
    part.member.decoder_memory = needs.filter(|&memory| memory <= available).max().unwrap_or(0);
    part.decode(&mut plan.content(reader.source(), available)).map(drop)
}

fn headers_end(elf: &Elf) -> u64 {
    let table = elf.segment_table();
    table.offset.min(u32::MAX.into()) + table.count * table.entry_size
}

fn extent(segment: &Segment) -> Range<u64> {
    segment.offset..segment.offset.saturating_add(segment.file_size)
}

fn loads(segments: &[Segment]) -> impl Iterator<Item = &Segment> + Clone {
    segments.iter().filter(|segment| segment.kind == LOAD)
}

/// Whether there is a section table after the first segment, as linkers write and UPX does not. Later segments
/// may follow the table, in a file that patchelf has changed.
fn has_sections(elf: &Elf, segments: &[Segment]) -> bool {
    let table = elf.section_table();
    table.count > 0 && loads(segments).take(1).all(|segment| extent(segment).end <= table.offset)
}

fn is_library(segments: &[Segment]) -> bool {
    segments.iter().any(|segment| segment.kind == DYNAMIC)
}

fn first_block(blocks: &Blocks<'_>, elf: &Elf, segments: &[Segment]) -> Option<Block> {
    let start = headers_end(elf);
    let is_usual = has_sections(elf, segments);
    let is_wanted = |block: &Block| blocks.may_be_first(block) && block.start.is_multiple_of(4);
    if !is_usual && is_library(segments) {
        // A library keeps its number of segments, so the size of its first block is known.
        let span = loads(segments).next()?.file_size.min(MAX_LIBRARY_HEAD);
        let found = blocks.find_of_size(start, span, start as u32, is_wanted);
        if found.is_some() {
            return found;
        }
    }
    blocks.find(start + PREAMBLE, if is_usual || is_library(segments) { 1 } else { MAX_NOTES }, is_wanted)
}

impl Plan {
    fn new(blocks: &Blocks<'_>, first: Block, packed: &Elf, packed_segments: &[Segment]) -> Self {
        if first.size > MAX_HEADERS {
            let plan = Self::in_file_order(blocks, first);
            if !plan.lacks_blocks {
                return plan;
            }
        }
        let mut headers = Vec::new();
        // Its damage is reported when it is decoded again as a piece.
        let _ = first.decode(blocks.reader.source(), &mut headers);
        let headers = &headers[..];
        let reader = Reader::new(&headers);
        let placed =
            Elf::read(&reader).filter(|elf| elf.segment_table().count <= MAX_SEGMENTS).and_then(|elf| {
                let (segments, mut plan) =
                    (elf.segments(&reader), Self { next: first.start, ..Self::default() });
                plan.fill(blocks, 0..first.size).then_some(())?;
                if is_library(packed_segments) && first.start > headers_end(packed) + PREAMBLE {
                    plan.add_library(blocks, first, &segments, packed_segments)?;
                    plan.redirection = redirection(blocks, packed, packed_segments);
                } else {
                    let mut rest =
                        loads(&segments).map(extent).map(|range| range.start.max(first.size)..range.end);
                    rest.all(|range| plan.fill(blocks, range)).then_some(())?;
                }
                plan.add_unloaded(blocks, &elf, &segments, packed_segments);
                Some(plan)
            });
        let mut plan = placed.unwrap_or_else(|| Self::in_file_order(blocks, first));
        plan.pieces.sort_by_key(|&(offset, _)| offset);
        plan
    }

    /// For a file that is cut up without regard to its segments, or is damaged.
    fn in_file_order(blocks: &Blocks<'_>, first: Block) -> Self {
        let mut plan = Self { next: first.start, ..Self::default() };
        plan.fill(blocks, 0..u64::MAX);
        plan.lacks_blocks = !plan.is_at_end_marker(blocks);
        plan
    }

    fn is_at_end_marker(&self, blocks: &Blocks<'_>) -> bool {
        blocks.reader.number(self.next, 4) == Some(0)
    }

    /// Takes the next blocks for a range of the original, and says whether they fill it exactly.
    fn fill(&mut self, blocks: &Blocks<'_>, mut range: Range<u64>) -> bool {
        while !range.is_empty() {
            let block = blocks.at(self.next).filter(|block| block.size <= range.end - range.start);
            let Some(block) = block.filter(|_| self.pieces.len() < MAX_BLOCKS) else { return false };
            self.pieces.push((range.start, Piece::Block(block)));
            (range.start, self.next) = (range.start + block.size, block.end());
        }
        true
    }

    fn add_library(
        &mut self,
        blocks: &Blocks<'_>,
        first: Block,
        segments: &[Segment],
        packed_segments: &[Segment],
    ) -> Option<()> {
        let kept = first.start - PREAMBLE;
        self.pieces.push((first.size, Piece::Plain(first.size..kept)));
        for segment in loads(segments) {
            if segment.flags & WRITABLE == 0 {
                self.fill(blocks, segment.offset.max(kept)..extent(segment).end).then_some(())?;
            } else {
                let moved = loads(packed_segments).find(|moved| moved.address == segment.address)?;
                self.pieces.push((segment.offset, Piece::Plain(extent(moved))));
            }
        }
        Some(())
    }

    /// Adds what follows each segment in the original.
    fn add_unloaded(&mut self, blocks: &Blocks<'_>, elf: &Elf, segments: &[Segment], packed: &[Segment]) {
        let mut extents: Vec<_> = loads(segments).map(extent).collect();
        extents.sort_by_key(|range| range.start);
        let gaps = extents.windows(2).map(|pair| pair[0].end..pair[1].start).filter(|gap| !gap.is_empty());
        let gaps: Vec<_> = gaps.collect();
        let tail = extents.iter().map(|range| range.end).max().unwrap_or(0)..u64::MAX;
        let code = loads(packed).filter(|segment| segment.flags & EXECUTABLE != 0);
        let loader_end = code.map(|segment| extent(segment).end).max().unwrap_or(0);
        let is_loader_known = (self.next..blocks.reader.size().saturating_sub(TRAILER)).contains(&loader_end);
        let room = gaps.first().unwrap_or(&tail);
        let start = if is_loader_known { loader_end } else { self.next };
        let Some(next) = blocks.find(start, MAX_LOADER, |block| block.size <= room.end - room.start) else {
            self.lacks_blocks = !gaps.is_empty() || elf.section_table().offset >= tail.start;
            return;
        };
        self.next = next.start;
        let has_gaps = gaps.into_iter().all(|gap| self.fill(blocks, gap));
        self.fill(blocks, tail);
        self.lacks_blocks = !has_gaps || !self.is_at_end_marker(blocks);
    }

    fn content(self, source: &dyn Source, memory: u64) -> impl Read {
        let (mut left, mut position) = (self.pieces, 0);
        left.reverse();
        pieces(move |output| {
            let Some((offset, piece)) = left.pop() else {
                return if self.lacks_blocks {
                    Err(Fault::damaged("UPX blocks are missing").into())
                } else {
                    Ok(false)
                };
            };
            match piece {
                piece if offset > position => {
                    output.resize((offset - position).min(STEP) as usize, 0);
                    left.push((offset, piece));
                }
                Piece::Block(block) if block.memory() > memory => return Err(Fault::Memory.into()),
                Piece::Block(block) => block.decode(source, output)?,
                Piece::Plain(range) => {
                    let end = range.end.min(range.start.saturating_add(STEP));
                    copy_plain(source, range.start..end, self.redirection.as_ref(), output)?;
                    if end < range.end {
                        left.push((0, Piece::Plain(end..range.end)));
                    }
                }
            }
            position += output.len() as u64;
            Ok(true)
        })
    }
}

/// A library's first initialiser now starts the loader, which keeps the old address just before itself.
fn redirection(blocks: &Blocks<'_>, packed: &Elf, segments: &[Segment]) -> Option<(Vec<u8>, Vec<u8>)> {
    let entry = packed.entry_offset(segments)?;
    let original = blocks.number(&blocks.reader.array::<4>(entry.checked_sub(12)?)?, 4);
    let width = 4 * blocks.reader.number(4, 1)? as usize;
    let is_big_endian = blocks.number(&[0, 1], 2) == 1;
    let word = |value: u64| match is_big_endian {
        true => value.to_be_bytes()[8 - width..].to_vec(),
        false => value.to_le_bytes()[..width].to_vec(),
    };
    Some((word(packed.entry_address()), word(original)))
}

fn copy_plain(
    source: &dyn Source,
    range: Range<u64>,
    redirection: Option<&(Vec<u8>, Vec<u8>)>,
    output: &mut Vec<u8>,
) -> io::Result<()> {
    let length = range.end.saturating_sub(range.start) as usize;
    *output = read_range(source, range.start, length)?;
    if let Some((loader, original)) = redirection {
        for word in output.chunks_exact_mut(loader.len()).filter(|word| word == loader) {
            word.copy_from_slice(original);
        }
    }
    if output.len() < length { Err(Fault::truncated().into()) } else { Ok(()) }
}
