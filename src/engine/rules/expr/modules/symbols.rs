//! Looks up a PE file's imports and exports.
//!
//! boreal's own look-ups take only regexes of its making, and stop at the first of several entries
//! for one library.

use boreal::module::Value as Foreign;

use super::{Budget, Parsed, Result, Value};

/// `pe.IMPORT_STANDARD`
pub const STANDARD: i64 = 1;
/// `pe.IMPORT_DELAYED`
pub const DELAYED: i64 = 2;

/// `pe.imports`, in all its forms.
pub fn imports(parsed: &Parsed, arguments: &[Value<'_>], budget: &Budget) -> Result<Value<'static>> {
    let (tables, arguments) = match arguments {
        [Value::Integer(tables), rest @ ..] => (*tables, rest),
        all => (STANDARD, all),
    };
    let count = imported(parsed, tables, arguments, budget)?.len();
    Ok(if matches!(arguments, [Value::Bytes(_), _]) { (count > 0).into() } else { Value::natural(count) })
}

pub fn import_rva<'a>(
    parsed: &'a Parsed,
    tables: i64,
    arguments: &[Value<'_>],
    budget: &Budget,
) -> Result<Value<'a>> {
    let found = imported(parsed, tables, arguments, budget)?;
    Ok(found.first().and_then(|function| member(function, "rva")).map_or(Value::Undefined, Value::from))
}

/// The position of the first export that the argument selects.
pub fn export_index(parsed: &Parsed, arguments: &[Value<'_>], budget: &Budget) -> Result<Option<usize>> {
    let exports = items(parsed.field("export_details"));
    budget.spend_steps(exports.len() as u64)?;
    Ok(exports.iter().position(|export| arguments.iter().all(|wanted| selects(wanted, export, "name"))))
}

/// The functions that the arguments select: a library, and perhaps a function of it.
fn imported<'a>(
    parsed: &'a Parsed,
    tables: i64,
    arguments: &[Value<'_>],
    budget: &Budget,
) -> Result<Vec<&'a Foreign>> {
    let [library, function @ ..] = arguments else { return Ok(Vec::new()) };
    let mut found = Vec::new();
    for (flag, table) in [(STANDARD, "import_details"), (DELAYED, "delayed_import_details")] {
        for entry in items(parsed.field(table).filter(|_| tables & flag != 0)) {
            let functions =
                items(member(entry, "functions").filter(|_| selects(library, entry, "library_name")));
            budget.spend_steps(1 + functions.len() as u64)?;
            found.extend(
                functions.iter().filter(|each| function.iter().all(|wanted| selects(wanted, each, "name"))),
            );
        }
    }
    Ok(found)
}

/// Whether an entry has the ordinal, the name in either case, or a name that matches.
fn selects(wanted: &Value<'_>, entry: &Foreign, name: &str) -> bool {
    match (wanted, member(entry, if wanted.integer().is_some() { "ordinal" } else { name })) {
        (Value::Integer(wanted), Some(Foreign::Integer(ordinal))) => wanted == ordinal,
        (Value::Bytes(wanted), Some(Foreign::Bytes(name))) => wanted.eq_ignore_ascii_case(name),
        (Value::Regex(regex), Some(Foreign::Bytes(name))) => {
            regex.compiled().is_some_and(|regex| regex.is_match(name))
        }
        _ => false,
    }
}

fn member<'a>(entry: &'a Foreign, name: &str) -> Option<&'a Foreign> {
    if let Foreign::Object(members) = entry { members.get(name) } else { None }
}

fn items(array: Option<&Foreign>) -> &[Foreign] {
    if let Some(Foreign::Array(items)) = array { items } else { &[] }
}
