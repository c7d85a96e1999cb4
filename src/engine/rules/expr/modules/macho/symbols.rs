//! A program's symbols, and what it imports and exports.

use rustc_hash::FxHashSet;

use super::commands::{DYLD_INFO, numbers};
use crate::engine::rules::expr::modules::data::{Data, array, structure};
use crate::formats::executable::Reader;
use crate::formats::executable::macho::MachO;
use crate::object::fields::until_nul;

const SYMBOL_TABLE: &[u64] = &[0x2];
const EXPORTS_TRIE: &[u64] = &[0x8000_0033];
const CHAINED_FIXUPS: &[u64] = &[0x8000_0034];
/// How many symbols are read, and how many imports and exports. YARA-X stops there too.
const MAX_SYMBOLS: u64 = 200_000;
const MAX_NAMES: usize = 100_000;
const MAX_NAME_BYTES: usize = 4096;
/// What the fields of one symbol take, besides its name.
const SYMBOL_BYTES: u64 = 256;
/// The parts of a symbol's type.
const DEBUGGING: i64 = 0xe0;
const KIND: i64 = 0x0e;
const EXTERNAL: i64 = 0x01;

pub fn fields(program: &MachO, reader: &Reader<'_>) -> Data {
    let table = symbol_table(program, reader).unwrap_or_default();
    let of_type = |is_wanted: fn(i64) -> bool| {
        let symbols = table.member("entries").items().iter().zip(table.member("nlists").items());
        let wanted = symbols.filter(|(_, entry)| entry.member("n_type").integer().is_some_and(is_wanted));
        wanted.filter_map(|(name, _)| Some(name.bytes()?.to_vec())).collect::<Vec<_>>()
    };
    let part = |offset, size| program.exact(reader, offset, size).unwrap_or_default();
    let linked = |kinds| numbers(program, kinds).map(|[offset, size]| part(offset, size));
    let (trie, fixups, info) =
        (linked(EXPORTS_TRIE), linked(CHAINED_FIXUPS), numbers::<10>(program, DYLD_INFO));
    // Older programs have only the symbol table.
    let exports = match (trie, info.map(|info| part(info[8], info[9]))) {
        (None, None) => of_type(|kind| {
            kind & (DEBUGGING | EXTERNAL) == EXTERNAL && matches!(kind & KIND, 0x2 | 0xa | 0xe)
        }),
        (trie, older) => trie.into_iter().chain(older).flat_map(|trie| exported(&trie, reader)).collect(),
    };
    let mut imports = match (info, &fixups) {
        (None, None) => of_type(|kind| kind & (DEBUGGING | KIND) == 0),
        (None, Some(_)) => Vec::new(),
        (Some(info), _) => bound(&[2, 6, 4].map(|index| part(info[index], info[index + 1]))),
    };
    imports.extend(fixups.and_then(|fixups| fixed_up(program, reader, &fixups)).unwrap_or_default());
    structure! { "exports" => array(exports), "imports" => array(imports), "symtab" => table }
}

pub fn is_external_and_undefined(entry: &Data) -> bool {
    entry.member("n_type").integer().is_some_and(|kind| kind & (DEBUGGING | KIND | EXTERNAL) == EXTERNAL)
}

fn symbol_table(program: &MachO, reader: &Reader<'_>) -> Option<Data> {
    let [offset, count, strings_offset, strings_size] = numbers(program, SYMBOL_TABLE)?;
    let (number, size) = (program.number, 8 + program.word);
    let strings = program.exact(reader, strings_offset, strings_size).unwrap_or_default();
    let table = program.exact(
        reader,
        offset,
        (count.min(MAX_SYMBOLS) * size).min(program.size().saturating_sub(offset)),
    );
    let (mut names, mut entries) = (Vec::new(), Vec::new());
    for entry in table.unwrap_or_default().chunks_exact(size as usize) {
        let Some(name) = name_at(&strings, number(entry, 0, 4), reader).filter(|name| !name.is_empty())
        else {
            continue;
        };
        names.push(Data::from(name));
        entries.push(structure! {
            "n_strx" => number(entry, 0, 4),
            "n_type" => entry[4],
            "n_sect" => entry[5],
            "n_desc" => number(entry, 6, 2),
            "n_value" => number(entry, 8, program.word as usize),
        });
    }
    Some(structure! {
        "symoff" => offset,
        "nsyms" => count,
        "stroff" => strings_offset,
        "strsize" => strings_size,
        "entries" => names,
        "nlists" => entries,
    })
}

/// Many entries can share one long name, so each is counted against the reader's limit.
fn name_at<'b>(bytes: &'b [u8], offset: u64, reader: &Reader<'_>) -> Option<&'b [u8]> {
    let rest = bytes.get(offset as usize..)?;
    Some(until_nul(&rest[..rest.len().min(MAX_NAME_BYTES)]))
        .filter(|name| reader.spend(SYMBOL_BYTES + name.len() as u64))
}

/// Takes a number in LEB128 from the front.
fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let (digits, rest) = bytes.split_at(1 + bytes.iter().take(10).position(|byte| byte & 0x80 == 0)?);
    *bytes = rest;
    Some(digits.iter().rfold(0, |number, digit| number << 7 | u64::from(digit & 0x7f)))
}

/// Takes a name and the NUL that ends it from the front.
fn take_name<'b>(bytes: &mut &'b [u8]) -> Option<&'b [u8]> {
    let (name, rest) = bytes.split_at(memchr::memchr(0, bytes)?);
    *bytes = &rest[1..];
    Some(name)
}

/// The names in a trie of exports, up to its first malformed node.
fn exported(trie: &[u8], reader: &Reader<'_>) -> Vec<Vec<u8>> {
    let (mut names, mut seen, mut pending) = (Vec::new(), FxHashSet::default(), vec![(0, Vec::new())]);
    while let Some((offset, prefix)) = pending.pop().filter(|_| names.len() < MAX_NAMES) {
        let Some(node) = trie.get(offset as usize..).filter(|_| seen.insert(offset)) else { continue };
        match trie_node(node, &prefix, reader, &mut pending) {
            Some(true) => names.push(prefix),
            Some(false) => {}
            None => break,
        }
    }
    names
}

/// Adds a node's children to `pending`, and says whether a name ends at it.
fn trie_node(
    mut node: &[u8],
    prefix: &[u8],
    reader: &Reader<'_>,
    pending: &mut Vec<(u64, Vec<u8>)>,
) -> Option<bool> {
    let terminal_size = take_number(&mut node)?;
    let (&edges, mut rest) = node.get(terminal_size as usize..)?.split_first()?;
    for _ in 0..edges {
        let name = [prefix, take_name(&mut rest)?].concat();
        let child = take_number(&mut rest).filter(|_| reader.spend(SYMBOL_BYTES / 4 + name.len() as u64))?;
        pending.push((child, name));
    }
    Some(terminal_size > 0)
}

/// The symbols that the dynamic linker's programs bind, each once.
fn bound(programs: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let (mut names, mut seen) = (Vec::new(), FxHashSet::default());
    for program in programs {
        let mut rest = program.as_slice();
        while let Some((opcode, after)) = rest.split_first().filter(|_| names.len() < MAX_NAMES) {
            rest = after;
            let operands = match opcode >> 4 {
                0x2 | 0x6 | 0x7 | 0x8 | 0xa => take_number(&mut rest).map(drop),
                0xc => take_number(&mut rest).and(take_number(&mut rest)).map(drop),
                0x4 => take_name(&mut rest).map(|name| {
                    if seen.insert(name) {
                        names.push(name.to_vec());
                    }
                }),
                _ => Some(()),
            };
            if operands.is_none() {
                break;
            }
        }
    }
    names
}

/// The imports of chained fix-ups, which replace those programs in newer files.
fn fixed_up(program: &MachO, reader: &Reader<'_>, fixups: &[u8]) -> Option<Vec<Vec<u8>>> {
    let field = |index: u64| (program.number)(fixups, 4 * index, 4);
    // Each entry's size, the width of its first number, and where the offset of the name starts in that.
    let (size, width, shift) = match field(5) {
        2 => (8, 4, 9),
        3 => (16, 8, 32),
        _ => (4, 4, 9),
    };
    let entries = fixups.get(field(2) as usize..)?.get(..size * (field(4) as usize).min(MAX_NAMES))?;
    let name = |entry| name_at(fixups, field(3) + ((program.number)(entry, 0, width) >> shift), reader);
    Some(entries.chunks(size).filter_map(name).map(<[u8]>::to_vec).collect())
}
