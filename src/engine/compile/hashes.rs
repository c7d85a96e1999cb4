//! Sorts digests into packed tables.

use std::path::Path;

use super::{index, unreadable};
use crate::engine::Rejected;
use crate::engine::image::hashes::{ANY_SIZE, Algorithm, Role, SizeGroup, TableShape, place_of};
use crate::os::spill::Spill;
use crate::signature::Digest;

/// The rows of one table as they arrive: a size in big-endian order, so that sorting the bytes
/// sorts by it, then a digest and the blob of its `Info`.
struct Unsorted {
    role: Role,
    algorithm: Algorithm,
    rows: Spill,
}

const SIZE_BYTES: usize = 8;

#[derive(Default)]
pub struct HashStore(Vec<Unsorted>);

/// All tables, end to end.
pub struct Packed {
    pub shapes: Vec<TableShape>,
    pub groups: Vec<SizeGroup>,
    pub rows: Spill,
}

impl HashStore {
    pub fn add(
        &mut self,
        role: Role,
        digest: &Digest,
        size: Option<u64>,
        info: u32,
        spill_dir: Option<&Path>,
    ) {
        let algorithm = Algorithm::of(digest);
        let known = self.0.iter().position(|table| table.role == role && table.algorithm == algorithm);
        let at = known.unwrap_or_else(|| {
            self.0.push(Unsorted { role, algorithm, rows: Spill::new(spill_dir) });
            self.0.len() - 1
        });
        for field in [&size.unwrap_or(ANY_SIZE).to_be_bytes(), digest.as_bytes(), &info.to_le_bytes()] {
            self.0[at].rows.push(field);
        }
    }

    /// Holds one table in memory at a time.
    pub fn pack(self, spill_dir: Option<&Path>) -> Result<Packed, Rejected> {
        let mut packed = Packed { shapes: Vec::new(), groups: Vec::new(), rows: Spill::new(spill_dir) };
        for Unsorted { role, algorithm, rows } in self.0 {
            let (mut rows, first_group) = (rows.into_bytes().map_err(unreadable)?, packed.groups.len());
            match algorithm {
                Algorithm::Md5 => packed.add_sorted::<28>(&mut rows),
                Algorithm::Sha1 => packed.add_sorted::<32>(&mut rows),
                Algorithm::Sha256 => packed.add_sorted::<44>(&mut rows),
            }?;
            let largest = packed.groups.last().map_or(0, |last| last.size);
            let start = packed.rows.len() as usize;
            if largest == ANY_SIZE {
                packed.rows.push(&bit_table(&rows, SIZE_BYTES + algorithm.length() + size_of::<u32>()));
            }
            packed.shapes.push(TableShape {
                role,
                algorithm,
                groups: first_group..packed.groups.len(),
                largest,
                bits: start..packed.rows.len() as usize,
            });
        }
        Ok(packed)
    }
}

/// A byte for each row, so that about one digest in eight passes.
fn bit_table(rows: &[u8], row_bytes: usize) -> Vec<u8> {
    let mut table = vec![0; rows.len() / row_bytes];
    for row in rows.chunks(row_bytes) {
        let (byte, bit) = place_of(&row[SIZE_BYTES..], table.len());
        table[byte] |= bit;
    }
    table
}

impl Packed {
    fn add_sorted<const ROW: usize>(&mut self, rows: &mut [u8]) -> Result<(), Rejected> {
        let rows = rows.as_chunks_mut::<ROW>().0;
        // The size and the digest's start, as one number, nearly always decide.
        let prefix = |row: &[u8; ROW]| row.first_chunk().copied().map_or(0, u128::from_be_bytes);
        rows.sort_unstable_by(|one, other| prefix(one).cmp(&prefix(other)).then_with(|| one.cmp(other)));
        let size = |row: &[u8; ROW]| (prefix(row) >> 64) as u64;
        for group in rows.chunk_by(|one, other| size(one) == size(other)) {
            let offset = index(self.rows.len() as usize)?;
            self.groups.push(SizeGroup { size: size(&group[0]), offset, rows: index(group.len())? });
            group.iter().for_each(|row| self.rows.push(&row[SIZE_BYTES..]));
        }
        Ok(())
    }
}
