//! The debug directory.

use super::{Directory, Pe};
use crate::formats::executable::Reader;
use crate::object::fields::le;

const ENTRY: usize = 28;
const CODEVIEW: u64 = 2;
const MAX_PATH: usize = 1024;

/// The path of the program database, from the first CodeView record that has one.
pub fn pdb_path(pe: &Pe, reader: &Reader<'_>) -> Option<Vec<u8>> {
    let (start, size) = pe.directory(Directory::Debug)?;
    let entries =
        (0..size / ENTRY as u64).map_while(|index| reader.array::<ENTRY>(start + index * ENTRY as u64));
    entries.filter(|entry| le(entry, 12, 4) == CODEVIEW).find_map(|entry| {
        let mapped = Some(le(&entry, 20, 4)).filter(|&address| address > 0).and_then(|at| pe.offset_of(at));
        let record = mapped.unwrap_or(le(&entry, 24, 4));
        let header_size = match &reader.array(record)? {
            b"RSDS" => 24,
            b"MTOC" => 20,
            b"NB10" => 16,
            _ => return None,
        };
        reader.text(record + header_size, MAX_PATH)
    })
}
