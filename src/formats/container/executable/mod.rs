//! What a program carries besides its code: its own packed self, an installer's files, a script.
//!
//! An ordinary program costs its headers, a look at its entry point and a search of its overlay,
//! the bytes that follow its sections.

pub(super) mod autoit;
mod bits;
mod code;
pub(super) mod installshield;
pub(super) mod nsis;
mod overlay;
mod packers;
pub(super) mod pyinstaller;
#[cfg(test)]
mod samples;
mod upx;

use super::{Fault, Visitor};
use crate::formats::executable::Reader;
use crate::formats::executable::elf::Elf;
use crate::formats::executable::pe::Pe;
use crate::object::{Kind, Source};

/// Whether [`unpack`] is to be given the object that starts with `head`. A stream for which this
/// holds is kept whole until it ends.
pub fn may_hold_content(kind: Kind, head: &[u8]) -> bool {
    match kind {
        // Nothing at its start says whether it has an overlay.
        Kind::Pe => true,
        Kind::Elf => {
            let reader = Reader::new(&head);
            Elf::read(&reader).is_some_and(|elf| {
                let segments = elf.segments(&reader);
                let is_table_cut = (segments.len() as u64) < elf.segment_table().count;
                is_table_cut
                    || pyinstaller::may_be_bootloader(&elf, &segments)
                    || upx::elf::may_be_packed(&reader, &elf, &segments)
            })
        }
        _ => false,
    }
}

/// Opens a PE or ELF file after its pass. `source` is all of it.
pub fn unpack(kind: Kind, source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let reader = Reader::new(source);
    match kind {
        Kind::Pe => Pe::read(&reader).map_or(Ok(()), |pe| unpack_pe(&reader, &pe, visitor))?,
        Kind::Elf => Elf::read(&reader).map_or(Ok(()), |elf| unpack_elf(&reader, &elf, visitor))?,
        _ => {}
    }
    reader.check().map_err(|unexamined| Fault::Damaged(unexamined.0))
}

fn unpack_pe(reader: &Reader<'_>, pe: &Pe, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let entry_code = code::at(reader, pe, pe.entry_address(), code::ENTRY_BYTES);
    if let Some(packer) = packers::recognise(reader, pe, &entry_code) {
        visitor.problem(Fault::Unsupported(format!("the packer {packer}")));
    }
    upx::pe::unpack(reader, pe, &entry_code, visitor).or_else(|fault| visitor.go_on_from(fault))?;
    autoit::unpack_resource(reader, pe, visitor).or_else(|fault| visitor.go_on_from(fault))?;
    overlay::unpack(reader, pe, visitor)
}

fn unpack_elf(reader: &Reader<'_>, elf: &Elf, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let segments = elf.segments(reader);
    upx::elf::unpack(reader, elf, &segments, visitor).or_else(|fault| visitor.go_on_from(fault))?;
    pyinstaller::unpack_elf(reader, elf, &segments, visitor)
}
