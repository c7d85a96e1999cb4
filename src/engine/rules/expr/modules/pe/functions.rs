//! The module's functions.

use super::module::{Group, PeModule};
use crate::engine::rules::expr::budget::Budget;
use crate::engine::rules::expr::modules::data::Data;
use crate::engine::rules::expr::value::Value;
use crate::formats::executable::Reader;
use crate::formats::executable::pe::imports::{Function, Library};
use crate::object::Unexamined;

type Result<T> = std::result::Result<T, Unexamined>;

/// The flags that choose import tables.
const STANDARD: i64 = 1;
const DELAYED: i64 = 2;
const IS_DLL: u64 = 0x2000;

impl PeModule {
    pub fn call(
        &self,
        reader: &Reader<'_>,
        name: &str,
        arguments: &[Value<'_>],
        budget: &Budget,
    ) -> Result<Value<'_>> {
        let pe = &self.pe;
        let number =
            || arguments.first()?.integer().and_then(|number| u32::try_from(number).ok()).map(u64::from);
        let found = match (name, arguments) {
            ("imphash", _) => return Ok(self.get(reader, Group::ImportHash)?.value()),
            ("calculate_checksum", _) => return Ok(self.get(reader, Group::Checksum)?.value()),
            ("is_dll", _) => Some((pe.coff(18, 2) & IS_DLL != 0).into()),
            ("is_32bit", _) => Some((pe.optional(0, 2) == 0x10b).into()),
            ("is_64bit", _) => Some((pe.word() == 8).into()),
            ("rva_to_offset", _) => number().and_then(|address| pe.offset_of(address)),
            ("offset_to_rva", _) => number().and_then(|offset| pe.address_of(offset)),
            ("section_index", [wanted]) => self.section_index(wanted),
            ("imports", [Value::Integer(flags), rest @ ..]) => {
                Some(self.count_imports(reader, *flags, rest, budget)?)
            }
            ("imports", _) => Some(self.count_imports(reader, STANDARD, arguments, budget)?),
            ("import_rva" | "delayed_import_rva", _) => {
                let libraries = self.imports(reader, name != "import_rva");
                imported(libraries, arguments, budget)?.next().map(|function| function.address)
            }
            ("exports", [wanted]) => Some(self.export_index(reader, wanted, budget)?.is_some().into()),
            ("exports_index", [wanted]) => self.export_index(reader, wanted, budget)?,
            _ => {
                let (resources, mask) =
                    (self.resources(reader), if name == "locale" { 0xffff } else { 0xff });
                budget.spend_steps(resources.len() as u64 / 8)?;
                let mut languages = resources.iter().filter_map(|resource| resource.path[2].number());
                Some(languages.any(|language| Some(language & mask) == number()).into())
            }
        };
        Ok(found.map_or(Value::Undefined, Value::natural))
    }

    /// The first section that has this name, or holds this file offset.
    fn section_index(&self, wanted: &Value<'_>) -> Option<u64> {
        let position = self.pe.mapped_sections().iter().position(|section| match wanted.integer() {
            Some(offset) => {
                (section.raw_offset..section.raw_offset + section.raw_size).contains(&offset.cast_unsigned())
            }
            None => wanted.bytes() == Some(&section.name),
        });
        position.map(|index| index as u64)
    }

    /// How many imports fit. Asked about one function of one library, the answer is only whether it is there.
    fn count_imports(
        &self,
        reader: &Reader<'_>,
        flags: i64,
        wanted: &[Value<'_>],
        budget: &Budget,
    ) -> Result<u64> {
        let mut count = 0;
        for table in [STANDARD, DELAYED].into_iter().filter(|table| flags & table != 0) {
            count += imported(self.imports(reader, table == DELAYED), wanted, budget)?.count() as u64;
        }
        Ok(if matches!(wanted, [Value::Bytes(_), _]) { count.min(1) } else { count })
    }

    fn export_index(&self, reader: &Reader<'_>, wanted: &Value<'_>, budget: &Budget) -> Result<Option<u64>> {
        let functions = self.exports(reader).map_or(&[][..], |exports| &exports.functions);
        budget.spend_steps(functions.len() as u64)?;
        let position =
            functions.iter().position(|export| fits(wanted, export.name.as_deref(), Some(export.ordinal)));
        Ok(position.map(|index| index as u64))
    }
}

/// The functions that fit `wanted`, which is a library and perhaps a function.
fn imported<'l>(
    libraries: &'l [Library],
    wanted: &'l [Value<'_>],
    budget: &Budget,
) -> Result<impl Iterator<Item = &'l Function>> {
    budget.spend_steps(libraries.iter().map(|library| 1 + library.functions.len() as u64 / 4).sum())?;
    let fitting = libraries
        .iter()
        .filter(|library| wanted.first().is_some_and(|name| fits(name, Some(&library.name), None)));
    Ok(fitting.flat_map(|library| &library.functions).filter(|function| {
        wanted.get(1).is_none_or(|wanted| fits(wanted, Some(&function.name), function.ordinal.map(u64::from)))
    }))
}

/// Whether something with this name and ordinal fits a name in any case, a regex, or an ordinal.
fn fits(wanted: &Value<'_>, name: Option<&[u8]>, ordinal: Option<u64>) -> bool {
    match (wanted, name) {
        (Value::Bytes(wanted), Some(name)) => wanted.eq_ignore_ascii_case(name),
        (Value::Regex(regex), Some(name)) => regex.compiled().is_some_and(|regex| regex.is_match(name)),
        (Value::Integer(wanted), _) => ordinal == Some(wanted.cast_unsigned()),
        _ => false,
    }
}

/// Calls a function that belongs to a structure: a signature's `valid_on`, or the Rich header's counts.
pub fn call_method(
    owner: &Data,
    name: &str,
    arguments: &[Value<'_>],
    budget: &Budget,
) -> Result<Value<'static>> {
    if name == "valid_on" {
        let period = owner.member("not_before").integer().zip(owner.member("not_after").integer());
        let time = arguments.first().and_then(Value::integer);
        return Ok(period
            .zip(time)
            .map_or(Value::Undefined, |((first, last), time)| (first..=last).contains(&time).into()));
    }
    let (tools, keys) =
        (owner.member("tools").items(), [name, if name == "toolid" { "version" } else { "toolid" }]);
    budget.spend_steps(tools.len() as u64)?;
    let fitting = tools.iter().filter(|tool| {
        keys.iter().zip(arguments).all(|(key, wanted)| tool.member(key).integer() == wanted.integer())
    });
    Ok(Value::Integer(fitting.filter_map(|tool| tool.member("times").integer()).sum()))
}
