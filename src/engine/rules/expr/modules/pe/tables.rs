//! The fields of the imports, the exports and the resources.

use crate::engine::rules::expr::modules::data::{Data, array, structure};
use crate::formats::executable::Reader;
use crate::formats::executable::pe::exports::{Export, Exports};
use crate::formats::executable::pe::imports::{Function, Library};
use crate::formats::executable::pe::resources::{self, Id, Resource};
use crate::formats::executable::pe::{Directory, Pe, version};
use crate::object::fields::le;

/// How many strings of version information are kept. YARA-X stops there too.
const MAX_VERSION_STRINGS: usize = 16_384;

pub fn imports(ordinary: &[Library], delayed: &[Library]) -> Data {
    let total =
        |libraries: &[Library]| libraries.iter().map(|library| library.functions.len()).sum::<usize>();
    structure! {
        "number_of_imports" => ordinary.len(),
        "number_of_imported_functions" => total(ordinary),
        "import_details" => array(ordinary.iter().map(library)),
        "number_of_delayed_imports" => delayed.len(),
        "number_of_delayed_imported_functions" => total(delayed),
        "delayed_import_details" => array(delayed.iter().map(library)),
    }
}

fn library(library: &Library) -> Data {
    let function = |function: &Function| {
        structure! { "name" => function.name.as_slice(), "ordinal" => function.ordinal, "rva" => function.address }
    };
    structure! {
        "library_name" => library.name.as_slice(),
        "number_of_functions" => library.functions.len(),
        "functions" => array(library.functions.iter().map(function)),
    }
}

pub fn exports(exports: Option<&Exports>) -> Data {
    let functions = exports.map_or(&[][..], |exports| &exports.functions);
    let function = |export: &Export| {
        structure! {
            "name" => export.name.as_deref(),
            "ordinal" => export.ordinal,
            "rva" => export.address,
            "offset" => export.offset,
            "forward_name" => export.forward.as_deref(),
        }
    };
    structure! {
        "number_of_exports" => functions.len(),
        "export_details" => array(functions.iter().map(function)),
        "dll_name" => exports.and_then(|exports| exports.library.as_deref()),
        "export_timestamp" => exports.map(|exports| exports.timestamp),
    }
}

pub fn resources(pe: &Pe, reader: &Reader<'_>, resources: &[Resource]) -> Data {
    let root = pe.directory(Directory::Resources).filter(|_| !resources.is_empty());
    let root = root.and_then(|(offset, _)| reader.array::<12>(offset));
    let resource = |resource: &Resource| {
        let [kind, name, language] = resource.path;
        structure! {
            "length" => resource.size,
            "rva" => resource.address,
            "offset" => pe.offset_of(resource.address),
            "type" => kind.number(),
            "id" => name.number(),
            "language" => language.number(),
            "type_string" => kind.text(reader),
            "name_string" => name.text(reader),
            "language_string" => language.text(reader),
        }
    };
    structure! {
        "number_of_resources" => resources.len(),
        "resources" => array(resources.iter().map(resource)),
        "resource_timestamp" => root.map(|root| le(&root, 4, 4)),
        "resource_version" => root.map(|root| structure! { "major" => le(&root, 8, 2), "minor" => le(&root, 10, 2) }),
    }
}

pub fn version_info(pe: &Pe, reader: &Reader<'_>, resources: &[Resource]) -> Data {
    let wanted = resources.iter().filter(|resource| resource.path[0] == Id::Number(resources::VERSION));
    let mut seen = rustc_hash::FxHashSet::default();
    let offsets =
        wanted.filter_map(|resource| pe.offset_of(resource.address)).filter(|&offset| seen.insert(offset));
    let strings = offsets.take(version::MAX_RESOURCES).flat_map(|offset| version::strings(reader, offset));
    let pairs: Vec<_> = strings.take(MAX_VERSION_STRINGS).map(|string| (string.key, string.value)).collect();
    structure! {
        "number_of_version_infos" => pairs.len(),
        "version_info" => Data::dictionary(pairs.iter().map(|(key, value)| (key.as_str().into(), value.as_str().into()))),
        "version_info_list" => array(pairs.into_iter().map(|(key, value)| structure! { "key" => key, "value" => value })),
    }
}
