//! Sorts digests into packed tables.

use super::index;
use crate::engine::Rejected;
use crate::engine::image::hashes::{ANY_SIZE, Algorithm, Role, SizeGroup, TableShape};
use crate::signature::Digest;

/// The digests of one table, as they arrive.
struct Unsorted {
    role: Role,
    algorithm: Algorithm,
    digests: Vec<u8>,
    /// For each digest: the size, and the blob of its `Info`.
    rows: Vec<(u64, u32)>,
}

#[derive(Default)]
pub struct HashStore(Vec<Unsorted>);

/// All tables, end to end.
#[derive(Default)]
pub struct Packed {
    pub shapes: Vec<TableShape>,
    pub groups: Vec<SizeGroup>,
    pub rows: Vec<u8>,
}

impl HashStore {
    pub fn add(&mut self, role: Role, digest: &Digest, size: Option<u64>, info: u32) {
        let algorithm = Algorithm::of(digest);
        let at = self
            .0
            .iter()
            .position(|table| table.role == role && table.algorithm == algorithm)
            .unwrap_or_else(|| {
                self.0.push(Unsorted { role, algorithm, digests: Vec::new(), rows: Vec::new() });
                self.0.len() - 1
            });
        self.0[at].digests.extend(digest.as_bytes());
        self.0[at].rows.push((size.unwrap_or(ANY_SIZE), info));
    }

    pub fn pack(self) -> Result<Packed, Rejected> {
        let mut packed = Packed::default();
        packed
            .rows
            .reserve_exact(self.0.iter().map(|table| table.digests.len() + 4 * table.rows.len()).sum());
        for table in self.0 {
            let digest = |row: u32| {
                &table.digests[row as usize * table.algorithm.length()..][..table.algorithm.length()]
            };
            let prefix = |row: u32| digest(row).first_chunk().map_or(0, |&bytes| u32::from_be_bytes(bytes));
            let mut order: Vec<_> = (0..index(table.rows.len())?)
                .map(|row| (table.rows[row as usize].0, prefix(row), row))
                .collect();
            order.sort_unstable_by(|a, b| {
                (a.0, a.1).cmp(&(b.0, b.1)).then_with(|| (digest(a.2), a.2).cmp(&(digest(b.2), b.2)))
            });
            let first_group = packed.groups.len();
            for group in order.chunk_by(|a, b| a.0 == b.0) {
                packed.groups.push(SizeGroup {
                    size: group[0].0,
                    offset: index(packed.rows.len())?,
                    rows: index(group.len())?,
                });
                for &(_, _, row) in group {
                    packed.rows.extend(digest(row));
                    packed.rows.extend(table.rows[row as usize].1.to_le_bytes());
                }
            }
            let largest = order.last().map_or(0, |last| last.0);
            packed.shapes.push(TableShape {
                role: table.role,
                algorithm: table.algorithm,
                groups: first_group..packed.groups.len(),
                largest,
            });
        }
        Ok(packed)
    }
}
