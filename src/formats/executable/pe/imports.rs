//! The import tables, ordinary and delayed.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::{Directory, Pe};
use crate::formats::executable::Reader;
use crate::object::fields::le;

/// How many libraries are read, and how many functions. libyara and YARA-X stop there too.
const MAX_IMPORTS: usize = 16_384;
const MAX_LIBRARY_NAME: usize = 512;
pub(super) const MAX_FUNCTION_NAME: usize = 1024;

pub struct Library {
    pub name: Vec<u8>,
    pub functions: Vec<Function>,
}

pub struct Function {
    /// For an import by ordinal, the name that the ordinal is known to have, or `ord` and its number.
    pub name: Vec<u8>,
    pub ordinal: Option<u16>,
    /// The address of its slot in the import address table.
    pub address: u64,
}

/// What the two kinds of descriptor have in common.
struct Descriptor {
    name: u64,
    lookup_table: u64,
    address_table: u64,
    /// What its addresses are above relative ones. Visual C++ 6 wrote delayed imports with absolute addresses.
    base: u64,
}

pub fn ordinary(pe: &Pe, reader: &Reader<'_>) -> Vec<Library> {
    // The loader goes on to the empty descriptor, whatever the directory's size.
    let Some((start, _)) = pe.directory(Directory::Imports) else { return Vec::new() };
    let entries = (0..).map_while(|index| reader.array::<20>(start + 20 * index));
    let descriptors = entries.map(|entry| Descriptor {
        name: le(&entry, 12, 4),
        lookup_table: le(&entry, 0, 4),
        address_table: le(&entry, 16, 4),
        base: 0,
    });
    libraries(pe, reader, descriptors)
}

pub fn delayed(pe: &Pe, reader: &Reader<'_>) -> Vec<Library> {
    let Some((start, size)) = pe.directory(Directory::DelayedImports) else { return Vec::new() };
    let entries = (0..size / 32).map_while(|index| reader.array::<32>(start + 32 * index));
    let descriptors = entries.map(|entry| Descriptor {
        name: le(&entry, 4, 4),
        lookup_table: le(&entry, 16, 4),
        address_table: le(&entry, 12, 4),
        base: if entry[0] & 1 == 0 { pe.image_base() } else { 0 },
    });
    libraries(pe, reader, descriptors)
}

/// The text that an import hash is taken of: `library.function`, in lower case and joined by commas.
pub fn hashed_text(libraries: &[Library]) -> Vec<u8> {
    let mut text = Vec::new();
    for library in libraries {
        let file = library.name.to_ascii_lowercase();
        let stem = [b".dll", b".sys", b".ocx"].iter().find_map(|ending| file.strip_suffix(*ending));
        for function in &library.functions {
            text.extend(stem.unwrap_or(&file));
            text.push(b'.');
            text.extend(function.name.iter().map(u8::to_ascii_lowercase));
            text.push(b',');
        }
    }
    text.pop();
    text
}

/// The name of a library, unless no file could have it.
pub(super) fn library_name(pe: &Pe, reader: &Reader<'_>, address: u64) -> Option<Vec<u8>> {
    let name = pe.text_at(reader, address, MAX_LIBRARY_NAME)?;
    let is_forbidden = |byte: &u8| byte.is_ascii_control() || b" \"*<>?|".contains(byte);
    (str::from_utf8(&name).is_ok() && !name.iter().any(is_forbidden)).then_some(name)
}

fn libraries(pe: &Pe, reader: &Reader<'_>, descriptors: impl Iterator<Item = Descriptor>) -> Vec<Library> {
    let in_use =
        |entry: &Descriptor| entry.name != 0 && (entry.lookup_table != 0 || entry.address_table != 0);
    let (mut libraries, mut total) = (Vec::new(), 0);
    for descriptor in descriptors.take_while(in_use).take(MAX_IMPORTS) {
        let Some(name) = library_name(pe, reader, descriptor.name.saturating_sub(descriptor.base)) else {
            continue;
        };
        let functions = functions(pe, reader, &descriptor, &name);
        total += functions.len();
        if !functions.is_empty() {
            libraries.push(Library { name, functions });
        }
        if total >= MAX_IMPORTS {
            break;
        }
    }
    libraries
}

fn functions(pe: &Pe, reader: &Reader<'_>, descriptor: &Descriptor, library: &[u8]) -> Vec<Function> {
    let relative = |address: u64| address.saturating_sub(descriptor.base);
    let slots = relative(descriptor.address_table);
    // Some linkers write no lookup table. The address table says the same until the file is loaded.
    let lookup = Some(relative(descriptor.lookup_table)).filter(|&address| address > 0);
    let table = lookup.and_then(|address| pe.offset_of(address)).filter(|&offset| offset <= reader.size());
    let Some(table) = table.or_else(|| pe.offset_of(slots)) else { return Vec::new() };
    let (word, by_ordinal) = (pe.word() as u64, 1 << (8 * pe.word() - 1));
    let thunks = (0..MAX_IMPORTS as u64).map_while(|index| {
        let thunk = reader.number(table + index * word, pe.word()).filter(|&thunk| thunk != 0)?;
        Some((slots + index * word, thunk))
    });
    let function = |(address, thunk): (u64, u64)| match thunk.checked_sub(by_ordinal) {
        Some(ordinal) => {
            let ordinal = u16::try_from(ordinal).ok()?;
            Some(Function { name: ordinal_name(library, ordinal), ordinal: Some(ordinal), address })
        }
        None => {
            // The name follows a hint of two bytes.
            let name = reader.text(pe.offset_of(relative(thunk))? + 2, MAX_FUNCTION_NAME)?;
            let is_name = !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
            is_name.then_some(Function { name, ordinal: None, address })
        }
    };
    thunks.filter_map(function).collect()
}

/// Import hashes spell out the ordinals of the libraries that are usually imported that way.
fn ordinal_name(library: &[u8], ordinal: u16) -> Vec<u8> {
    type Names = LazyLock<FxHashMap<u16, &'static str>>;
    static WINSOCK: Names = LazyLock::new(|| ordinals(include_str!("ws2_32.txt")));
    static AUTOMATION: Names = LazyLock::new(|| ordinals(include_str!("oleaut32.txt")));
    let known = match library.to_ascii_lowercase().as_slice() {
        b"ws2_32.dll" | b"wsock32.dll" => WINSOCK.get(&ordinal),
        b"oleaut32.dll" => AUTOMATION.get(&ordinal),
        _ => None,
    };
    known.map_or_else(|| format!("ord{ordinal}"), |&name| name.to_owned()).into_bytes()
}

/// Reads lines of an ordinal and the names of it and of those that follow.
fn ordinals(table: &'static str) -> FxHashMap<u16, &'static str> {
    let runs = table.lines().filter_map(|line| {
        let (first, names) = line.split_once(' ')?;
        Some((first.parse::<u16>().ok()?..).zip(names.split(' ')))
    });
    runs.flatten().collect()
}
