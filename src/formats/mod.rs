//! What is known about file formats. Nothing here knows about signatures.

pub mod container;
pub mod content;
pub mod executable;
mod simd;
