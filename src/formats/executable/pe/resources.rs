//! The resource tree, whose three levels are type, name and language.
//!
//! The size in its data directory is not used: the loader does not look at it, and packers understate it.

use crate::formats::executable::Reader;
use crate::object::fields::le;

/// The type of version information.
pub const VERSION: u64 = 16;
/// How many resources are read. libyara and YARA-X stop there too.
const MAX_RESOURCES: usize = 65_536;
/// How many entries of directories are looked at, since directories can share each other.
const MAX_ENTRIES: u64 = 1 << 18;
const MAX_NAME_UNITS: u64 = 1000;
/// The flag of an entry's name that is text, and of its target that is a directory.
const HIGH_BIT: u64 = 1 << 31;

/// What an entry is called.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Id {
    #[default]
    Missing,
    Number(u64),
    /// The file offset of a length and that many UTF-16 units.
    Text(u64),
}

impl Id {
    pub fn number(self) -> Option<u64> {
        if let Self::Number(number) = self { Some(number) } else { None }
    }

    /// The name as it is stored.
    pub fn text(self, reader: &Reader<'_>) -> Option<Vec<u8>> {
        let Self::Text(offset) = self else { return None };
        reader.exact(offset + 2, 2 * reader.number(offset, 2).filter(|&units| units < MAX_NAME_UNITS)?)
    }
}

pub struct Resource {
    /// Its type, name and language.
    pub path: [Id; 3],
    pub address: u64,
    pub size: u64,
}

/// Every resource of the tree at the file offset `root`. As in YARA, a directory whose reserved field is
/// in use is taken to be something else.
pub fn all(reader: &Reader<'_>, root: u64) -> Vec<Resource> {
    let is_directory =
        |header: &[u8]| le(header, 0, 4) == 0 && le(header, 12, 2).max(le(header, 14, 2)) <= 1 << 15;
    let mut resources = walk(reader, root, &is_directory, &|_| true);
    resources.retain(|resource| resource.address > 0 && (1..0x3fff_ffff).contains(&resource.size));
    resources
}

/// The resources of one type, as the loader finds them.
pub fn of_type(reader: &Reader<'_>, root: u64, kind: u64) -> Vec<Resource> {
    walk(reader, root, &|_| true, &|id| id == Id::Number(kind))
}

fn walk(
    reader: &Reader<'_>,
    root: u64,
    is_directory: &dyn Fn(&[u8]) -> bool,
    is_wanted_type: &dyn Fn(Id) -> bool,
) -> Vec<Resource> {
    let (mut level, mut resources, mut entries_left) =
        (vec![(root, [Id::Missing; 3])], Vec::new(), MAX_ENTRIES);
    for depth in 0..3 {
        for (directory, mut path) in std::mem::take(&mut level) {
            let Some(header) = reader.array::<16>(directory).filter(|header| is_directory(header)) else {
                continue;
            };
            let count = (le(&header, 12, 2) + le(&header, 14, 2)).min(entries_left);
            entries_left -= count;
            for entry in reader.bytes(directory + 16, 8 * count).as_chunks::<8>().0 {
                let (name, target) = (le(entry, 0, 4), le(entry, 4, 4));
                path[depth] = name.checked_sub(HIGH_BIT).map_or(Id::Number(name), |at| Id::Text(root + at));
                let is_bad_language = depth == 2 && path[2].number().is_some_and(|id| id > 0xf_ffff);
                if target % HIGH_BIT == 0 || is_bad_language || !is_wanted_type(path[0]) {
                    continue;
                }
                if let Some(below) = target.checked_sub(HIGH_BIT) {
                    level.push((root + below, path));
                } else if let Some(leaf) = reader.array::<16>(root + target) {
                    resources.push(Resource { path, address: le(&leaf, 0, 4), size: le(&leaf, 4, 4) });
                }
            }
        }
    }
    resources.truncate(MAX_RESOURCES);
    resources
}
