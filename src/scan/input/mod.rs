//! The ways to hand an object to the scanner: paths, buffers, readers, pipes and pushed bytes.

pub mod entry;
mod kernel_file;
pub mod pipe;
pub mod push;
pub mod resume;
