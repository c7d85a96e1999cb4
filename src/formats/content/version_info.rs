//! Finds the keys of a PE file's version information.

use crate::formats::executable::Reader;
use crate::formats::executable::pe::{Directory, Pe, resources, version};

/// How many version resources are read.
const MAX_RESOURCES: usize = 16;

/// The file offset of each key, such as `CompanyName`. `offset_of` gives the file offset of an address.
pub(super) fn keys(pe: &Pe, reader: &Reader<'_>, offset_of: impl Fn(u64) -> Option<u64>) -> Vec<u64> {
    let address = pe.directory_entry(Directory::Resources as u64).map(|(address, _)| address);
    let Some(root) = address.filter(|&address| address != 0).and_then(&offset_of) else { return Vec::new() };
    let found = resources::of_type(reader, root, resources::VERSION).into_iter().take(MAX_RESOURCES);
    let strings =
        found.filter_map(|resource| offset_of(resource.address)).flat_map(|at| version::strings(reader, at));
    strings.map(|string| string.offset).collect()
}
