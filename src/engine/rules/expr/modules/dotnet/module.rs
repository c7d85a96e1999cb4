//! The groups of the module's fields.

use std::cell::OnceCell;

use super::classes;
use super::metadata::{Metadata, Root, Stream, take_blob};
use super::tables::{self, Row};
use crate::engine::rules::expr::modules::data::{Data, array, structure};
use crate::formats::executable::Reader;
use crate::formats::executable::pe::Pe;

const MAX_GUIDS: usize = 16;
const STRING_CONSTANT: u64 = 0x0e;
/// What the fields of one row take, besides its names.
const ROW_BYTES: u64 = 256;

pub struct DotnetModule {
    pe: Pe,
    root: Root,
    metadata: OnceCell<Metadata>,
    groups: [OnceCell<Data>; 4],
}

impl DotnetModule {
    pub fn new(reader: &Reader<'_>) -> Option<Self> {
        let pe = Pe::read(reader)?;
        Some(Self {
            root: Root::read(&pe, reader)?,
            pe,
            metadata: OnceCell::new(),
            groups: Default::default(),
        })
    }

    /// The structure that has this field.
    pub fn group(&self, reader: &Reader<'_>, name: &str) -> &Data {
        let metadata = || self.metadata.get_or_init(|| Metadata::read(&self.root, reader));
        match name.trim_start_matches("number_of_") {
            "is_dotnet" | "version" | "streams" | "guids" => {
                self.groups[0].get_or_init(|| self.header(reader))
            }
            "user_strings" => self.groups[1].get_or_init(|| self.user_strings(reader)),
            "classes" => self.groups[2].get_or_init(|| classes::fields(metadata(), reader)),
            _ => self.groups[3].get_or_init(|| self.manifest(metadata(), reader)),
        }
    }

    fn header(&self, reader: &Reader<'_>) -> Data {
        let guids = self.root.stream(reader, &["#GUID"]);
        let guids =
            array(guids.as_chunks::<16>().0.iter().take(MAX_GUIDS).map(|guid| Data::guid(Some(guid))));
        let stream = |stream: &Stream| {
            structure! { "name" => stream.name.as_slice(), "offset" => stream.offset, "size" => stream.size }
        };
        structure! {
            "is_dotnet" => true,
            "version" => self.root.version.as_slice(),
            "number_of_streams" => self.root.streams.len(),
            "streams" => array(self.root.streams.iter().map(stream)),
            "number_of_guids" => guids.len(),
            "guids" => guids,
        }
    }

    fn user_strings(&self, reader: &Reader<'_>) -> Data {
        let heap = self.root.stream(reader, &["#US"]);
        let mut rest = heap.as_slice();
        // Each string is UTF-16 and then one byte of flags.
        let strings = std::iter::from_fn(|| take_blob(&mut rest)).filter(|blob| blob.len() >= 3);
        let strings =
            array(strings.take_while(|_| reader.spend(ROW_BYTES / 4)).map(|blob| &blob[..blob.len() - 1]));
        structure! { "number_of_user_strings" => strings.len(), "user_strings" => strings }
    }

    /// The fields that come from single tables.
    fn manifest(&self, metadata: &Metadata, reader: &Reader<'_>) -> Data {
        let heaps = Heaps { metadata, reader };
        let references = array(heaps.rows(tables::ASSEMBLY_REF).map(|row| {
            let key = heaps.blob(row, 2).filter(|key| !key.is_empty());
            structure! { "name" => heaps.text(row, 3), "public_key_or_token" => key, "version" => version(row.number(0)) }
        }));
        let assembly = metadata.tables.row(tables::ASSEMBLY, 0).map(|row| {
            let culture = heaps.text(row, 5).filter(|culture| !culture.is_empty());
            structure! { "name" => heaps.text(row, 4), "culture" => culture, "version" => version(row.number(1)) }
        });
        let modules = array(heaps.rows(tables::MODULE_REF).filter_map(|row| heaps.text(row, 0)));
        let constants = heaps.rows(tables::CONSTANT).filter(|row| row.number(0) == STRING_CONSTANT);
        let constants = array(constants.filter_map(|row| heaps.blob(row, 3)));
        let offsets = array(heaps.rows(tables::FIELD_RVA).filter_map(|row| self.pe.offset_of(row.number(0))));
        let resources = array(heaps.rows(tables::MANIFEST_RESOURCE).map(|row| self.resource(&heaps, row)));
        structure! {
            "module_name" => metadata.tables.row(tables::MODULE, 0).and_then(|row| heaps.text(row, 1)),
            "typelib" => type_library(metadata),
            "assembly" => assembly,
            "number_of_assembly_refs" => references.len(),
            "assembly_refs" => references,
            "number_of_modulerefs" => modules.len(),
            "modulerefs" => modules,
            "number_of_constants" => constants.len(),
            "constants" => constants,
            "number_of_field_offsets" => offsets.len(),
            "field_offsets" => offsets,
            "number_of_resources" => resources.len(),
            "resources" => resources,
        }
    }

    /// A resource that is in this file has a length before its bytes.
    fn resource(&self, heaps: &Heaps<'_, '_>, row: Row<'_>) -> Data {
        let place = self.root.resources.filter(|_| row.number(3) == 0).and_then(|(start, size)| {
            let (offset, end) = (start + row.number(0) + 4, heaps.reader.size().min(start + size));
            let length = heaps.reader.number(offset - 4, 4).filter(|_| offset <= end)?;
            Some((offset, Some(length).filter(|length| offset + length <= end)))
        });
        structure! {
            "name" => heaps.text(row, 2),
            "offset" => place.map(|(offset, _)| offset),
            "length" => place.and_then(|(_, length)| length),
        }
    }
}

/// Many rows can share one long name or blob, so what is taken from a heap counts against the reader's limit.
struct Heaps<'m, 'r> {
    metadata: &'m Metadata,
    reader: &'m Reader<'r>,
}

impl<'m> Heaps<'m, '_> {
    fn rows(&self, table: usize) -> impl Iterator<Item = Row<'m>> {
        self.metadata.tables.rows(table).take_while(|_| self.reader.spend(ROW_BYTES))
    }

    fn text(&self, row: Row<'_>, column: usize) -> Option<&'m str> {
        self.metadata.text(row.number(column)).filter(|text| self.reader.spend(text.len() as u64))
    }

    fn blob(&self, row: Row<'_>, column: usize) -> Option<&'m [u8]> {
        self.metadata.blob(row.number(column)).filter(|blob| self.reader.spend(blob.len() as u64))
    }
}

fn version(packed: u64) -> Data {
    let [major, minor, build, revision] = [0, 16, 32, 48].map(|shift| packed >> shift & 0xffff);
    structure! { "major" => major, "minor" => minor, "build_number" => build, "revision_number" => revision }
}

/// The argument of the assembly's `GuidAttribute`.
fn type_library(metadata: &Metadata) -> Option<&[u8]> {
    let follow = |row: Row<'_>, column, wanted| {
        let (table, position) = row.target(column).filter(|(table, _)| *table == wanted)?;
        metadata.tables.row(table, position)
    };
    let attribute = metadata.tables.rows(tables::CUSTOM_ATTRIBUTE).find(|&row| {
        let class = || follow(follow(row, 1, tables::MEMBER_REF)?, 0, tables::TYPE_REF);
        row.target(0).is_some_and(|(table, _)| table == tables::ASSEMBLY)
            && class().and_then(|class| metadata.text(class.number(1))) == Some("GuidAttribute")
    })?;
    let [_, _, length, text @ ..] = metadata.blob(attribute.number(2))? else { return None };
    text.get(..usize::from(*length))
}
