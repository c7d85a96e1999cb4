//! Programs for the tests of this folder.

use super::super::testing::Collected;
pub use super::super::writing::{utf16 as wide, zlib};
use crate::formats::content::identify;

/// A file of tests/data/executables.
pub fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/data/executables/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Opens a program as the scanner does.
pub fn open(bytes: &[u8]) -> Collected {
    let kind = identify(bytes);
    Collected::by(|found| match super::may_hold_content(kind, &bytes[..bytes.len().min(4096)]) {
        true => super::unpack(kind, &bytes, found),
        false => Ok(()),
    })
}

pub fn put(bytes: &mut [u8], at: usize, number: usize) {
    bytes[at..at + 4].copy_from_slice(&(number as u32).to_le_bytes());
}

/// A PE file of one section, which is at address 0x1000 and starts with the entry point.
pub fn program(section: &[u8], code: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; 0x200];
    bytes[..2].copy_from_slice(b"MZ");
    bytes[0x40..0x48].copy_from_slice(b"PE\0\0\x4c\x01\x01\0");
    bytes[0x138..][..section.len()].copy_from_slice(section);
    let size = code.len().next_multiple_of(0x200);
    let header = [(0x3c, 0x40), (0x54, 0xe0), (0x58, 0x10b), (0x68, 0x1000), (0x78, 0x1000), (0x7c, 0x200)];
    for (at, number) in
        header.into_iter().chain([(0x140, size), (0x144, 0x1000), (0x148, size), (0x14c, 0x200)])
    {
        put(&mut bytes, at, number);
    }
    bytes.extend(code);
    bytes.resize(0x200 + size, 0);
    bytes
}

pub fn with_overlay(overlay: &[u8]) -> Vec<u8> {
    [&program(b".text", b"\xc3"), overlay].concat()
}

pub fn deflate(bytes: &[u8]) -> Vec<u8> {
    let stream = zlib(bytes);
    stream[2..stream.len() - 4].to_vec()
}
