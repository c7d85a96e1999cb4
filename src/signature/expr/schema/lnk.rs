//! The `lnk` module.

use super::shape::Shape::{self, Array, Bytes, Integer, Structure};

pub const LNK: Shape = Structure(&[&[
    (
        "is_lnk creation_time access_time write_time file_size file_attributes icon_index show_command",
        Integer,
    ),
    ("drive_type drive_serial_number overlay_size overlay_offset", Integer),
    ("name relative_path working_dir cmd_line_args icon_location", Bytes),
    ("volume_label local_base_path common_path_suffix", Bytes),
    ("tracker_data", TRACKER),
    ("target_id_list", Array(&SHELL_ITEM)),
]]);

const TRACKER: Shape = Structure(&[&[
    ("version", Integer),
    ("machine_id droid_volume_id droid_file_id droid_birth_volume_id droid_birth_file_id", Bytes),
]]);

const SHELL_ITEM: Shape = Structure(&[&[
    ("item_type", Integer),
    ("data cpl_file_path root_folder_id volume_name volume_id file_entry_name network_location", Bytes),
]]);
