//! Where things are in an executable.

/// The parts of a PE, ELF or Mach-O file that signatures refer to, as file offsets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    /// Where execution starts.
    pub entry_point: Option<u64>,
    /// The sections, in header order.
    pub sections: Vec<Section>,
    /// Where each key of a PE version-information resource starts.
    pub version_info: Vec<u64>,
}

/// One section's bytes in the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Section {
    /// Its first byte.
    pub offset: u64,
    /// Its length.
    pub size: u64,
}
