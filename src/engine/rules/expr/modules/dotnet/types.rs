//! The names of types, as C# would write them, from their rows and from signatures.

use rustc_hash::FxHashMap;

use super::metadata::{Metadata, take_number};
use super::tables::{self, NESTED_CLASS, TYPE_DEF, TYPE_DEF_OR_REF, TYPE_REF};
use crate::formats::executable::Reader;

/// How deep types may be inside each other.
const MAX_DEPTH: usize = 16;
/// A signature has fewer parameters, or type arguments, than this.
const MAX_PARAMETERS: u64 = 1000;
const MAX_DIMENSIONS: u64 = 50;

/// What the names of an assembly's types are made from.
pub struct Types<'m> {
    pub metadata: &'m Metadata,
    pub reader: &'m Reader<'m>,
    /// For each nested class, the one around it.
    enclosing: FxHashMap<usize, usize>,
}

/// The names of the generic parameters of a class and of a method.
#[derive(Clone, Copy)]
pub struct Generics<'g>(pub &'g [&'g str], pub &'g [&'g str]);

impl<'m> Types<'m> {
    pub fn new(metadata: &'m Metadata, reader: &'m Reader<'m>) -> Self {
        let mut enclosing = FxHashMap::default();
        for row in metadata.tables.rows(NESTED_CLASS).filter(|row| row.position(0) != row.position(1)) {
            enclosing.entry(row.position(0)).or_insert(row.position(1));
        }
        Self { metadata, reader, enclosing }
    }

    /// Text, once it has been counted against the reader's limit. Types can refer to each other in ways that
    /// multiply their names.
    pub fn paid<T: AsRef<str>>(&self, text: T) -> Option<T> {
        self.reader.spend(32 + text.as_ref().len() as u64).then_some(text)
    }

    /// The full name of the type in this table and position.
    pub fn name(
        &self,
        (table, position): (usize, usize),
        generics: Generics<'_>,
        depth: usize,
    ) -> Option<String> {
        let row = self.metadata.tables.row(table, position).filter(|_| depth <= MAX_DEPTH)?;
        if table != TYPE_DEF && table != TYPE_REF {
            return self.take_type(&mut self.metadata.blob(row.number(0))?, generics, depth);
        }
        // A generic type's name ends in a backtick and the number of its parameters.
        let name = self.metadata.text(row.number(1))?;
        let name = name.rsplit_once('`').map_or(name, |(stem, _)| stem);
        let namespace =
            self.metadata.text(row.number(2)).filter(|space| table == TYPE_REF || !space.is_empty());
        let is_nested = table == TYPE_DEF && row.number(0) & 7 >= 2;
        let outer = match self.enclosing.get(&position).filter(|_| is_nested) {
            Some(&outer) => Some(self.name((TYPE_DEF, outer), generics, depth + 1)?),
            None => None,
        };
        self.paid(
            [outer.as_deref(), namespace, Some(name)].into_iter().flatten().collect::<Vec<_>>().join("."),
        )
    }

    /// Takes a type from the front of a signature.
    pub fn take_type(&self, rest: &mut &[u8], generics: Generics<'_>, depth: usize) -> Option<String> {
        let kind = *rest.split_off_first().filter(|_| depth < MAX_DEPTH)?;
        let inner = |rest: &mut &[u8]| self.take_type(rest, generics, depth + 1);
        let list = |rest: &mut &[u8], count: u64| (0..count).map(|_| inner(rest)).collect::<Option<Vec<_>>>();
        self.paid(match kind {
            0x0f => format!("Ptr<{}>", inner(rest)?),
            0x10 => format!("ref {}", inner(rest)?),
            0x11 | 0x12 => {
                self.name(tables::decode(TYPE_DEF_OR_REF, take_number(rest)?.0)?, generics, depth + 1)?
            }
            0x13 => (*generics.0.get(take_number(rest)?.0 as usize)?).to_owned(),
            0x1e => (*generics.1.get(take_number(rest)?.0 as usize)?).to_owned(),
            0x14 => format!("{}[{}]", inner(rest)?, take_dimensions(rest)?),
            0x1d => format!("{}[]", inner(rest)?),
            0x15 => format!(
                "{}<{}>",
                inner(rest)?,
                take_count(rest).and_then(|count| list(rest, count))?.join(",")
            ),
            0x1b => {
                rest.split_off_first()?;
                let count = take_count(rest)?;
                format!("FnPtr<{}({})>", inner(rest)?, list(rest, count)?.join(", "))
            }
            // A modifier is not shown.
            0x1f | 0x20 => take_number(rest).and_then(|_| inner(rest))?,
            _ => primitive(kind)?.to_owned(),
        })
    }
}

/// Takes a count of parameters from the front of a signature.
pub fn take_count(rest: &mut &[u8]) -> Option<u64> {
    take_number(rest).map(|(count, _)| count).filter(|&count| count < MAX_PARAMETERS)
}

fn primitive(kind: u8) -> Option<&'static str> {
    const FIRST: [&str; 14] = [
        "void", "bool", "char", "sbyte", "byte", "short", "ushort", "int", "uint", "long", "ulong", "float",
        "double", "string",
    ];
    match kind {
        0x16 => Some("TypedReference"),
        0x18 => Some("IntPtr"),
        0x19 => Some("UintPtr"),
        0x1c => Some("object"),
        _ => FIRST.get(usize::from(kind.checked_sub(1)?)).copied(),
    }
}

/// Takes the shape of an array: its rank, some sizes and some lower bounds.
fn take_dimensions(rest: &mut &[u8]) -> Option<String> {
    let count = |rest: &mut &[u8]| take_count(rest).filter(|&count| count <= MAX_DIMENSIONS);
    let numbers = |rest: &mut &[u8]| (0..count(rest)?).map(|_| take_number(rest)).collect::<Option<Vec<_>>>();
    let (rank, sizes, bounds) = (count(rest)?, numbers(rest)?, numbers(rest)?);
    let dimension = |index: usize| {
        // A signed number has its sign in the lowest bit.
        let lower = bounds
            .get(index)
            .map(|&(number, bits)| (number >> 1) as i64 - ((number as i64 & 1) << (bits - 1)));
        match (lower, sizes.get(index).map(|&(size, _)| size as i64)) {
            (None | Some(0), Some(size)) => size.to_string(),
            (Some(lower), Some(size @ 1..)) => format!("{lower}...{}", lower + size - 1),
            (Some(lower), None) => format!("{lower}..."),
            _ => String::new(),
        }
    };
    Some((0..rank as usize).map(dimension).collect::<Vec<_>>().join(","))
}
