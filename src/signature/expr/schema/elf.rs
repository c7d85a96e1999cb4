//! The `elf` module.

use super::shape::Shape::{self, Array, Bytes, Function, Integer, Structure};

pub const ELF: Shape = Structure(&[&[
    ("type machine osabi entry_point sh_offset sh_entry_size ph_offset ph_entry_size", Integer),
    ("number_of_sections number_of_segments symtab_entries dynsym_entries dynamic_section_entries", Integer),
    ("sections", Array(&Structure(&[&[("name", Bytes), ("type flags address size offset", Integer)]]))),
    ("segments", Array(&SEGMENT)),
    (
        "symtab dynsym",
        Array(&Structure(&[&[("name", Bytes), ("value size type bind shndx visibility", Integer)]])),
    ),
    ("dynamic", Array(&Structure(&[&[("type val", Integer)]]))),
    ("import_md5 telfhash", Function("", &Bytes)),
]]);

const SEGMENT: Shape = Structure(&[&[(
    "type flags offset virtual_address physical_address file_size memory_size alignment",
    Integer,
)]]);
