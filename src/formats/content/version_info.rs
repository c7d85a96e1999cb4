//! Finds the keys of a PE file's version information.

use std::io;

use super::pe::Addresses;
use crate::object::fields::{le, utf16};
use crate::object::{Source, read_range};

const VERSION_RESOURCE: u64 = 16;
/// How many version resources are read, and how many entries of a resource directory.
const MAX_RESOURCES: usize = 16;
const MAX_ENTRIES: u64 = 1024;
const IS_DIRECTORY: u64 = 1 << 31;
/// A block's length, its value's length and its type come before its key.
const BLOCK_HEADER: usize = 6;

/// The file offset of each key, such as `CompanyName`. `root` is the address of the resources.
pub(super) fn keys(source: &dyn Source, addresses: &Addresses, root: u64) -> io::Result<Vec<u64>> {
    let read = |address, length| match addresses.offset_of(address) {
        Some(offset) if root != 0 => read_range(source, offset, length),
        _ => Ok(Vec::new()),
    };
    // The tree has three levels: type, name and language.
    let mut level = vec![IS_DIRECTORY];
    for depth in 0..3 {
        let mut below = Vec::new();
        for directory in level.iter().filter_map(|entry| entry.checked_sub(IS_DIRECTORY)) {
            let header = read(root + directory, 16)?;
            let count = (le(&header, 12, 2) + le(&header, 14, 2)).min(MAX_ENTRIES);
            let entries = read(root + directory + 16, 8 * count as usize)?;
            let wanted = entries.chunks(8).filter(|entry| depth > 0 || le(entry, 0, 4) == VERSION_RESOURCE);
            below.extend(wanted.map(|entry| le(entry, 4, 4)));
        }
        below.truncate(MAX_RESOURCES);
        level = below;
    }
    let mut keys = Vec::new();
    for leaf in level {
        let address = le(&read(root + leaf, 4)?, 0, 4);
        let (Some(offset), bytes) = (addresses.offset_of(address), read(address, u16::MAX.into())?) else {
            continue;
        };
        let groups = children(&bytes, 0).filter(|&at| utf16(&bytes[at + BLOCK_HEADER..]) == "StringFileInfo");
        let strings =
            groups.flat_map(|group| children(&bytes, group)).flat_map(|table| children(&bytes, table));
        keys.extend(strings.map(|at| offset + (at + BLOCK_HEADER) as u64));
    }
    Ok(keys)
}

/// Where the blocks inside the block at `parent` start. They follow its key and its value.
fn children(bytes: &[u8], parent: usize) -> impl Iterator<Item = usize> {
    let word = |at: usize| le(bytes, at as u64, 2) as usize;
    let end = (parent + word(parent)).min(bytes.len());
    let key_end = (parent + BLOCK_HEADER..end).step_by(2).find(|&at| word(at) == 0).unwrap_or(end);
    let first = ((key_end + 2).next_multiple_of(4) + word(parent + 2)).next_multiple_of(4);
    std::iter::successors(Some(first), move |&at| Some((at + word(at)).next_multiple_of(4)))
        .take_while(move |&at| word(at) > BLOCK_HEADER && at + word(at) <= end)
}
