//! UPX. Malware renames its sections and wipes its `UPX!` header so that `upx -d` refuses, so nothing here
//! depends on either: a file is UPX if the data that its loader needs decodes.

pub(super) mod elf;
mod elf_blocks;
mod filter;
mod method;
mod nrv;
pub(super) mod pe;
mod pe_file;
mod pe_image;
mod pe_stub;
mod pe_tables;
#[cfg(test)]
mod tests;

/// What the unpacked program is called.
const MEMBER_NAME: &str = "<UPX>";
const MAGIC: &[u8] = b"UPX!";

/// Why a decoder stopped before the end of its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stop {
    Corrupt,
    /// The output has reached its limit.
    Full,
}
