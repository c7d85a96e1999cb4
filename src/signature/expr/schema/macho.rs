//! The `macho` module.

use super::shape::Members;
use super::shape::Shape::{self, Array, Bytes, Function, Integer, Structure};

pub const MACHO: Shape = Structure(&[
    PROGRAM,
    &[
        ("fat_magic nfat_arch", Integer),
        ("fat_arch", Array(&Structure(&[&[("cputype cpusubtype offset size align reserved", Integer)]]))),
        ("file", Array(&Structure(&[PROGRAM]))),
        ("file_index_for_arch entry_point_for_arch", Function("i|ii", &Integer)),
        ("has_entitlement has_dylib has_rpath has_import has_export", Function("s", &Integer)),
        ("dylib_hash entitlement_hash export_hash import_hash symhash", Function("", &Bytes)),
    ],
]);

const PROGRAM: Members = &[
    ("magic cputype cpusubtype filetype ncmds sizeofcmds flags reserved", Integer),
    ("number_of_segments entry_point stack_size", Integer),
    ("dynamic_linker source_version uuid", Bytes),
    ("rpaths entitlements exports imports linker_options", Array(&Bytes)),
    ("segments", Array(&SEGMENT)),
    (
        "dylibs",
        Array(&Structure(&[&[
            ("name compatibility_version current_version", Bytes),
            ("timestamp", Integer),
        ]])),
    ),
    ("certificates", Array(&Structure(&[&[("issuer subject", Bytes), ("is_self_signed", Integer)]]))),
    ("code_signature_data", Structure(&[&[("dataoff datasize", Integer)]])),
    ("min_version", Structure(&[&[("device", Integer), ("version sdk", Bytes)]])),
    ("build_version", BUILD_VERSION),
    ("symtab", SYMBOL_TABLE),
    ("dysymtab", DYNAMIC_SYMBOL_TABLE),
    ("dyld_info", DYLD_INFO),
];

const SEGMENT: Shape = Structure(&[&[
    ("segname", Bytes),
    ("vmaddr vmsize fileoff filesize fsize maxprot initprot nsects flags", Integer),
    ("sections", Array(&SECTION)),
]]);

const SECTION: Shape = Structure(&[&[
    ("segname sectname", Bytes),
    ("addr size offset align reloff nreloc flags reserved1 reserved2 reserved3", Integer),
]]);

const BUILD_VERSION: Shape = Structure(&[&[
    ("platform ntools", Integer),
    ("minos sdk", Bytes),
    ("tools", Array(&Structure(&[&[("tool", Integer), ("version", Bytes)]]))),
]]);

const SYMBOL_TABLE: Shape = Structure(&[&[
    ("symoff nsyms stroff strsize", Integer),
    ("entries", Array(&Bytes)),
    ("nlists", Array(&Structure(&[&[("n_strx n_type n_sect n_desc n_value", Integer)]]))),
]]);

const DYNAMIC_SYMBOL_TABLE: Shape = Structure(&[&[
    ("ilocalsym nlocalsym iextdefsym nextdefsym iundefsym nundefsym tocoff ntoc modtaboff nmodtab", Integer),
    ("extrefsymoff nextrefsyms indirectsymoff nindirectsyms extreloff nextrel locreloff nlocrel", Integer),
]]);

const DYLD_INFO: Shape = Structure(&[&[
    ("rebase_off rebase_size bind_off bind_size weak_bind_off weak_bind_size", Integer),
    ("lazy_bind_off lazy_bind_size export_off export_size", Integer),
]]);
