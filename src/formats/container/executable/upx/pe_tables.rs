//! Puts back the tables that UPX takes out of an image: imports, relocations, exports and resources.
//!
//! Rules look at all of them, and the code has other bytes until its addresses are relocated. A table that
//! makes no sense is left as far as it got: its bytes are scanned either way.

use rustc_hash::FxHashMap;

use super::pe_image::Image;
use crate::formats::executable::Reader;
use crate::formats::executable::pe::{Directory, Pe, resources};
use crate::object::fields::{be, le, until_nul};

const RELOCATIONS: u64 = 5;
const IMPORT_DESCRIPTOR: u64 = 20;
const PAGE: u64 = 0x1000;
const MAX_NAME: usize = 1024;
/// The most that is copied of one table, and the most imports or relocations that are restored.
const MAX_TABLE: u64 = 8 << 20;
const MAX_IMPORTS: usize = 1 << 16;

/// `trailer` has the offsets of UPX's lists in the image, for those tables that the original had.
pub(super) fn restore(
    reader: &Reader<'_>,
    packed: &Pe,
    original: &Pe,
    mut trailer: &[u8],
    image: &mut Image,
) {
    let directory =
        |index| original.directory_entry(index).filter(|&(address, size)| address > 0 && size > 0);
    let list = |image: &Image, fields: &[u8]| image.get(image.base + le(fields, 0, 4), MAX_TABLE).to_vec();
    if let Some((address, _)) = directory(Directory::Imports as u64)
        && let Some((fields, rest)) = trailer.split_at_checked(8)
    {
        let list = list(image, fields);
        Imports { reader, packed, image, word: original.word(), names: le(fields, 4, 4) }
            .restore(&list, address);
        trailer = rest;
    }
    if let Some((address, size)) = directory(RELOCATIONS).filter(|_| trailer.len() >= 5) {
        let table = relocate(&list(image, trailer), original, image);
        image.restore(address, &table[..table.len().min(size as usize)]);
    }
    if let Some((address, size)) = directory(Directory::Exports as u64) {
        exports(reader, packed, address, size, image);
    }
    if let Some((address, _)) = directory(Directory::Resources as u64) {
        resources(reader, packed, address, image);
    }
}

struct Imports<'a> {
    reader: &'a Reader<'a>,
    packed: &'a Pe,
    image: &'a mut Image,
    word: usize,
    /// Where the names go, or 0 if the image still points to the place of each.
    names: u64,
}

impl Imports<'_> {
    /// For each library the list has where the packed file names it, where its addresses go, and its functions.
    fn restore(&mut self, mut list: &[u8], table: u64) -> Option<()> {
        let (packed_table, _) = self.packed.directory(Directory::Imports)?;
        let (mut descriptor, mut left) = (table, 0..MAX_IMPORTS);
        while le(list, 0, 4) != 0 {
            left.next()?;
            let library = self.reader.text(packed_table + le(list, 0, 4), MAX_NAME)?;
            let mut slot = self.image.base + le(list, 4, 4);
            self.put_name(descriptor + 12, 4, 0, &library);
            self.image.restore(descriptor + 16, &(slot as u32).to_le_bytes());
            list = list.get(8..)?;
            while *list.first()? != 0 {
                left.next()?;
                list = self.function(list, slot, packed_table)?;
                slot += self.word as u64;
            }
            (list, descriptor) = (&list[1..], descriptor + IMPORT_DESCRIPTOR);
        }
        // UPX reorders the libraries, which changes the hash of the imports. Linkers write their names in order.
        let descriptors =
            self.image.get_mut(table, descriptor - table).as_chunks_mut::<{ IMPORT_DESCRIPTOR as usize }>().0;
        if descriptors.iter().all(|descriptor| descriptor.starts_with(&[0; 12])) {
            descriptors.sort_by_key(|descriptor| le(descriptor, 12, 4));
        }
        Some(())
    }

    /// Restores the first function of the list, and gives the rest.
    fn function<'l>(&mut self, list: &'l [u8], slot: u64, packed_table: u64) -> Option<&'l [u8]> {
        let (ordinal, length) = match list[0] {
            0xff => (le(list, 1, 2), 3),
            0xfe => (self.reader.number(packed_table + le(list, 1, 4), 2)?, 5),
            _ => {
                let name = until_nul(&list[1..]);
                self.put_name(slot, self.word, 2, name);
                return list.get(name.len() + 2..);
            }
        };
        let by_ordinal = 1 << (8 * self.word - 1) | ordinal;
        self.image.restore(slot, &by_ordinal.to_le_bytes()[..self.word]);
        list.get(length..)
    }

    /// Writes a name, `skip` bytes after the address that is or will be at `pointer`.
    fn put_name(&mut self, pointer: u64, width: usize, skip: u64, name: &[u8]) {
        let mut address = le(self.image.get(pointer, 4), 0, 4);
        if address == 0 && self.names != 0 {
            address = self.names.next_multiple_of(2);
            self.names = address + skip + name.len() as u64 + 1;
            self.image.restore(pointer, &address.to_le_bytes()[..width]);
        }
        self.image.restore(address + skip, name);
    }
}

/// Turns each listed address back from a big-endian offset into the image, and gives the table of them.
fn relocate(mut list: &[u8], original: &Pe, image: &mut Image) -> Vec<u8> {
    let (word, origin) = (original.word(), original.image_base().wrapping_add(image.base));
    let kind = if word == 8 { 10 << 12 } else { 3 << 12 };
    let (mut addresses, mut address) = (Vec::new(), image.base.wrapping_sub(4));
    while let Some((step, rest)) = next_step(list) {
        (address, list) = (address.wrapping_add(step), rest);
        let place = image.get_mut(address, word as u64);
        if place.len() < word || step < 4 {
            break;
        }
        place.copy_from_slice(&be(place, 0, word).wrapping_add(origin).to_le_bytes()[..word]);
        addresses.push(address as u32);
    }
    let mut table = Vec::new();
    for page in addresses.chunk_by(|one, other| u64::from(one ^ other) < PAGE) {
        let size = (8 + 2 * page.len()).next_multiple_of(4);
        let end = table.len() + size;
        table.extend([page[0] & !0xfff, size as u32].into_iter().flat_map(u32::to_le_bytes));
        table.extend(page.iter().flat_map(|&address| (kind | address as u16 & 0xfff).to_le_bytes()));
        table.resize(end, 0);
    }
    table
}

/// The distance to the next relocation takes one, three or seven bytes.
fn next_step(list: &[u8]) -> Option<(u64, &[u8])> {
    let (step, length) = match *list {
        [] | [0, ..] => return None,
        [0xf0, 0, 0, ..] => (le(list, 3, 4), 7),
        [first @ 0xf0..=0xff, ..] => (u64::from(first & 15) << 16 | le(list, 1, 2), 3),
        [first, ..] => (first.into(), 1),
    };
    Some((step, list.get(length..)?))
}

/// A library's exports are moved out of the image, so that the loader finds them.
fn exports(reader: &Reader<'_>, packed: &Pe, address: u64, size: u64, image: &mut Image) -> Option<()> {
    let (moved, moved_size) = packed.directory_entry(Directory::Exports as u64)?;
    let mut table = reader.bytes(packed.directory(Directory::Exports)?.0, moved_size.min(MAX_TABLE));
    let length = table.len() as u64;
    let array = |count_at, address_at| {
        let start = le(&table, address_at, 4).saturating_sub(moved).min(length);
        (start..length.min(start + 4 * le(&table, count_at, 4))).step_by(4)
    };
    for at in [12, 28, 32, 36].into_iter().chain(array(20, 28)).chain(array(24, 32)) {
        if let Some(into) = le(&table, at, 4).checked_sub(moved).filter(|&into| into < length) {
            table
                .get_mut(at as usize..at as usize + 4)?
                .copy_from_slice(&((address + into) as u32).to_le_bytes());
        }
    }
    if image.get(address, 40).iter().all(|&byte| byte == 0) {
        image.restore(address, &table[..length.min(size) as usize]);
    }
    Some(())
}

/// The tree is moved out, and so are the resources that Explorer shows, each after its old address.
fn resources(reader: &Reader<'_>, packed: &Pe, address: u64, image: &mut Image) -> Option<()> {
    let (moved_tree, _) = packed.directory_entry(Directory::Resources as u64)?;
    let (root, size) = packed.directory(Directory::Resources)?;
    let (mut old_addresses, mut tree_size) = (FxHashMap::default(), size.min(MAX_TABLE));
    let mut left = reader.size();
    for resource in resources::all(reader, root).into_iter().filter(|resource| resource.address > moved_tree)
    {
        let Some(offset) = packed.offset_of(resource.address).filter(|&offset| offset >= 4) else { continue };
        let old_address = reader.number(offset - 4, 4)?;
        left = left.checked_sub(resource.size)?;
        image.restore(old_address, &reader.bytes(offset, resource.size.min(MAX_TABLE)));
        old_addresses.insert((resource.address, resource.size), old_address as u32);
        tree_size = tree_size.min((resource.address - moved_tree).saturating_sub(4));
    }
    let imports = packed.directory_entry(Directory::Imports as u64).map_or(0, |(imports, _)| imports);
    let mut tree = reader.bytes(root, imports.checked_sub(moved_tree).unwrap_or(tree_size).min(tree_size));
    for at in (0..tree.len()).step_by(4) {
        if let Some(old_address) = old_addresses.get(&(le(&tree, at as u64, 4), le(&tree, at as u64 + 4, 4)))
        {
            tree[at..at + 4].copy_from_slice(&old_address.to_le_bytes());
        }
    }
    if image.get(address, 16).iter().all(|&byte| byte == 0) {
        image.restore(address, &tree);
    }
    Some(())
}
