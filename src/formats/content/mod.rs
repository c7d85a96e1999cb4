//! File typing, executable layout and normalised views.

use crate::object::{Kind, Layout, Source, Unexamined, View};

/// How many of an object's first bytes decide its type.
pub const HEAD_BYTES: usize = 4096;

/// An object's type, from its first bytes.
pub fn identify(head: &[u8]) -> Kind {
    match head {
        [b'M', b'Z', ..] => Kind::Pe,
        [0x7f, b'E', b'L', b'F', ..] => Kind::Elf,
        _ => Kind::Data,
    }
}

/// The layout of an executable.
pub fn layout(_: Kind, _: &dyn Source, _import_hash: bool) -> Result<Option<Layout>, Unexamined> {
    Ok(None)
}

/// A streaming transform into one view.
#[derive(Clone)]
pub enum Normaliser {}

impl Normaliser {
    /// The view that it makes.
    pub fn view(&self) -> View {
        match *self {}
    }

    /// Appends the rendering of the next bytes.
    pub fn feed(&mut self, _input: &[u8], _output: &mut Vec<u8>) {}

    /// Appends what was held back.
    pub fn finish(&mut self, _output: &mut Vec<u8>) {}
}

/// The transforms that apply to an object.
pub fn normalisers(_: Kind, _head: &[u8]) -> Vec<Normaliser> {
    Vec::new()
}
