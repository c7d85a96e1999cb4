//! The export table.

use super::imports::{MAX_FUNCTION_NAME, library_name};
use super::{Directory, Pe};
use crate::formats::executable::Reader;
use crate::object::fields::le;

/// How many exports are read. libyara and YARA-X stop there too.
const MAX_EXPORTS: u64 = 16_384;

pub struct Exports {
    pub library: Option<Vec<u8>>,
    pub timestamp: u64,
    pub functions: Vec<Export>,
}

pub struct Export {
    pub name: Option<Vec<u8>>,
    pub ordinal: u64,
    pub address: u64,
    pub offset: Option<u64>,
    /// The function of another library that this one stands for.
    pub forward: Option<Vec<u8>>,
}

impl Exports {
    pub fn read(pe: &Pe, reader: &Reader<'_>) -> Option<Self> {
        let (start, size) = pe.directory(Directory::Exports)?;
        let (own_address, _) = pe.directory_entry(Directory::Exports as u64)?;
        let header = reader.array::<40>(start)?;
        let field = |at| le(&header, at, 4);
        let table = |address_at, count_at, width: u64| match pe.offset_of(field(address_at)) {
            Some(offset) if field(address_at) > 0 => {
                reader.bytes(offset, field(count_at).min(MAX_EXPORTS) * width)
            }
            _ => Vec::new(),
        };
        let text = |address| {
            pe.text_at(reader, address, MAX_FUNCTION_NAME).filter(|name| str::from_utf8(name).is_ok())
        };
        let addresses = table(28, 20, 4);
        let addresses = addresses.as_chunks::<4>().0;
        let mut names = vec![None; addresses.len()];
        let (name_addresses, indices) = (table(32, 24, 4), table(36, 24, 2));
        // A loader searches the names by halves, so it finds none if their count is too high.
        let is_whole = name_addresses.len() as u64 == 4 * field(24).min(MAX_EXPORTS);
        let name_addresses = if is_whole { name_addresses } else { Vec::new() };
        for (name, index) in name_addresses.as_chunks::<4>().0.iter().zip(indices.as_chunks::<2>().0) {
            if let Some(slot) = names.get_mut(le(index, 0, 2) as usize) {
                slot.get_or_insert(le(name, 0, 4));
            }
        }
        let functions = (field(16)..).zip(addresses).zip(names).map(|((ordinal, address), name)| {
            let address = le(address, 0, 4);
            let is_forward = (own_address..own_address + size).contains(&address);
            let (forward, offset) =
                if is_forward { (text(address), None) } else { (None, pe.offset_of(address)) };
            Export { name: name.and_then(text), ordinal, address, offset, forward }
        });
        let functions = functions.collect();
        Some(Self { library: library_name(pe, reader, field(12)), timestamp: field(4), functions })
    }
}
