//! The archives in `tests/data/archives`, which real programs made, and what they hold.

use std::io::Read;

use super::testing::{Collected, mutations};
use super::{Fault, Reader, format};
use crate::formats::content::identify;

pub fn text() -> Vec<u8> {
    (0..6000).flat_map(|number| format!("line {} of {}\n", number % 40, number % 7).into_bytes()).collect()
}

pub fn noise() -> Vec<u8> {
    (0..1500u64).map(|number| (number.pow(3) % 65521) as u8).collect()
}

/// A sample's bytes. The images are kept compressed.
pub fn sample(name: &str) -> Vec<u8> {
    let path = format!("{}/tests/data/archives/{name}", env!("CARGO_MANIFEST_DIR"));
    let Ok(packed) = std::fs::read(format!("{path}.xz")) else { return std::fs::read(path).unwrap() };
    let mut bytes = Vec::new();
    lzma_rust2::XzReader::new(&packed[..], false).read_to_end(&mut bytes).unwrap();
    bytes
}

/// Opens `bytes` as whatever they look like.
pub fn open(bytes: &[u8]) -> Collected {
    Collected::of(identify(bytes), bytes)
}

pub fn open_with(bytes: &[u8], passwords: &[&str]) -> Collected {
    let Some(Reader::Seeking(unpack)) = format(identify(bytes)).map(|format| format.reader) else { panic!() };
    Collected::by(|found| {
        found.passwords = passwords.iter().map(|password| password.as_bytes().to_vec()).collect();
        unpack(&bytes, found)
    })
}

/// `bytes` with `patch` written over them, `offset` bytes from where `landmark` first starts.
pub fn patched(bytes: &[u8], landmark: &[u8], offset: isize, patch: &[u8]) -> Vec<u8> {
    let at = memchr::memmem::find(bytes, landmark).unwrap().strict_add_signed(offset);
    [&bytes[..at], patch, &bytes[at + patch.len()..]].concat()
}

impl Collected {
    pub fn content_of(&self, name: &str) -> Option<&[u8]> {
        self.members
            .iter()
            .find(|(member, _)| member.name == name.as_bytes())
            .map(|(_, content)| &content[..])
    }

    /// Asserts that the three files of every sample were handed over under `root`, with no fault.
    #[track_caller]
    pub fn assert_has_the_files(&self, root: &str, title: &str) {
        assert_eq!(self.faults, [], "{title}");
        for (name, content) in
            [("A long name.txt", text()), ("docs/deep/noise.bin", noise()), ("docs/tiny", b"tiny\n".into())]
        {
            assert!(
                self.content_of(&format!("{root}{name}")) == Some(&content),
                "{title}: {name} in {:?}",
                self.names()
            );
        }
    }

    pub fn is_damaged(&self) -> bool {
        self.faults.iter().any(|fault| matches!(fault, Fault::Damaged(_)))
    }
}

/// Reads damaged copies of a sample, to show that its reader ends and does not panic.
pub fn mutate(name: &str, count: usize) {
    let bytes = sample(name);
    mutations(&bytes, count, |damaged| drop(Collected::of(identify(&bytes), damaged)));
}
