//! What a program carries besides its code.

use super::{Fault, Visitor};
use crate::object::{Kind, Source};

/// Whether [`unpack`] is to be given the object that starts with `head`. A stream for which this
/// holds is kept whole until it ends.
pub fn may_hold_content(_kind: Kind, _head: &[u8]) -> bool {
    false
}

/// Opens a PE or ELF file after its pass. `source` is all of it.
pub fn unpack(_kind: Kind, _source: &dyn Source, _visitor: &mut dyn Visitor) -> Result<(), Fault> {
    Ok(())
}
