//! What the modules have read of one object.

use std::cell::OnceCell;

use super::data::{Data, UNDEFINED};
use super::dotnet::DotnetModule;
use super::elf::ElfModule;
use super::macho::MachOModule;
use super::pe::PeModule;
use crate::engine::rules::expr::budget::Budget;
use crate::engine::rules::expr::value::Value;
use crate::formats::executable::Reader;
use crate::formats::executable::pe::{Pe, imports};
use crate::object::{Source, Unexamined};
use crate::signature::expr::{Call, Field, Module};

type Result<T> = std::result::Result<T, Unexamined>;

/// Each module is none if the object is not in its format.
pub struct Modules<'a> {
    reader: Reader<'a>,
    pe: OnceCell<Option<Box<PeModule>>>,
    dotnet: OnceCell<Option<Box<DotnetModule>>>,
    elf: OnceCell<Option<Box<ElfModule>>>,
    macho: OnceCell<Option<Box<MachOModule>>>,
    lnk: OnceCell<Option<Data>>,
}

impl<'a> Modules<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        let (pe, dotnet, elf, macho, lnk) = Default::default();
        Self { reader: Reader::new(source), pe, dotnet, elf, macho, lnk }
    }

    /// The top-level field that `field` starts from.
    pub fn root(&self, field: &Field) -> Result<&Data> {
        let (reader, name) = (&self.reader, field.name.as_str());
        let group = match field.module {
            Module::Pe => self.pe().map(|pe| pe.group(reader, field)).transpose()?,
            Module::Dotnet => self.dotnet().map(|dotnet| dotnet.group(reader, name)),
            Module::Elf => self.elf().map(|elf| elf.group(reader, name)),
            Module::MachO => self.macho().map(|macho| macho.group(reader, field)),
            _ => self.lnk.get_or_init(|| self.parse(Module::Lnk, super::lnk::parse)).as_ref(),
        };
        reader.check()?;
        Ok(group.map_or(&UNDEFINED, |group| group.member(name)))
    }

    pub fn call(&self, call: &Call, arguments: &[Value<'_>], budget: &Budget) -> Result<Value<'_>> {
        let (reader, name) = (&self.reader, call.name.as_str());
        let result = match call.module {
            Module::Pe => self.pe().map(|pe| pe.call(reader, name, arguments, budget)).transpose()?,
            Module::Elf => self.elf().map(|elf| elf.group(reader, name).member(name).value()),
            _ => self.macho().map(|macho| macho.call(reader, name, arguments, budget)).transpose()?,
        };
        reader.check()?;
        Ok(result.unwrap_or(if call.defaults_to_zero() { Value::Integer(0) } else { Value::Undefined }))
    }

    /// The file offset at which a PE or ELF file starts to run.
    pub fn entry_point(&self) -> Result<Value<'_>> {
        let of = |module| self.root(&Field { module, name: "entry_point".to_owned(), steps: Vec::new() });
        Ok(of(Module::Pe)?.integer().or(of(Module::Elf)?.integer()).map_or(Value::Undefined, Value::Integer))
    }

    fn pe(&self) -> Option<&PeModule> {
        self.pe.get_or_init(|| self.parse(Module::Pe, PeModule::new).map(Box::new)).as_deref()
    }

    fn dotnet(&self) -> Option<&DotnetModule> {
        self.dotnet.get_or_init(|| self.parse(Module::Dotnet, DotnetModule::new).map(Box::new)).as_deref()
    }

    fn elf(&self) -> Option<&ElfModule> {
        self.elf.get_or_init(|| self.parse(Module::Elf, ElfModule::new).map(Box::new)).as_deref()
    }

    fn macho(&self) -> Option<&MachOModule> {
        self.macho.get_or_init(|| self.parse(Module::MachO, MachOModule::new).map(Box::new)).as_deref()
    }

    fn parse<T>(&self, module: Module, parse: fn(&Reader<'_>) -> Option<T>) -> Option<T> {
        let head = self.reader.bytes(0, 32);
        module.magics().iter().any(|magic| head.starts_with(magic)).then(|| parse(&self.reader))?
    }
}

/// A PE file's imports as the text that an import hash is taken of, if it has any.
pub fn import_list(source: &dyn Source) -> Result<Option<Vec<u8>>> {
    let reader = Reader::new(source);
    let text = Pe::read(&reader).map(|pe| imports::hashed_text(&imports::ordinary(&pe, &reader)));
    reader.check()?;
    Ok(text.filter(|text| !text.is_empty()))
}
