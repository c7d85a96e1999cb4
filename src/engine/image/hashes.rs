//! Hash signatures: packed tables sorted by size, so that a digest is computed only if some
//! signature has the size of what would be hashed.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sha2::Digest as _;

use crate::object::{Kind, View};
use crate::signature::{Digest, Target};

/// The size of the signatures that state none.
pub const ANY_SIZE: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Algorithm {
    Md5,
    Sha1,
    Sha256,
}

impl Algorithm {
    pub fn of(digest: &Digest) -> Self {
        match digest {
            Digest::Md5(_) => Self::Md5,
            Digest::Sha1(_) => Self::Sha1,
            Digest::Sha256(_) => Self::Sha256,
        }
    }

    pub fn length(self) -> usize {
        match self {
            Self::Md5 => 16,
            Self::Sha1 => 20,
            Self::Sha256 => 32,
        }
    }
}

/// What a table's digests are of, and what finding one means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    File(Target),
    Section,
    Imports,
    Allow,
}

/// The rows of one table that have one size. A row is a digest and the blob of its `Info`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct SizeGroup {
    pub size: u64,
    pub offset: u32,
    pub rows: u32,
}

/// The groups and rows of all tables, end to end.
#[derive(Clone, Copy, Default)]
pub struct HashTables<'a> {
    pub groups: &'a [SizeGroup],
    pub rows: &'a [u8],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TableShape {
    pub role: Role,
    pub algorithm: Algorithm,
    pub groups: Range<usize>,
    pub largest: u64,
    /// Where among the rows its bit table is, if it is asked about objects of every size. One load from that
    /// rules out most digests, where a search takes a dozen.
    pub bits: Range<usize>,
}

/// The byte of a digest in a bit table of `length`, and its bit there.
pub fn place_of(digest: &[u8], length: usize) -> (usize, u8) {
    let word = digest.first_chunk().copied().map_or(0, u64::from_le_bytes);
    ((((word >> 32) * length as u64) >> 32) as usize, 1 << (word & 7))
}

impl TableShape {
    /// Whether it holds digests of whole objects of this kind, in this view.
    pub fn is_about(&self, kind: Kind, view: View) -> bool {
        match self.role {
            Role::File(target) => target.includes(kind, view),
            Role::Allow => true,
            Role::Section | Role::Imports => false,
        }
    }

    fn groups<'a>(
        &self,
        tables: &HashTables<'a>,
        size: u64,
    ) -> impl Iterator<Item = &'a SizeGroup> + use<'a> {
        let groups = tables.groups.get(self.groups.clone()).unwrap_or_default();
        let exact = groups.binary_search_by_key(&size, |group| group.size).ok().map(|at| &groups[at]);
        exact.into_iter().chain(groups.last().filter(|last| last.size == ANY_SIZE && size != ANY_SIZE))
    }

    pub fn has_size(&self, tables: &HashTables<'_>, size: u64) -> bool {
        self.largest == ANY_SIZE || size <= self.largest && self.groups(tables, size).next().is_some()
    }

    /// The `Info` blobs of the rows with this digest.
    pub fn find(&self, tables: &HashTables<'_>, size: u64, digest: &Digest) -> Vec<u32> {
        fn search<const ROW: usize>(rows: &[u8], digest: &[u8], found: &mut Vec<u32>) {
            let rows = rows.as_chunks::<ROW>().0;
            let first = rows.partition_point(|row| row[..ROW - 4] < *digest);
            let equal = rows[first..].iter().take_while(|row| row[..ROW - 4] == *digest);
            found.extend(equal.filter_map(|row| row.last_chunk().copied().map(u32::from_le_bytes)));
        }
        let (mut found, bits) = (Vec::new(), tables.rows.get(self.bits.clone()).unwrap_or_default());
        let (byte, bit) = place_of(digest.as_bytes(), bits.len());
        if bits.get(byte).is_some_and(|byte| byte & bit == 0) {
            return found;
        }
        for group in self.groups(tables, size) {
            let rows = tables.rows.get(group.offset as usize..).unwrap_or_default();
            let rows = &rows[..rows.len().min(group.rows as usize * (self.algorithm.length() + 4))];
            match self.algorithm {
                Algorithm::Md5 => search::<20>(rows, digest.as_bytes(), &mut found),
                Algorithm::Sha1 => search::<24>(rows, digest.as_bytes(), &mut found),
                Algorithm::Sha256 => search::<36>(rows, digest.as_bytes(), &mut found),
            }
        }
        found
    }
}

/// A digest being computed.
#[derive(Clone)]
pub enum Hasher {
    Md5(md5::Md5),
    Sha1(sha1::Sha1),
    Sha256(sha2::Sha256),
}

impl Hasher {
    pub fn new(algorithm: Algorithm) -> Self {
        match algorithm {
            Algorithm::Md5 => Self::Md5(md5::Md5::new()),
            Algorithm::Sha1 => Self::Sha1(sha1::Sha1::new()),
            Algorithm::Sha256 => Self::Sha256(sha2::Sha256::new()),
        }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Md5(hasher) => hasher.update(bytes),
            Self::Sha1(hasher) => hasher.update(bytes),
            Self::Sha256(hasher) => hasher.update(bytes),
        }
    }

    pub fn finish(self) -> Digest {
        match self {
            Self::Md5(hasher) => Digest::Md5(hasher.finalize().into()),
            Self::Sha1(hasher) => Digest::Sha1(hasher.finalize().into()),
            Self::Sha256(hasher) => Digest::Sha256(hasher.finalize().into()),
        }
    }
}
