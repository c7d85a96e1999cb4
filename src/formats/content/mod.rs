//! File typing, executable layout and normalised views.

mod documents;
mod elf;
mod html;
mod identify;
mod macho;
pub(super) mod mail;
mod markers;
mod opaque;
mod output;
mod pe;
mod script;
pub mod script_encoder;
mod streams;
mod text;
mod version_info;
mod views;

use std::io;

pub use identify::{HEAD_BYTES, identify, identify_member};
pub(super) use identify::{is_cpio, is_tar};
pub(super) use streams::is_lzma;
pub use views::{Normaliser, Rendering};

use crate::object::{Kind, Layout, Source};

/// The layout of an executable, unless its headers make no sense.
pub fn layout(kind: Kind, source: &dyn Source) -> io::Result<Option<Layout>> {
    match kind {
        Kind::Pe => pe::layout(source),
        Kind::Elf => elf::layout(source),
        Kind::MachO => macho::layout(source),
        _ => Ok(None),
    }
}
