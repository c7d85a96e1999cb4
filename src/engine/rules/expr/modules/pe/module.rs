//! The groups of the module's fields, and what they and its functions share.

use std::cell::OnceCell;

use super::{headers, signatures, tables};
use crate::engine::rules::expr::modules::data::{Data, structure};
use crate::formats::executable::Reader;
use crate::formats::executable::authenticode::{self, Verifier};
use crate::formats::executable::pe::exports::Exports;
use crate::formats::executable::pe::imports::{self, Library};
use crate::formats::executable::pe::resources::{self, Resource};
use crate::formats::executable::pe::{Directory, Pe, checksum, debug};
use crate::object::Unexamined;
use crate::signature::expr::{Field, Step};

/// Fields that are read together.
#[derive(Clone, Copy)]
pub(super) enum Group {
    Headers,
    Rich,
    Imports,
    ImportHash,
    Exports,
    Resources,
    Version,
    Debug,
    Signatures,
    /// The signatures with the results of checking them, which takes a digest of the file.
    CheckedSignatures,
    IsSigned,
    Checksum,
}

pub struct PeModule {
    pub(super) pe: Pe,
    groups: [OnceCell<Result<Data, Unexamined>>; Group::Checksum as usize + 1],
    /// The ordinary imports and the delayed ones.
    imports: [OnceCell<Vec<Library>>; 2],
    exports: OnceCell<Option<Exports>>,
    resources: OnceCell<Vec<Resource>>,
    verifier: Verifier,
}

impl PeModule {
    pub fn new(reader: &Reader<'_>) -> Option<Self> {
        let (groups, imports, exports, resources, verifier) = Default::default();
        Some(Self { pe: Pe::read(reader)?, groups, imports, exports, resources, verifier })
    }

    /// The structure that has this field.
    pub fn group(&self, reader: &Reader<'_>, field: &Field) -> Result<&Data, Unexamined> {
        let needs_check =
            |step: &Step| matches!(step, Step::Member(name) if name == "verified" || name == "file_digest");
        let group = match field.name.as_str() {
            "signatures" if field.steps.iter().any(needs_check) => Group::CheckedSignatures,
            "signatures" | "number_of_signatures" => Group::Signatures,
            "is_signed" => Group::IsSigned,
            "rich_signature" => Group::Rich,
            "pdb_path" => Group::Debug,
            "version_info" | "version_info_list" | "number_of_version_infos" => Group::Version,
            "resources" | "number_of_resources" | "resource_timestamp" | "resource_version" => {
                Group::Resources
            }
            "export_details" | "number_of_exports" | "export_timestamp" | "dll_name" => Group::Exports,
            name if name.contains("import") => Group::Imports,
            _ => Group::Headers,
        };
        self.get(reader, group)
    }

    pub(super) fn get(&self, reader: &Reader<'_>, group: Group) -> Result<&Data, Unexamined> {
        self.groups[group as usize].get_or_init(|| self.read(reader, group)).as_ref().map_err(Clone::clone)
    }

    pub(super) fn imports(&self, reader: &Reader<'_>, delayed: bool) -> &[Library] {
        let read = if delayed { imports::delayed } else { imports::ordinary };
        self.imports[usize::from(delayed)].get_or_init(|| read(&self.pe, reader))
    }

    pub(super) fn exports(&self, reader: &Reader<'_>) -> Option<&Exports> {
        self.exports.get_or_init(|| Exports::read(&self.pe, reader)).as_ref()
    }

    pub(super) fn resources(&self, reader: &Reader<'_>) -> &[Resource] {
        let root = || self.pe.directory(Directory::Resources);
        self.resources
            .get_or_init(|| root().map(|(root, _)| resources::all(reader, root)).unwrap_or_default())
    }

    fn read(&self, reader: &Reader<'_>, group: Group) -> Result<Data, Unexamined> {
        let pe = &self.pe;
        Ok(match group {
            Group::Headers => headers::fields(pe, reader),
            Group::Rich => headers::rich_signature(pe, reader),
            Group::Imports => tables::imports(self.imports(reader, false), self.imports(reader, true)),
            Group::ImportHash => Data::md5(&imports::hashed_text(self.imports(reader, false))),
            Group::Exports => tables::exports(self.exports(reader)),
            Group::Resources => tables::resources(pe, reader, self.resources(reader)),
            Group::Version => tables::version_info(pe, reader, self.resources(reader)),
            Group::Debug => structure! { "pdb_path" => debug::pdb_path(pe, reader) },
            Group::Signatures => signatures::fields(pe, reader, None)?,
            Group::CheckedSignatures => signatures::fields(pe, reader, Some(&self.verifier))?,
            Group::IsSigned => structure! { "is_signed" => self.is_signed(reader)? },
            Group::Checksum => checksum::compute(pe, reader.source())?.into(),
        })
    }

    fn is_signed(&self, reader: &Reader<'_>) -> Result<bool, Unexamined> {
        for signature in authenticode::signatures(&authenticode::certificate_table(&self.pe, reader)) {
            if self.verifier.signature(&self.pe, reader.source(), &signature)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
