//! The tables of a screen, in the two forms that the instruction sets look bytes up in.

use bytemuck::{Pod, Zeroable};

/// How many bytes a screen's window has.
pub const WIDTH: usize = 4;

/// By place in the window, for the low nibble and the high: the buckets that allow each value.
pub type NibbleTables = [[[u8; 16]; 2]; WIDTH];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Tables {
    /// By place in the window: the buckets that allow each value of the low seven bits.
    pub by_seven_bits: [[u8; 128]; WIDTH],
    pub by_nibble: NibbleTables,
}
