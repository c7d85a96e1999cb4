//! Finding the signatures that take most time, by timing them on a part of the known-good files.
//!
//! The engine matches all signatures at once and has no cost for any one of them. So groups are
//! compiled and timed apart, and the slowest are split until single signatures remain: a few
//! hundred timings, however many signatures there are.

use std::collections::BTreeSet;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::scan::{Limits, ScanOptions, Scanner};
use crate::signature::{Entry, Signature};

const MAX_SPECIMENS: usize = 256;
const MAX_SPECIMEN_BYTES: u64 = 1 << 20;
const MAX_TIMED_BYTES: usize = 8 << 20;
/// How many groups the signatures start in, and how many a slow group is split into.
const FIRST_SPLIT: usize = 64;
const LATER_SPLITS: usize = 4;
/// How many groups are followed, and so how many signatures are named.
const FOLLOWED: usize = 5;

/// How fast a signature scans when it is loaded alone.
#[derive(Serialize)]
pub struct Cost {
    pub name: String,
    pub megabytes_per_second: f64,
}

/// An even choice among the files: those whose paths have the lowest hashes.
#[derive(Default)]
pub struct Specimens(BTreeSet<(u64, PathBuf)>);

impl Specimens {
    pub fn offer(&mut self, path: &Path) {
        self.0.insert((xxh3_64(path.as_os_str().as_bytes()), path.to_owned()));
        if self.0.len() > MAX_SPECIMENS {
            self.0.pop_last();
        }
    }

    /// The start of each, until there is enough.
    pub fn read(self) -> Vec<Vec<u8>> {
        let start = |path: PathBuf| {
            let mut bytes = Vec::new();
            std::fs::File::open(path).ok()?.take(MAX_SPECIMEN_BYTES).read_to_end(&mut bytes).ok()?;
            Some(bytes)
        };
        let mut total = 0;
        let starts = self.0.into_iter().map(|(_, path)| path).filter(|path| path.is_file()).filter_map(start);
        let fits = |bytes: &Vec<u8>| {
            total += bytes.len();
            total <= MAX_TIMED_BYTES
        };
        starts.take_while(fits).collect()
    }
}

/// The slowest signatures, slowest first.
pub fn costliest(signatures: &[Signature], specimens: &[Vec<u8>]) -> Vec<Cost> {
    let megabytes = specimens.iter().map(Vec::len).sum::<usize>() as f64 / 1e6;
    if megabytes == 0.0 {
        return Vec::new();
    }
    let mut groups: Vec<_> = split(signatures, FIRST_SPLIT).collect();
    loop {
        let mut timed: Vec<_> = groups.into_iter().map(|group| (time(group, specimens), group)).collect();
        timed.sort_by_key(|&(time, _)| std::cmp::Reverse(time));
        timed.truncate(FOLLOWED);
        if timed.iter().all(|(_, group)| group.len() == 1) {
            let cost = |(time, group): (Duration, &[Signature])| Cost {
                name: group[0].info.name.clone(),
                megabytes_per_second: (megabytes / time.as_secs_f64().max(1e-9) * 10.0).round() / 10.0,
            };
            return timed.into_iter().map(cost).collect();
        }
        groups = timed.into_iter().flat_map(|(_, group)| split(group, LATER_SPLITS)).collect();
    }
}

fn split(group: &[Signature], parts: usize) -> impl Iterator<Item = &[Signature]> {
    group.chunks(group.len().div_ceil(parts).max(1))
}

/// Processor time, which other work on the machine disturbs least.
fn time(group: &[Signature], specimens: &[Vec<u8>]) -> Duration {
    let Ok(database) = super::compile(group.iter().cloned().map(Entry::Signature)) else {
        return Duration::ZERO;
    };
    // Unpacking costs the same whatever the signature.
    let limits = Limits { max_depth: 0, ..Limits::default() };
    let scanner = Scanner::new(database, ScanOptions { all_matches: true, limits, ..ScanOptions::default() });
    let now = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    let started = now();
    specimens.iter().for_each(|bytes| drop(scanner.scan_bytes(bytes)));
    now().saturating_sub(started)
}
