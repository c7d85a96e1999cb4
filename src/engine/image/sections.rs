//! The compiled image: a header, then flat arrays that are used where they lie.

use std::ops::Range;

use bytemuck::{Pod, cast_slice};
use serde::{Deserialize, Serialize};

use super::catalog::Catalog;
use super::hashes::{SizeGroup, TableShape};
use super::pattern_set::ClassSets;
use super::rule::RuleRecord;
use crate::engine::algorithms::filter::Entry;
use crate::engine::{Needs, Rejected};
use crate::signature::{Release, Target};

/// Stored in the machine's byte order, so that an image from another machine is refused too.
const MAGIC: u64 = u64::from_le_bytes(*b"sigsv\0\0\x01");
const SECTIONS: usize = 13;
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
    pub size_groups: &'a [SizeGroup],
    pub hash_rows: &'a [u8],
}

pub fn write(sections: &Sections<'_>) -> Vec<u8> {
    let parts: [&[u8]; SECTIONS] = [
        sections.directory,
        cast_slice(sections.catalog.patterns),
        cast_slice(sections.catalog.needles),
        sections.catalog.needle_bytes,
        sections.catalog.blobs,
        cast_slice(sections.rules),
        sections.infos,
        cast_slice(sections.trigger_bounds),
        cast_slice(sections.triggered),
        cast_slice(sections.filter_words),
        cast_slice(sections.filter_entries),
        cast_slice(sections.size_groups),
        sections.hash_rows,
    ];
    let mut image = Vec::with_capacity(parts.iter().map(|part| part.len() + 2 * ALIGNMENT).sum());
    image.extend(MAGIC.to_ne_bytes());
    image.extend(parts.iter().flat_map(|part| (part.len() as u64).to_ne_bytes()));
    for part in parts {
        image.resize(image.len().next_multiple_of(ALIGNMENT), 0);
        image.extend_from_slice(part);
    }
    image
}

/// Where an image's sections are.
pub struct Contents([Range<usize>; SECTIONS]);

impl Contents {
    pub fn read(image: &[u8]) -> Result<Self, Rejected> {
        let mut words = image.as_chunks().0.iter().map(|&word| u64::from_ne_bytes(word));
        if words.next() != Some(MAGIC) {
            return Err(Rejected("it is not a compiled database of this version".into()));
        }
        let mut end = 8 * (1 + SECTIONS);
        let contents = Self(std::array::from_fn(|_| {
            let start = end.next_multiple_of(ALIGNMENT);
            end = start + words.next().unwrap_or(u64::MAX).min(image.len() as u64) as usize;
            start..end
        }));
        match contents.sections(image) {
            Some(_) if end == image.len() => Ok(contents),
            _ => Err(Rejected("the compiled database is truncated or misaligned".into())),
        }
    }

    #[inline]
    pub fn sections<'a>(&self, image: &'a [u8]) -> Option<Sections<'a>> {
        Some(Sections {
            directory: self.section(image, 0)?,
            catalog: Catalog {
                patterns: self.section(image, 1)?,
                needles: self.section(image, 2)?,
                needle_bytes: self.section(image, 3)?,
                blobs: self.section(image, 4)?,
            },
            rules: self.section(image, 5)?,
            infos: self.section(image, 6)?,
            trigger_bounds: self.section(image, 7)?,
            triggered: self.section(image, 8)?,
            filter_words: self.section(image, 9)?,
            filter_entries: self.section(image, 10)?,
            size_groups: self.section(image, 11)?,
            hash_rows: self.section(image, 12)?,
        })
    }

    #[inline]
    fn section<'a, T: Pod>(&self, image: &'a [u8], index: usize) -> Option<&'a [T]> {
        bytemuck::try_cast_slice(image.get(self.0[index].clone())?).ok()
    }
}
