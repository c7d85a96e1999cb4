//! Takes containers apart.
//!
//! A reader hands each member to a [`Visitor`] as a stream, and goes on past whatever damage it
//! can. It holds a bounded amount in memory and never writes a file. Limits are the visitor's
//! business. A new format is one file here and one line in [`format`].
//!
//! A reader accounts for its bytes: each part that the format declares becomes a [`Part`], which
//! is decoded, refused with a [`Fault`], or reported when it is dropped.

mod ahead;
mod ar;
mod arj;
mod binhex;
mod cab;
mod chm;
mod ciphers;
mod cms;
mod codec;
mod compress;
mod compressed;
mod cpio;
mod cursor;
mod directories;
pub(super) mod disk;
mod encoded_script;
mod encodings;
pub mod executable;
mod fault;
mod find;
mod flash;
mod lha;
mod lz4;
mod lzip;
mod lzss;
pub(super) mod magic;
mod magics;
mod mail;
mod markup;
mod ole;
mod onenote;
mod packed;
mod part;
mod passwords;
mod pdf;
mod pieces;
mod rar;
mod readings;
mod registry;
mod rpm;
mod rtf;
#[cfg(test)]
mod samples;
pub mod search;
mod seven_zip;
mod sis;
mod solid;
mod squashfs;
mod szdd;
mod tar;
#[cfg(test)]
mod testing;
mod tnef;
mod universal;
mod upload;
mod visitor;
#[cfg(test)]
mod writing;
mod zip;
mod zstd;

pub use fault::Fault;
pub use part::Part;
pub use registry::{Format, Reader, SequentialReader, format};
pub use upload::Envelope;
pub use visitor::{Member, Passwords, Visited, Visitor};
