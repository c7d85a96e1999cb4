//! The buffers that the normalisers write to.

use std::cell::Cell;

/// The most that a thread keeps of each buffer. It has room for what a chunk of the usual size comes to.
const KEPT_BYTES: usize = 320 << 10;

thread_local! {
    static SPARE: Cell<Output> = Cell::default();
}

/// The bytes that each rendering has gained.
#[derive(Default)]
pub struct Output {
    pub text: Vec<u8>,
    pub markup: Vec<u8>,
    pub words: Vec<u8>,
    pub script: Vec<u8>,
}

impl Output {
    /// Empty buffers, which have been used before if they were given back.
    pub fn borrow() -> Self {
        SPARE.take()
    }

    pub fn give_back(mut self) {
        for buffer in [&mut self.text, &mut self.markup, &mut self.words, &mut self.script] {
            buffer.clear();
            buffer.shrink_to(KEPT_BYTES);
        }
        SPARE.set(self);
    }
}
