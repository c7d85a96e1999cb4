//! The `pe` module.

use super::shape::Members;
use super::shape::Shape::{self, Array, Bytes, Dictionary, Function, Integer, Structure};

pub const PE: Shape = Structure(&[HEADERS, TABLES, FUNCTIONS]);

const HEADERS: Members = &[
    ("is_pe machine number_of_sections timestamp pointer_to_symbol_table number_of_symbols", Integer),
    ("size_of_optional_header characteristics opthdr_magic size_of_code size_of_initialized_data", Integer),
    ("size_of_uninitialized_data entry_point entry_point_raw base_of_code base_of_data image_base", Integer),
    ("section_alignment file_alignment win32_version_value size_of_image size_of_headers checksum", Integer),
    (
        "subsystem dll_characteristics size_of_stack_reserve size_of_stack_commit size_of_heap_reserve",
        Integer,
    ),
    ("size_of_heap_commit loader_flags number_of_rva_and_sizes", Integer),
    ("linker_version os_version image_version subsystem_version", VERSION),
    ("data_directories", Array(&Structure(&[&[("virtual_address size", Integer)]]))),
    ("sections", Array(&SECTION)),
    ("overlay", Structure(&[&[("offset size", Integer)]])),
    ("rich_signature", RICH_SIGNATURE),
];

const TABLES: Members = &[
    ("number_of_imports number_of_imported_functions", Integer),
    ("number_of_delayed_imports number_of_delayed_imported_functions", Integer),
    ("import_details delayed_import_details", Array(&LIBRARY)),
    ("number_of_exports export_timestamp", Integer),
    (
        "export_details",
        Array(&Structure(&[&[("name forward_name", Bytes), ("ordinal rva offset", Integer)]])),
    ),
    ("number_of_resources resource_timestamp number_of_version_infos", Integer),
    ("resource_version", VERSION),
    ("resources", Array(&RESOURCE)),
    ("version_info", Dictionary(&Bytes)),
    ("version_info_list", Array(&Structure(&[&[("key value", Bytes)]]))),
    ("dll_name pdb_path", Bytes),
    ("is_signed number_of_signatures", Integer),
    ("signatures", Array(&SIGNATURE)),
];

const FUNCTIONS: Members = &[
    ("is_dll is_32bit is_64bit calculate_checksum", Function("", &Integer)),
    ("rva_to_offset offset_to_rva locale language", Function("i", &Integer)),
    ("section_index", Function("s|i", &Integer)),
    ("imports", Function("s|ss|si|rr|is|iss|isi|irr", &Integer)),
    ("import_rva delayed_import_rva", Function("ss|si", &Integer)),
    ("exports exports_index", Function("s|i|r", &Integer)),
    ("imphash", Function("", &Bytes)),
];

const VERSION: Shape = Structure(&[&[("major minor", Integer)]]);

const SECTION: Shape = Structure(&[&[
    ("name full_name", Bytes),
    ("characteristics raw_data_size raw_data_offset virtual_address virtual_size", Integer),
    ("pointer_to_relocations pointer_to_line_numbers number_of_relocations number_of_line_numbers", Integer),
]]);

const RICH_SIGNATURE: Shape = Structure(&[&[
    ("offset length key", Integer),
    ("raw_data clear_data version_data", Bytes),
    ("tools", Array(&Structure(&[&[("toolid version times", Integer)]]))),
    ("toolid version", Function("i|ii", &Integer)),
]]);

const LIBRARY: Shape = Structure(&[&[
    ("library_name", Bytes),
    ("number_of_functions", Integer),
    ("functions", Array(&Structure(&[&[("name", Bytes), ("ordinal rva", Integer)]]))),
]]);

const RESOURCE: Shape = Structure(&[&[
    ("length rva offset type id language", Integer),
    ("type_string name_string language_string", Bytes),
]]);

const CERTIFICATE: Members = &[
    ("subject issuer thumbprint algorithm algorithm_oid serial", Bytes),
    ("version not_before not_after", Integer),
];

const SIGNER: Members = &[
    ("digest digest_alg", Bytes),
    ("length_of_chain", Integer),
    ("chain", Array(&Structure(&[CERTIFICATE]))),
];

const SIGNATURE: Shape = Structure(&[
    CERTIFICATE,
    &[
        ("verified number_of_certificates number_of_countersignatures", Integer),
        ("digest_alg digest file_digest", Bytes),
        ("signer_info", Structure(&[SIGNER, &[("program_name more_info", Bytes)]])),
        ("certificates", Array(&Structure(&[CERTIFICATE]))),
        ("countersignatures", Array(&Structure(&[SIGNER, &[("verified sign_time", Integer)]]))),
        ("valid_on", Function("i", &Integer)),
    ],
]);
