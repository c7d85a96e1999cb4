//! The buffers that the normalisers write to.

/// The bytes that each rendering has gained.
#[derive(Clone, Default)]
pub struct Output {
    pub text: Vec<u8>,
    pub markup: Vec<u8>,
    pub words: Vec<u8>,
    pub script: Vec<u8>,
}
