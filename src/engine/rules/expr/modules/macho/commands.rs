//! The fields of a program's header and load commands.

use crate::engine::rules::expr::modules::data::{Data, array, structure};
use crate::formats::executable::macho::{MachO, Section, Segment, UNIX_THREAD};
use crate::object::fields::until_nul;

const DYNAMIC_SYMBOL_TABLE: &[u64] = &[0xb];
const LIBRARIES: &[u64] = &[0xc, 0xd, 0x20, 0x8000_0018, 0x8000_001f, 0x8000_0023];
const DYNAMIC_LINKER: &[u64] = &[0xe, 0xf, 0x27];
const UUID: &[u64] = &[0x1b];
const RUN_PATH: &[u64] = &[0x8000_001c];
pub const CODE_SIGNATURE: &[u64] = &[0x1d];
pub const DYLD_INFO: &[u64] = &[0x22, 0x8000_0022];
const MIN_VERSION: &[u64] = &[0x24, 0x25, 0x2f, 0x30];
const SOURCE_VERSION: &[u64] = &[0x2a];
const LINKER_OPTION: &[u64] = &[0x2d];
const BUILD_VERSION: &[u64] = &[0x32];

const DYLD_INFO_FIELDS: &[&str] = &[
    "rebase_off",
    "rebase_size",
    "bind_off",
    "bind_size",
    "weak_bind_off",
    "weak_bind_size",
    "lazy_bind_off",
    "lazy_bind_size",
    "export_off",
    "export_size",
];
/// The names that YARA-X gives the command's numbers. It leaves out `iundefsym` and `nundefsym`, so from
/// `tocoff` on each name has the number that Apple's header puts two places earlier.
const DYNAMIC_SYMBOL_FIELDS: &[&str] = &[
    "ilocalsym",
    "nlocalsym",
    "iextdefsym",
    "nextdefsym",
    "tocoff",
    "ntoc",
    "modtaboff",
    "nmodtab",
    "extrefsymoff",
    "nextrefsyms",
    "indirectsymoff",
    "nindirectsyms",
    "extreloff",
    "nextrel",
    "locreloff",
    "nlocrel",
];

/// The first `N` numbers of the last command of these kinds.
pub fn numbers<const N: usize>(program: &MachO, kinds: &[u64]) -> Option<[u64; N]> {
    let body = program.bodies(kinds, 4 * N).last()?;
    Some(std::array::from_fn(|index| (program.number)(body, 4 * index as u64, 4)))
}

pub fn fields(program: &MachO) -> Data {
    let mut segments = program.segments();
    segments.retain(|segment| segment.sections.len() as u64 == segment.section_count);
    let texts = |kinds| program.bodies(kinds, 4).map(|body| until_nul(&body[4..]));
    let options = program
        .bodies(LINKER_OPTION, 4)
        .flat_map(|body| body[4..].split(|&byte| byte == 0).take((program.number)(body, 0, 4) as usize));
    structure! {
        "magic" => program.magic(),
        "cputype" => program.header_field(1),
        "cpusubtype" => program.header_field(2),
        "filetype" => program.header_field(3),
        "ncmds" => program.header_field(4),
        "sizeofcmds" => program.header_field(5),
        "flags" => program.header_field(6),
        "reserved" => program.header_field(7),
        "entry_point" => entry_point(program, &segments),
        "stack_size" => program.main().map(|(_, size)| size),
        "number_of_segments" => segments.len(),
        "segments" => array(segments.iter().map(segment)),
        "dylibs" => array(program.bodies(LIBRARIES, 16).map(|body| library(program, body))),
        "dynamic_linker" => texts(DYNAMIC_LINKER).last(),
        "rpaths" => array(texts(RUN_PATH)),
        "linker_options" => array(options),
        "uuid" => program.bodies(UUID, 16).last().map(uuid),
        "source_version" => program.bodies(SOURCE_VERSION, 8).last().map(|body| source_version((program.number)(body, 0, 8))),
        "build_version" => program.bodies(BUILD_VERSION, 16).last().map(|body| build_version(program, body)),
        "min_version" => min_version(program),
        "code_signature_data" => named::<2>(program, CODE_SIGNATURE, &["dataoff", "datasize"]),
        "dyld_info" => named::<10>(program, DYLD_INFO, DYLD_INFO_FIELDS),
        "dysymtab" => named::<16>(program, DYNAMIC_SYMBOL_TABLE, DYNAMIC_SYMBOL_FIELDS),
    }
}

fn named<const N: usize>(program: &MachO, kinds: &[u64], names: &'static [&'static str]) -> Option<Data> {
    Some(Data::Structure(names, Box::new(numbers::<N>(program, kinds)?.map(Data::from))))
}

fn entry_point(program: &MachO, segments: &[Segment]) -> Option<u64> {
    let Some(address) = program.thread_start(&[UNIX_THREAD]) else {
        return program.main().map(|(offset, _)| offset);
    };
    segments.iter().find_map(|segment| {
        address
            .checked_sub(segment.address)
            .filter(|&into| into < segment.memory_size)?
            .checked_add(segment.offset)
    })
}

fn segment(segment: &Segment) -> Data {
    structure! {
        "segname" => segment.name.as_slice(),
        "vmaddr" => segment.address,
        "vmsize" => segment.memory_size,
        "fileoff" => segment.offset,
        "filesize" => segment.file_size,
        "fsize" => segment.file_size,
        "maxprot" => segment.max_protection,
        "initprot" => segment.protection,
        "nsects" => segment.section_count,
        "flags" => segment.flags,
        "sections" => array(segment.sections.iter().map(section)),
    }
}

fn section(section: &Section) -> Data {
    structure! {
        "segname" => section.segment_name.as_slice(),
        "sectname" => section.name.as_slice(),
        "addr" => section.address,
        "size" => section.size,
        "offset" => section.offset,
        "align" => section.alignment,
        "reloff" => section.relocations_offset,
        "nreloc" => section.relocations,
        "flags" => section.flags,
        "reserved1" => section.reserved.first().copied(),
        "reserved2" => section.reserved.get(1).copied(),
        "reserved3" => section.reserved.get(2).copied(),
    }
}

fn library(program: &MachO, body: &[u8]) -> Data {
    structure! {
        "name" => until_nul(&body[16..]),
        "timestamp" => (program.number)(body, 4, 4),
        "current_version" => version((program.number)(body, 8, 4)),
        "compatibility_version" => version((program.number)(body, 12, 4)),
    }
}

fn build_version(program: &MachO, body: &[u8]) -> Option<Data> {
    let number = |bytes, index: u64| (program.number)(bytes, 4 * index, 4);
    let tools = body[16..].get(..8 * number(body, 3) as usize)?.chunks(8).map(|tool| {
        let packed = number(tool, 1);
        structure! { "tool" => number(tool, 0), "version" => format!("{}.{}", packed >> 16, packed >> 8 & 0xff) }
    });
    Some(structure! {
        "platform" => number(body, 0),
        "minos" => version(number(body, 1)),
        "sdk" => version(number(body, 2)),
        "ntools" => number(body, 3),
        "tools" => array(tools),
    })
}

fn min_version(program: &MachO) -> Option<Data> {
    let device = program.commands.iter().rfind(|command| MIN_VERSION.contains(&command.kind))?.kind;
    let [least, sdk] = numbers(program, &[device])?;
    Some(structure! { "device" => device, "version" => version(least), "sdk" => version(sdk) })
}

fn version(packed: u64) -> String {
    format!("{}.{}.{}", packed >> 16, packed >> 8 & 0xff, packed & 0xff)
}

/// YARA-X shows six of the ten bits of each later part.
fn source_version(packed: u64) -> String {
    let [second, third, fourth, fifth] = [30, 20, 10, 0].map(|shift| packed >> shift & 0x3f);
    format!("{}.{second}.{third}.{fourth}.{fifth}", packed >> 40)
}

fn uuid(body: &[u8]) -> String {
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex::encode_upper(&body[group])).join("-")
}
