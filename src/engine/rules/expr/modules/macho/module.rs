//! Thin and universal files, and the module's functions.

use std::cell::OnceCell;

use super::{code_signature, commands, symbols};
use crate::engine::rules::expr::budget::Budget;
use crate::engine::rules::expr::modules::data::{Data, UNDEFINED, array, structure};
use crate::engine::rules::expr::value::Value;
use crate::formats::executable::Reader;
use crate::formats::executable::macho::MachO;
use crate::object::Unexamined;
use crate::object::fields::{be, le};
use crate::signature::expr::{Field, Step};

/// How many architectures of a universal file are read. YARA-X stops there too.
const MAX_ARCHITECTURES: u64 = 64;

/// Fields of a program that are read together.
#[derive(Clone, Copy)]
enum Group {
    Commands,
    Symbols,
    CodeSignature,
}

pub struct MachOModule {
    /// The header of a universal file.
    universal: Option<Data>,
    programs: Vec<MachO>,
    /// For each group, `file` with the fields of every program.
    groups: [OnceCell<Data>; 3],
    hashes: OnceCell<Data>,
}

impl Group {
    fn of(name: &str) -> Self {
        match name {
            "symtab" | "imports" | "exports" => Self::Symbols,
            "entitlements" | "certificates" => Self::CodeSignature,
            _ => Self::Commands,
        }
    }
}

impl MachOModule {
    pub fn new(reader: &Reader<'_>) -> Option<Self> {
        let (universal, programs) = match MachO::read(reader, 0..reader.size()) {
            Some(program) => (None, vec![program]),
            None => universal(reader).map(|(header, programs)| (Some(header), programs))?,
        };
        Some(Self { universal, programs, groups: Default::default(), hashes: OnceCell::new() })
    }

    /// The structure that has this field.
    pub fn group(&self, reader: &Reader<'_>, field: &Field) -> &Data {
        match (&self.universal, field.name.as_str(), field.steps.get(1)) {
            (None, name, _) => self.programs(reader, name).first().unwrap_or(&UNDEFINED),
            (Some(_), "file", Some(Step::Member(name))) => self.read(reader, Group::of(name)),
            (Some(_), "file", _) => self.read(reader, Group::Commands),
            (Some(header), ..) => header,
        }
    }

    pub fn call(
        &self,
        reader: &Reader<'_>,
        name: &str,
        arguments: &[Value<'_>],
        budget: &Budget,
    ) -> Result<Value<'_>, Unexamined> {
        if let (Some(kind), [Value::Bytes(wanted)]) = (name.strip_prefix("has_"), arguments) {
            let field = format!("{kind}s");
            let all: Vec<_> =
                self.programs(reader, &field).iter().flat_map(|program| names(program, &field)).collect();
            budget.spend_steps(all.len() as u64)?;
            return Ok(all.iter().any(|name| name.eq_ignore_ascii_case(wanted)).into());
        }
        Ok(match name {
            "file_index_for_arch" => {
                self.architecture(arguments).map_or(Value::Undefined, |(index, _)| Value::natural(index))
            }
            "entry_point_for_arch" => {
                self.entry_point(reader, arguments).map_or(Value::Undefined, Value::Integer)
            }
            _ => self.hashes.get_or_init(|| self.hashes(reader)).member(name).value(),
        })
    }

    /// For each program, the structure that has the field with this name.
    fn programs(&self, reader: &Reader<'_>, name: &str) -> &[Data] {
        self.read(reader, Group::of(name)).member("file").items()
    }

    fn read(&self, reader: &Reader<'_>, group: Group) -> &Data {
        let fields = |program| match group {
            Group::Commands => commands::fields(program),
            Group::Symbols => symbols::fields(program, reader),
            Group::CodeSignature => code_signature::fields(program, reader),
        };
        self.groups[group as usize]
            .get_or_init(|| structure! { "file" => array(self.programs.iter().map(fields)) })
    }

    /// The first architecture with this type of processor, and this subtype if there is one.
    fn architecture(&self, wanted: &[Value<'_>]) -> Option<(usize, &Data)> {
        self.universal
            .as_ref()?
            .member("fat_arch")
            .items()
            .iter()
            .enumerate()
            .find(|(_, entry)| is_for(entry, wanted))
    }

    fn entry_point(&self, reader: &Reader<'_>, wanted: &[Value<'_>]) -> Option<i64> {
        let (index, entry) = self.architecture(wanted)?;
        let program =
            self.programs(reader, "entry_point").get(index).filter(|program| is_for(program, wanted))?;
        entry.member("offset").integer()?.checked_add(program.member("entry_point").integer()?)
    }

    /// Each hash is of the first program's names, sorted and joined by commas.
    fn hashes(&self, reader: &Reader<'_>) -> Data {
        let first = |field| self.programs(reader, field).first().unwrap_or(&UNDEFINED);
        let digest = |mut names: Vec<Vec<u8>>| {
            names.sort_unstable();
            names.dedup();
            Data::md5(&names.join(&b','))
        };
        let of = |field| {
            let names: Vec<_> =
                names(first(field), field).map(|name| name.trim_ascii().to_ascii_lowercase()).collect();
            (!names.is_empty()).then(|| digest(names))
        };
        let table = first("symtab").member("symtab");
        let (names, entries) = (table.member("entries").items(), table.member("nlists").items());
        let imported =
            names.iter().zip(entries).filter(|(_, entry)| symbols::is_external_and_undefined(entry));
        let imported = imported.filter_map(|(name, _)| Some(name.bytes()?.trim_ascii().to_vec()));
        structure! {
            "dylib_hash" => of("dylibs"),
            "entitlement_hash" => of("entitlements"),
            "export_hash" => of("exports"),
            "import_hash" => of("imports"),
            "symhash" => (!names.is_empty()).then(|| digest(imported.collect())),
        }
    }
}

/// The entries of an array of strings, or their names if they are structures.
fn names<'d>(program: &'d Data, field: &str) -> impl Iterator<Item = &'d [u8]> + use<'d> {
    program
        .member(field)
        .items()
        .iter()
        .filter_map(|item| item.bytes().or_else(|| item.member("name").bytes()))
}

fn is_for(entry: &Data, wanted: &[Value<'_>]) -> bool {
    ["cputype", "cpusubtype"]
        .iter()
        .zip(wanted)
        .all(|(key, wanted)| entry.member(key).integer() == wanted.integer())
}

/// The header of a universal file, and the programs in it that can be read.
fn universal(reader: &Reader<'_>) -> Option<(Data, Vec<MachO>)> {
    let header = reader.array::<8>(0)?;
    let number = if header[0] == 0xca { be } else { le };
    let (word, size) = match number(&header, 0, 4) {
        0xcafe_babe => (4, 20),
        0xcafe_babf => (8, 32),
        _ => return None,
    };
    let count = Some(number(&header, 4, 4)).filter(|count| 8 + count * size <= reader.size())?;
    let (mut offsets, mut entries, mut programs) = (Vec::new(), Vec::new(), Vec::new());
    for entry in reader.bytes(8, count.min(MAX_ARCHITECTURES) * size).chunks_exact(size as usize) {
        let (offset, length) = (number(entry, 8, word as usize), number(entry, 8 + word, word as usize));
        if offsets.contains(&offset) {
            continue;
        }
        offsets.push(offset);
        let end = offset.checked_add(length).filter(|&end| end <= reader.size());
        programs.extend(end.and_then(|end| MachO::read(reader, offset..end)));
        entries.push(structure! {
            "cputype" => number(entry, 0, 4),
            "cpusubtype" => number(entry, 4, 4),
            "offset" => offset,
            "size" => length,
            "align" => number(entry, 8 + 2 * word, 4),
            "reserved" => number(entry, 12 + 2 * word, 4),
        });
    }
    Some((
        structure! { "fat_magic" => be(&header, 0, 4), "nfat_arch" => entries.len(), "fat_arch" => entries },
        programs,
    ))
}
