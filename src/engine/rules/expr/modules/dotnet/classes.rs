//! The classes that an assembly defines, with their methods.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::metadata::{Metadata, take_number};
use super::tables::{GENERIC_PARAM, INTERFACE_IMPL, METHOD_DEF, PARAM, Row, TYPE_DEF};
use super::types::{Generics, Types, take_count};
use crate::engine::rules::expr::modules::data::{Data, array, structure};
use crate::formats::executable::Reader;

/// The visibilities, by the lowest three bits of the flags.
const OF_CLASSES: [&str; 8] = [
    "internal",
    "public",
    "public",
    "private",
    "protected",
    "internal",
    "private protected",
    "protected internal",
];
const OF_METHODS: [&str; 8] = [
    "private",
    "private",
    "private protected",
    "internal",
    "protected",
    "protected internal",
    "public",
    "private",
];
const HAS_GENERIC_PARAMETERS: u8 = 0x10;
/// What the fields of a class or a method take, besides their names.
const DEFINITION_BYTES: u64 = 512;

/// A table and a position in it.
type Target = (usize, usize);

struct Classes<'m> {
    types: Types<'m>,
    /// The names of the generic parameters of each class and method.
    generics: FxHashMap<Target, Vec<&'m str>>,
    /// The interfaces of each class.
    interfaces: FxHashMap<usize, Vec<Target>>,
}

pub fn fields(metadata: &Metadata, reader: &Reader<'_>) -> Data {
    let (tables, types) = (&metadata.tables, Types::new(metadata, reader));
    let (mut generics, mut interfaces) =
        (FxHashMap::<_, Vec<_>>::default(), FxHashMap::<_, Vec<_>>::default());
    for row in tables.rows(GENERIC_PARAM) {
        if let Some((owner, name)) =
            row.target(2).zip(metadata.text(row.number(3)).and_then(|name| types.paid(name)))
        {
            generics.entry(owner).or_default().push(name);
        }
    }
    tables
        .rows(INTERFACE_IMPL)
        .for_each(|row| interfaces.entry(row.position(0)).or_default().extend(row.target(1)));
    let classes = Classes { types, generics, interfaces };
    // A class's methods run up to those of the next class. None is given to two classes.
    let (mut all, mut unclaimed) = (Vec::new(), 0);
    for (position, row) in tables.rows(TYPE_DEF).enumerate().take_while(|_| reader.spend(DEFINITION_BYTES)) {
        let next =
            tables.row(TYPE_DEF, position + 1).map_or(tables.count(METHOD_DEF), |next| next.position(5));
        let is_sound = row.position(5) >= unclaimed && next <= tables.count(METHOD_DEF);
        let methods = if is_sound { row.position(5)..next } else { 0..0 };
        unclaimed = unclaimed.max(methods.end);
        if metadata.text(row.number(1)).is_some_and(|name| !matches!(name, "" | "<Module>")) {
            all.push(classes.class(position, row, methods));
        }
    }
    structure! { "number_of_classes" => all.len(), "classes" => all }
}

impl Classes<'_> {
    fn generics_of(&self, owner: Target) -> &[&str] {
        self.generics.get(&owner).map_or(&[], Vec::as_slice)
    }

    fn class(&self, position: usize, row: Row<'_>, methods: Range<usize>) -> Data {
        let (flags, own) = (row.number(0), self.generics_of((TYPE_DEF, position)));
        let name_of = |target| self.types.name(target, Generics(own, &[]), 0);
        let interfaces = self.interfaces.get(&position).into_iter().flatten().copied();
        let bases = array(row.target(3).into_iter().chain(interfaces).filter_map(name_of));
        let methods = array(methods.filter_map(|method| self.method(method, own)));
        let full_name = name_of((TYPE_DEF, position));
        let parts = full_name.as_deref().and_then(|name| name.rsplit_once('.'));
        structure! {
            "fullname" => full_name.as_deref(),
            "name" => parts.map(|(_, name)| name).or(full_name.as_deref()),
            "namespace" => parts.map(|(namespace, _)| namespace),
            "visibility" => OF_CLASSES[flags as usize & 7],
            "type" => if flags & 0x20 != 0 { "interface" } else { "class" },
            "abstract" => flags & 0x80 != 0,
            "sealed" => flags & 0x100 != 0,
            "number_of_base_types" => bases.len(),
            "base_types" => bases,
            "number_of_generic_parameters" => own.len(),
            "generic_parameters" => array(own.iter().copied()),
            "number_of_methods" => methods.len(),
            "methods" => methods,
        }
    }

    /// A method, unless its signature cannot be read.
    fn method(&self, position: usize, of_class: &[&str]) -> Option<Data> {
        let (types, metadata) = (&self.types, self.types.metadata);
        let row =
            metadata.tables.row(METHOD_DEF, position).filter(|_| types.reader.spend(DEFINITION_BYTES))?;
        let (flags, name) = (row.number(2), types.paid(metadata.text(row.number(3))?)?);
        let (own, mut signature) = (self.generics_of((METHOD_DEF, position)), metadata.blob(row.number(4))?);
        if signature.split_off_first()? & HAS_GENERIC_PARAMETERS != 0 {
            take_number(&mut signature)?;
        }
        let count = take_count(&mut signature)? as usize;
        let mut next_type = || types.take_type(&mut signature, Generics(of_class, own), 0);
        let returned = next_type()?;
        let parameter = |index: usize| {
            let name = metadata
                .tables
                .row(PARAM, row.position(5) + index)
                .and_then(|row| metadata.text(row.number(2)));
            let name = types.paid(name.map_or_else(|| format!("P_{index}"), str::to_owned))?;
            Some(structure! { "name" => name, "type" => next_type()? })
        };
        Some(structure! {
            "name" => name,
            "visibility" => OF_METHODS[flags as usize & 7],
            "static" => flags & 0x10 != 0,
            "final" => flags & 0x20 != 0,
            "virtual" => flags & 0x40 != 0,
            "abstract" => flags & 0x400 != 0,
            "return_type" => Some(returned).filter(|_| !matches!(name, ".ctor" | ".cctor")),
            "number_of_generic_parameters" => own.len(),
            "generic_parameters" => array(own.iter().copied()),
            "number_of_parameters" => count,
            "parameters" => (0..count).map(parameter).collect::<Option<Vec<_>>>()?,
        })
    }
}
