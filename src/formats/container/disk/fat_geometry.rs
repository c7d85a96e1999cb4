//! What the boot sector of a FAT volume says.

use crate::object::fields::{has_at, le};

/// The size of a directory's entries.
pub const ENTRY: usize = 32;
/// The cluster number that stands for the root of FAT12 and FAT16, which lies before the clusters.
pub const FIXED_ROOT: u64 = 0;

/// Where the parts of a volume lie, in bytes.
pub struct Geometry {
    pub size: u64,
    pub cluster: u64,
    pub table_at: u64,
    pub root_at: u64,
    pub data_at: u64,
    pub root_cluster: u64,
    /// The width of the table's entries.
    pub bits: u64,
}

impl Geometry {
    pub fn of(boot: &[u8]) -> Option<Self> {
        let (sector, per_cluster, reserved, tables) =
            (le(boot, 11, 2), le(boot, 13, 1), le(boot, 14, 2), le(boot, 16, 1));
        let is_fat32 = le(boot, 22, 2) == 0;
        let table = sector * if is_fat32 { le(boot, 36, 4) } else { le(boot, 22, 2) };
        let size = sector * if le(boot, 19, 2) == 0 { le(boot, 32, 4) } else { le(boot, 19, 2) };
        let is_plausible = matches!(sector, 512 | 1024 | 2048 | 4096)
            && per_cluster.is_power_of_two()
            && (1..=4).contains(&tables)
            && matches!(le(boot, 21, 1), 0xf0 | 0xf8..)
            && (matches!(boot[0], 0xeb | 0xe9) || has_at(boot, 510, b"\x55\xaa"));
        if !is_plausible || reserved == 0 || table == 0 {
            return None;
        }
        let (cluster, root_at) = (sector * per_cluster, sector * reserved + tables * table);
        let data_at = root_at + (le(boot, 17, 2) * ENTRY as u64).next_multiple_of(sector);
        let clusters = size.checked_sub(data_at)? / cluster;
        // FAT32 may say that only one of its tables is kept up.
        let active = if is_fat32 && le(boot, 40, 1) & 0x80 != 0 { le(boot, 40, 1) & 15 } else { 0 };
        let (bits, root_cluster) = match clusters {
            _ if is_fat32 => (32, le(boot, 44, 4)),
            ..4085 => (12, FIXED_ROOT),
            _ => (16, FIXED_ROOT),
        };
        Some(Self {
            size,
            cluster,
            table_at: sector * reserved + active * table,
            root_at,
            data_at,
            root_cluster,
            bits,
        })
    }
}
