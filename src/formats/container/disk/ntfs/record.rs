//! The records of the master file table, and their attributes.

use crate::formats::container::Fault;
use crate::object::fields::{le, utf16};

pub const ATTRIBUTE_LIST: u64 = 0x20;
const FILE_NAME: u64 = 0x30;
pub const DATA: u64 = 0x80;
const END: u64 = 0xffff_ffff;
const DOS_NAMES: u64 = 2;

pub fn corrupt() -> Fault {
    Fault::damaged("a record of its file table is corrupt")
}

pub struct Record(Vec<u8>);

impl Record {
    /// The record in `bytes`, unless it is unused.
    pub fn parse(mut bytes: Vec<u8>) -> Result<Option<Self>, Fault> {
        if bytes.starts_with(b"BAAD") {
            return Err(corrupt());
        }
        if !bytes.starts_with(b"FILE") || le(&bytes, 22, 2) & 1 == 0 {
            return Ok(None);
        }
        // The last two bytes of each sector hold a counter, and their real values are in a table.
        let table = le(&bytes, 4, 2) as usize;
        for sector in 1..=bytes.len() / 512 {
            let saved = table + 2 * sector;
            if saved + 2 > bytes.len() {
                return Err(corrupt());
            }
            bytes.copy_within(saved..saved + 2, 512 * sector - 2);
        }
        Ok(Some(Self(bytes)))
    }

    /// The record that this one continues, if any.
    pub fn base(&self) -> Option<u64> {
        (le(&self.0, 32, 8) != 0).then(|| le(&self.0, 32, 6))
    }

    pub fn attributes(&self) -> Result<Vec<Attribute<'_>>, Fault> {
        let (mut rest, mut attributes) =
            (self.0.get(le(&self.0, 20, 2) as usize..).ok_or_else(corrupt)?, Vec::new());
        while le(rest, 0, 4) != END {
            let bytes = rest.split_off(..le(rest, 4, 4) as usize).filter(|bytes| bytes.len() >= 24);
            attributes.push(Attribute(bytes.ok_or_else(corrupt)?));
        }
        Ok(attributes)
    }
}

#[derive(Clone, Copy)]
pub struct Attribute<'r>(&'r [u8]);

impl<'r> Attribute<'r> {
    fn field(self, at: u64, width: usize) -> u64 {
        le(self.0, at, width)
    }

    fn bytes(self, at: u64, length: u64) -> Result<&'r [u8], Fault> {
        self.0.get(at as usize..(at + length) as usize).ok_or_else(corrupt)
    }

    pub fn kind(self) -> u64 {
        self.field(0, 4)
    }

    pub fn name(self) -> &'r [u8] {
        self.bytes(self.field(10, 2), 2 * self.field(9, 1)).unwrap_or_default()
    }

    pub fn is_resident(self) -> bool {
        self.field(8, 1) == 0
    }

    pub fn is_encrypted(self) -> bool {
        self.field(12, 2) & 0x4000 != 0
    }

    /// The content of a resident attribute.
    pub fn value(self) -> Result<&'r [u8], Fault> {
        self.bytes(self.field(20, 2), self.field(16, 4))
    }

    /// Which of the stream's clusters this piece of it starts with.
    pub fn first_cluster(self) -> u64 {
        if self.is_resident() { 0 } else { self.field(16, 8) }
    }

    /// The stream's size, and how much of it has been written.
    pub fn sizes(self) -> (u64, u64) {
        (self.field(48, 8), self.field(56, 8).min(self.field(48, 8)))
    }

    /// The logarithm of the number of clusters that are compressed together, if any are.
    pub fn compression_unit(self) -> Option<u64> {
        Some(self.field(34, 1)).filter(|&unit| unit != 0 && self.field(12, 1) != 0)
    }

    /// The first cluster and the length of each run. A run with no cluster is a hole.
    pub fn runs(self) -> Result<Vec<(Option<u64>, u64)>, Fault> {
        let mut rest = self.0.get(self.field(32, 2) as usize..).ok_or_else(corrupt)?;
        let (mut runs, mut cluster) = (Vec::new(), 0u64);
        while let Some(&widths @ 1..) = rest.split_off_first() {
            let (of_length, of_step) = (usize::from(widths & 15), usize::from(widths >> 4));
            let run = rest
                .split_off(..of_length + of_step)
                .filter(|_| of_length <= 8 && of_step <= 8)
                .ok_or_else(corrupt)?;
            if of_step > 0 {
                let unused = 64 - 8 * of_step;
                let step = (le(run, of_length as u64, of_step) << unused).cast_signed() >> unused;
                cluster = cluster.checked_add_signed(step).ok_or_else(corrupt)?;
            }
            runs.push(((of_step > 0).then_some(cluster), le(run, 0, of_length)));
        }
        Ok(runs)
    }
}

/// A file's names, each with the record of its directory. Short ones count only if it has no other.
pub fn names(attributes: &[Attribute<'_>]) -> Vec<(u64, Vec<u8>)> {
    let named =
        attributes.iter().filter(|attribute| attribute.kind() == FILE_NAME && attribute.is_resident());
    let mut values: Vec<_> = named.filter_map(|attribute| attribute.value().ok()).collect();
    if values.iter().any(|value| le(value, 65, 1) != DOS_NAMES) {
        values.retain(|value| le(value, 65, 1) != DOS_NAMES);
    }
    let name = |value: &[u8]| utf16(value.get(66..66 + 2 * le(value, 64, 1) as usize).unwrap_or_default());
    values.into_iter().map(|value| (le(value, 0, 6), name(value).into_bytes())).collect()
}
