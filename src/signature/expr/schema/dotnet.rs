//! The `dotnet` module.

use super::shape::Members;
use super::shape::Shape::{self, Array, Bytes, Integer, Structure};

pub const DOTNET: Shape = Structure(&[&[
    ("is_dotnet number_of_streams number_of_guids number_of_resources number_of_generic_parameters", Integer),
    ("number_of_classes number_of_assembly_refs number_of_modulerefs number_of_user_strings", Integer),
    ("number_of_constants number_of_field_offsets", Integer),
    ("module_name version typelib", Bytes),
    ("guids constants user_strings modulerefs", Array(&Bytes)),
    ("field_offsets", Array(&Integer)),
    ("streams", Array(&Structure(&[&[("name", Bytes), ("offset size", Integer)]]))),
    ("resources", Array(&Structure(&[&[("name", Bytes), ("offset length", Integer)]]))),
    ("assembly", Structure(&[&[("name culture", Bytes), ("version", VERSION)]])),
    ("assembly_refs", Array(&Structure(&[&[("name public_key_or_token", Bytes), ("version", VERSION)]]))),
    ("classes", Array(&CLASS)),
]]);

const VERSION: Shape = Structure(&[&[("major minor build_number revision_number", Integer)]]);

const DEFINITION: Members = &[
    ("name visibility", Bytes),
    ("abstract number_of_generic_parameters", Integer),
    ("generic_parameters", Array(&Bytes)),
];

const CLASS: Shape = Structure(&[
    DEFINITION,
    &[
        ("fullname namespace type", Bytes),
        ("sealed number_of_base_types number_of_methods", Integer),
        ("base_types", Array(&Bytes)),
        ("methods", Array(&METHOD)),
    ],
]);

const METHOD: Shape = Structure(&[
    DEFINITION,
    &[
        ("static virtual final number_of_parameters", Integer),
        ("return_type", Bytes),
        ("parameters", Array(&Structure(&[&[("name type", Bytes)]]))),
    ],
]);
