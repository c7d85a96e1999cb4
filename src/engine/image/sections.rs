//! The compiled image: a header, then flat arrays that are used where they lie.

use std::io::{self, Write};
use std::ops::Range;

use bytemuck::Pod;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::catalog::Catalog;
use super::hashes::{HashTables, TableShape};
use super::pattern_set::ClassSets;
use super::rule::RuleRecord;
use crate::engine::algorithms::filter::Entry;
use crate::engine::{Needs, Rejected};
use crate::os::spill::Spill;
use crate::signature::{Password, Release, Target};

/// Stored in the machine's byte order, so that an image from another machine is refused too.
const MAGIC: u64 = u64::from_le_bytes(*b"sigsv\0\0\x01");
const SECTIONS: usize = 13;
const HEADER_BYTES: usize = 8 * (1 + SECTIONS);
const ALIGNMENT: usize = 64;

/// The small part of an image, which is decoded when it is opened.
#[derive(Default, Serialize, Deserialize)]
pub struct Directory {
    pub signature_count: u64,
    pub targets: Vec<(Target, Needs)>,
    /// By class.
    pub pattern_sets: Vec<ClassSets>,
    pub hash_tables: Vec<TableShape>,
    /// Sorted.
    pub allowed_names: Vec<String>,
    pub allowed_globs: Vec<String>,
    pub releases: Vec<Release>,
    pub passwords: Vec<Password>,
}

#[derive(Clone, Copy, Default)]
pub struct Sections<'a> {
    pub directory: &'a [u8],
    pub catalog: Catalog<'a>,
    pub rules: &'a [RuleRecord],
    pub infos: &'a [u8],
    /// By pattern: where its rules begin in `triggered`.
    pub trigger_bounds: &'a [u32],
    pub triggered: &'a [u32],
    pub filter_words: &'a [u32],
    pub filter_entries: &'a [Entry],
    pub hashes: HashTables<'a>,
}

/// The bytes of each section, as a compile leaves them.
#[derive(Default)]
pub struct Parts {
    pub directory: Spill,
    pub patterns: Spill,
    pub needles: Spill,
    pub needle_bytes: Spill,
    pub blobs: Spill,
    pub rules: Spill,
    pub infos: Spill,
    pub trigger_bounds: Spill,
    pub triggered: Spill,
    pub filter_words: Spill,
    pub filter_entries: Spill,
    pub size_groups: Spill,
    pub hash_rows: Spill,
}

/// An image that is ready to be written. A large one is never in memory as a whole.
pub struct Image {
    sections: [Spill; SECTIONS],
    /// The XXH3 of its bytes.
    pub checksum: u128,
}

/// Hashes what is written to it.
struct Hashing(Xxh3);

impl Write for Hashing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Image {
    pub fn new(parts: Parts) -> io::Result<Self> {
        let sections = [
            parts.directory,
            parts.patterns,
            parts.needles,
            parts.needle_bytes,
            parts.blobs,
            parts.rules,
            parts.infos,
            parts.trigger_bounds,
            parts.triggered,
            parts.filter_words,
            parts.filter_entries,
            parts.size_groups,
            parts.hash_rows,
        ];
        let (mut image, mut hashing) = (Self { sections, checksum: 0 }, Hashing(Xxh3::new()));
        image.write_to(&mut hashing)?;
        image.checksum = hashing.0.digest128();
        Ok(image)
    }

    pub fn size(&self) -> u64 {
        self.sections
            .iter()
            .fold(HEADER_BYTES as u64, |end, part| end.next_multiple_of(ALIGNMENT as u64) + part.len())
    }

    pub fn write_to(&self, output: &mut dyn Write) -> io::Result<()> {
        let header = std::iter::once(MAGIC).chain(self.sections.iter().map(Spill::len));
        output.write_all(&header.flat_map(u64::to_ne_bytes).collect::<Vec<_>>())?;
        let mut end = HEADER_BYTES as u64;
        for part in &self.sections {
            let start = end.next_multiple_of(ALIGNMENT as u64);
            output.write_all(&[0; ALIGNMENT][..(start - end) as usize])?;
            part.write_to(output)?;
            end = start + part.len();
        }
        Ok(())
    }

    pub fn into_bytes(self) -> Result<Vec<u8>, Rejected> {
        let mut bytes = Vec::with_capacity(self.size() as usize);
        self.write_to(&mut bytes)
            .map_err(|error| Rejected(format!("the compiled database cannot be read back: {error}")))?;
        Ok(bytes)
    }
}

/// Where an image's sections are.
pub struct Contents([Range<usize>; SECTIONS]);

impl Contents {
    pub fn read(image: &[u8]) -> Result<Self, Rejected> {
        let mut words = image.as_chunks().0.iter().map(|&word| u64::from_ne_bytes(word));
        if words.next() != Some(MAGIC) {
            return Err(Rejected("it is not a compiled database of this version".into()));
        }
        let mut end = HEADER_BYTES;
        let contents = Self(std::array::from_fn(|_| {
            let start = end.next_multiple_of(ALIGNMENT);
            end = start + words.next().unwrap_or(u64::MAX).min(image.len() as u64) as usize;
            start..end
        }));
        let stated: usize = contents.0.iter().map(Range::len).sum();
        if end != image.len() || contents.sections(image).bytes() != stated {
            return Err(Rejected("the compiled database is truncated or misaligned".into()));
        }
        Ok(contents)
    }

    /// Inlined, so that a caller pays only for the sections that it uses.
    #[inline(always)]
    pub fn sections<'a>(&self, image: &'a [u8]) -> Sections<'a> {
        Sections {
            directory: self.section(image, 0),
            catalog: Catalog {
                patterns: self.section(image, 1),
                needles: self.section(image, 2),
                needle_bytes: self.section(image, 3),
                blobs: self.section(image, 4),
            },
            rules: self.section(image, 5),
            infos: self.section(image, 6),
            trigger_bounds: self.section(image, 7),
            triggered: self.section(image, 8),
            filter_words: self.section(image, 9),
            filter_entries: self.section(image, 10),
            hashes: HashTables { groups: self.section(image, 11), rows: self.section(image, 12) },
        }
    }

    /// Empty if it does not fit the image or its type.
    #[inline(always)]
    fn section<'a, T: Pod>(&self, image: &'a [u8], index: usize) -> &'a [T] {
        let bytes = image.get(self.0[index].clone()).unwrap_or_default();
        bytemuck::try_cast_slice(bytes).unwrap_or_default()
    }
}

impl Sections<'_> {
    fn bytes(&self) -> usize {
        let Self {
            directory,
            catalog,
            rules,
            infos,
            trigger_bounds,
            triggered,
            filter_words,
            filter_entries,
            hashes,
        } = *self;
        let Catalog { patterns, needles, needle_bytes, blobs } = catalog;
        let sizes: [usize; SECTIONS] = [
            directory.len(),
            size_of_val(patterns),
            size_of_val(needles),
            needle_bytes.len(),
            blobs.len(),
            size_of_val(rules),
            infos.len(),
            size_of_val(trigger_bounds),
            size_of_val(triggered),
            size_of_val(filter_words),
            size_of_val(filter_entries),
            size_of_val(hashes.groups),
            hashes.rows.len(),
        ];
        sizes.iter().sum()
    }
}
