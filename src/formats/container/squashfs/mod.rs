//! SquashFS 4, which snaps and AppImages are made of.
//!
//! The ends of files share blocks, called fragments. Files are handed over in the order of their
//! fragments, so that each is expanded once.

mod blocks;

use std::io::{self, Read};

use self::blocks::{Blocks, DECODER_MEMORY, Position, TABLE_BLOCK};
use super::codec::Corrupt;
use super::directories::{Directories, join};
use super::magic::is_squashfs;
use super::pieces::pieces;
use super::{Fault, Member, Part, Visitor};
use crate::object::fields::le;
use crate::object::{Source, read_range};

const SUPERBLOCK: usize = 96;
const NO_FRAGMENT: u64 = 0xffff_ffff;
const FRAGMENT_ENTRY: u64 = 16;
/// The files that have been listed are handed over once they take this much memory.
const MAX_LISTED: usize = 8 << 20;

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let superblock = read_range(source, 0, SUPERBLOCK)?;
    if !is_squashfs(&superblock) || superblock.len() < SUPERBLOCK {
        return Err(Fault::damaged("its superblock is corrupt"));
    }
    if visitor.decoder_memory() < 2 * DECODER_MEMORY {
        return Err(Fault::Memory);
    }
    let mut image = Image {
        blocks: Blocks::new(source, le(&superblock, 20, 2)),
        block: le(&superblock, 12, 4),
        inodes_at: le(&superblock, 64, 8),
        directories_at: le(&superblock, 72, 8),
        fragments_at: le(&superblock, 80, 8),
        fragment: None,
        listed: Vec::new(),
        listed_memory: 0,
    };
    let root = image.inode_at(le(&superblock, 34, 6), le(&superblock, 32, 2));
    let listed = Directories::new(b"", root, visitor)
        .read_each(visitor, |directories, path, inode, visitor| {
            image.list(directories, path, inode, visitor)
        });
    listed.or_else(|fault| visitor.go_on_from(fault))?;
    image.visit_listed(visitor)
}

/// Where a file's content lies. Files that are equal in this share it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Content {
    fragment: u64,
    fragment_offset: u64,
    start: u64,
    size: u64,
}

struct File {
    path: Vec<u8>,
    content: Content,
    /// Where the sizes of its blocks are listed, and their checksum.
    sizes: Position,
    sizes_crc32: u32,
}

enum Inode {
    Directory {
        listing: Position,
        size: u64,
    },
    File(Content, Position),
    /// A link, a device or the like.
    Other,
}

struct Image<'a> {
    blocks: Blocks<'a>,
    block: u64,
    inodes_at: u64,
    directories_at: u64,
    fragments_at: u64,
    /// The last fragment, with its number.
    fragment: Option<(u64, Vec<u8>)>,
    listed: Vec<File>,
    listed_memory: usize,
}

impl Image<'_> {
    fn inode_at(&self, block: u64, offset: u64) -> Position {
        Position { block: self.inodes_at.saturating_add(block), offset: offset as usize }
    }

    fn inode(&mut self, mut position: Position) -> Result<Inode, Fault> {
        let kind = le(&self.blocks.table(&mut position, 16)?, 0, 2);
        let length = match kind {
            1 | 2 => 16,
            8 => 24,
            9 => 40,
            3..=7 | 10..=14 => return Ok(Inode::Other),
            _ => return Err(Fault::damaged("an inode is corrupt")),
        };
        let bytes = self.blocks.table(&mut position, length)?;
        let field = |at, width| le(&bytes, at, width);
        let directory = |block, offset: u64, size| {
            let listing =
                Position { block: self.directories_at.saturating_add(block), offset: offset as usize };
            Inode::Directory { listing, size }
        };
        let file = |start, size, at| {
            Inode::File(
                Content { fragment: field(at, 4), fragment_offset: field(at + 4, 4), start, size },
                position,
            )
        };
        Ok(match kind {
            1 => directory(field(0, 4), field(10, 2), field(8, 2)),
            8 => directory(field(8, 4), field(18, 2), field(4, 4)),
            2 => file(field(0, 4), field(12, 4), 4),
            _ => file(field(0, 8), field(8, 8), 28),
        })
    }

    fn list(
        &mut self,
        directories: &mut Directories<Position>,
        path: &[u8],
        inode: Position,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let Inode::Directory { mut listing, size } = self.inode(inode)? else { return Err(Corrupt.into()) };
        // The size counts three bytes for `.` and `..`, which are not stored.
        let mut left = size.saturating_sub(3);
        while left > 0 {
            let header = self.blocks.table(&mut listing, 12)?;
            left = left.checked_sub(12).ok_or(Corrupt)?;
            for _ in 0..=le(&header, 0, 4) {
                let entry = self.blocks.table(&mut listing, 8)?;
                let name = self.blocks.table(&mut listing, le(&entry, 6, 2) as usize + 1)?;
                left = left.checked_sub(8 + name.len() as u64).ok_or(Corrupt)?;
                let (path, inode) = (join(path, &name), self.inode_at(le(&header, 4, 4), le(&entry, 0, 2)));
                match self.inode(inode) {
                    Ok(Inode::Directory { .. }) => directories.push(path, inode, visitor)?,
                    Ok(Inode::File(content, sizes)) => self.add_file(path, content, sizes, visitor)?,
                    Ok(Inode::Other) => {}
                    Err(Fault::Overlap) => return Err(Fault::Overlap),
                    Err(fault) => Part::declare(visitor, Member::named(path)).refuse(fault)?,
                }
            }
        }
        Ok(())
    }

    fn whole_blocks(&self, content: Content) -> u64 {
        if content.fragment == NO_FRAGMENT {
            content.size.div_ceil(self.block)
        } else {
            content.size / self.block
        }
    }

    fn add_file(
        &mut self,
        path: Vec<u8>,
        content: Content,
        sizes: Position,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let (mut hasher, mut position) = (crc32fast::Hasher::new(), sizes);
        for _ in 0..self.whole_blocks(content) {
            // What is wrong with the list is reported when the file is read.
            let Ok(word) = self.blocks.table(&mut position, 4) else { break };
            hasher.update(&word);
        }
        self.listed_memory += path.len() + size_of::<File>();
        self.listed.push(File { path, content, sizes, sizes_crc32: hasher.finalize() });
        if self.listed_memory > MAX_LISTED { self.visit_listed(visitor) } else { Ok(()) }
    }

    fn visit_listed(&mut self, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        let (mut files, mut last) = (std::mem::take(&mut self.listed), None);
        self.listed_memory = 0;
        files.sort_by_key(|file| file.content);
        for file in files {
            let member = Member {
                size: Some(file.content.size),
                decoder_memory: DECODER_MEMORY,
                ..Member::named(file.path)
            };
            let identity = Some((file.content, file.sizes_crc32)).filter(|_| file.content.size > 0);
            if identity.is_some() && std::mem::replace(&mut last, identity) == identity {
                visitor.alias(&member)?;
            } else {
                Part::declare(visitor, member).decode(&mut self.content(file.content, file.sizes))?;
            }
        }
        Ok(())
    }

    fn content(&mut self, content: Content, mut sizes: Position) -> impl Read {
        let (mut start, mut left, mut blocks_left) =
            (content.start, content.size, self.whole_blocks(content));
        pieces(move |output| -> io::Result<bool> {
            let length = left.min(self.block) as usize;
            if blocks_left > 0 {
                match le(&self.blocks.table(&mut sizes, 4)?, 0, 4) {
                    0 => output.resize(length, 0),
                    word => start += self.blocks.data(start, word, self.block as usize, output)?,
                }
                self.blocks.spend(output.len().saturating_sub(length))?;
                output.truncate(length);
                blocks_left -= 1;
            } else if length > 0 {
                let fragment = self.fragment(content.fragment)?;
                output.extend(fragment.iter().skip(content.fragment_offset as usize).take(length));
                self.blocks.refund(output.len());
            }
            left -= length as u64;
            if output.len() < length { Err(Corrupt.into()) } else { Ok(left > 0) }
        })
    }

    fn fragment(&mut self, number: u64) -> Result<&[u8], Fault> {
        let known = self.fragment.take_if(|(known, _)| *known == number).map(|(_, bytes)| bytes);
        let bytes = known.map_or_else(|| self.read_fragment(number), Ok)?;
        Ok(&self.fragment.insert((number, bytes)).1)
    }

    fn read_fragment(&mut self, number: u64) -> Result<Vec<u8>, Fault> {
        let (index, offset) =
            (number * FRAGMENT_ENTRY / TABLE_BLOCK as u64, (number * FRAGMENT_ENTRY) as usize % TABLE_BLOCK);
        let block = le(&self.blocks.stored(self.fragments_at.saturating_add(8 * index), 8)?, 0, 8);
        let (entry, mut bytes) = (self.blocks.table(&mut Position { block, offset }, 12)?, Vec::new());
        self.blocks.spend(self.block as usize)?;
        self.blocks.data(le(&entry, 0, 8), le(&entry, 8, 4), self.block as usize, &mut bytes)?;
        self.blocks.refund((self.block as usize).saturating_sub(bytes.len()));
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::super::samples::{mutate, open, patched, sample};
    use super::*;

    #[test]
    fn every_method_decodes() {
        for method in ["gzip", "lzma", "lzo", "lz4", "xz", "zstd"] {
            let bytes = sample(&format!("{method}.squashfs"));
            open(&bytes).assert_has_the_files("", method);
            assert!(open(&bytes[..bytes.len() / 2]).is_damaged());
        }
        mutate("lzo.squashfs", 200);
        mutate("gzip.squashfs", 100);
    }

    #[test]
    fn shared_content_is_handed_over_once_and_cycles_are_named() {
        let bytes = sample("plain.squashfs");
        assert_eq!(open(&bytes).members.len(), 3);
        let found = open(&patched(&bytes, b"deep", -8, &bytes[32..34]));
        assert_eq!((&found.faults[..], found.members.len()), (&[Fault::Cycle][..], 2));
    }
}
