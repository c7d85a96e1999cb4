//! A visitor for the readers' unit tests.

use std::io::Read;

use super::{Fault, Member, Passwords, Reader, Visited, Visitor, format};
use crate::object::Kind;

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
