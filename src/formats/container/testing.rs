//! A visitor for the readers' unit tests.

use std::io::{Read, Write};

use super::{Envelope, Fault, Member, Passwords, Reader, Visited, Visitor, format};
use crate::object::Kind;

/// What the samples in `tests/data/streams` hold.
pub const TEXT: &[u8] = include_bytes!("../../../tests/data/streams/text");
/// No test's member is larger, so a mutated sample cannot expand without end.
const MAX_CONTENT: u64 = 8 << 20;
/// No test's sample has more members.
const MAX_MEMBERS: usize = 10_000;

/// Everything that a reader handed over.
#[derive(Debug, Default)]
pub struct Collected {
    /// Each member with as much as could be read of it.
    pub members: Vec<(Member, Vec<u8>)>,
    pub faults: Vec<Fault>,
    pub passwords: Passwords,
    pub envelope: Option<Envelope>,
}

impl Collected {
    /// Runs a reader. The fault that it returns is the last of [`Self::faults`].
    pub fn by(read: impl FnOnce(&mut Self) -> Result<(), Fault>) -> Self {
        let mut found = Self::default();
        let result = read(&mut found);
        found.faults.extend(result.err());
        found
    }

    /// Runs the reader of `kind` on `bytes`.
    pub fn of(kind: Kind, bytes: &[u8]) -> Self {
        Self::by(|found| match format(kind).map(|format| format.reader) {
            Some(Reader::Sequential(unpack)) => unpack(&mut &bytes[..], found),
            Some(Reader::Seeking(unpack)) => unpack(&bytes, found),
            _ => panic!("{kind:?} has no reader"),
        })
    }

    /// Requires these contents, and no fault.
    #[track_caller]
    pub fn assert_holds(&self, contents: &[&[u8]]) {
        assert_eq!((&self.contents()[..], &self.faults[..]), (contents, &[][..]));
    }

    pub fn names(&self) -> Vec<String> {
        self.members.iter().map(|(member, _)| String::from_utf8_lossy(&member.name).into_owned()).collect()
    }

    pub fn contents(&self) -> Vec<&[u8]> {
        self.members.iter().map(|(_, content)| &content[..]).collect()
    }
}

impl Visitor for Collected {
    fn member(&mut self, member: &Member, content: &mut dyn Read) -> Result<Visited, Fault> {
        if self.members.len() >= MAX_MEMBERS {
            return Err(Fault::Stop);
        }
        let mut bytes = Vec::new();
        let result = content.take(MAX_CONTENT).read_to_end(&mut bytes);
        let is_whole = result.as_ref().is_ok_and(|&count| (count as u64) < MAX_CONTENT);
        self.faults.extend(result.err().map(Fault::from));
        self.members.push((member.clone(), bytes));
        Ok(if is_whole { Visited::Whole } else { Visited::Part })
    }

    fn unreadable(&mut self, _: &Member, fault: Fault) -> Result<(), Fault> {
        self.faults.push(fault);
        if self.faults.len() < MAX_MEMBERS { Ok(()) } else { Err(Fault::Stop) }
    }

    fn problem(&mut self, fault: Fault) {
        self.faults.push(fault);
    }

    fn decoder_memory(&self) -> u64 {
        160 << 20
    }

    fn finds_content_in(&self, bytes: &[u8]) -> bool {
        super::search::has_site(bytes)
    }

    fn envelope(&self) -> Option<&Envelope> {
        self.envelope.as_ref()
    }

    fn passwords(&self) -> Passwords {
        self.passwords.clone()
    }
}

/// Calls `read` on seeded damaged copies of `sample`, to show that it ends and does not panic.
pub fn mutations(sample: &[u8], count: usize, mut read: impl FnMut(&[u8])) {
    let mut random = fastrand::Rng::with_seed(sample.len() as u64);
    for _ in 0..count {
        let mut bytes = sample.to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..bytes.len());
            bytes[at] = [0, 0xff, random.u8(..), bytes[at] ^ 1][random.usize(..4)];
        }
        if random.usize(..4) == 0 {
            bytes.truncate(random.usize(..bytes.len()));
        }
        read(&bytes);
    }
}

pub fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut bytes);
    bytes
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

pub fn gunzip(bytes: &[u8]) -> Vec<u8> {
    let mut content = Vec::new();
    flate2::read::GzDecoder::new(bytes).read_to_end(&mut content).unwrap();
    content
}

/// The start of an LZX stream: an uncompressed block, behind the three offsets that later ones may repeat.
pub fn lzx_block(content: &[u8]) -> Vec<u8> {
    let bits = 3 << 28 | (content.len() as u32) << 4;
    [&bits.rotate_left(16).to_le_bytes()[..], &[1, 0, 0, 0].repeat(3), content].concat()
}
