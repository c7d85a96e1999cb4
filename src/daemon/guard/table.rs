//! The guard's memory: recent verdicts, the scans under way, and the opens that wait for them.
//!
//! It keeps one promise. The verdict that an open gets is about the bytes that the file had when
//! that open began, or later ones.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use crate::os::stamp::Stamp;
use crate::scan::{Report, Verdict};

/// When this many verdicts have been used, those that were not are dropped. Each takes about 100 bytes.
const RECENT_VERDICTS: usize = 100_000;

type Inode = (u64, u64);

/// What a verdict holds for.
#[derive(Clone, PartialEq, Eq)]
pub struct Subject {
    pub stamp: Stamp,
    /// That of the signatures.
    pub generation: u64,
    /// Given only if a rule reads it.
    pub path: Option<Box<Path>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScanId(Inode, u64);

pub enum Admission<R> {
    /// The request comes back with its verdict.
    Known(R, Arc<Report>),
    /// It waits for a scan that another open asked for.
    Joined,
    /// It waits for this scan, which the caller must have done.
    NewScan(ScanId),
    /// It comes back, because there is no room to wait.
    Full(R),
}

struct Known {
    subject: Subject,
    /// None for a clean file.
    report: Option<Arc<Report>>,
}

struct Scan {
    subject: Subject,
    phase: Phase,
    /// Keys of `waiting`. Those whose deadline has passed are no longer there.
    requests: Vec<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// It will read what the file holds later, which suits every open so far.
    Queued,
    /// It may have read bytes that have changed since, with nothing to show for it.
    Started,
    /// It reads the file as `subject` describes it.
    Reading,
    /// A writer closed the file after it started.
    Written,
}

pub struct Table<R> {
    capacity: usize,
    recent: HashMap<Inode, Known>,
    older: HashMap<Inode, Known>,
    scans: BTreeMap<ScanId, Scan>,
    /// In the order of arrival, which is that of their deadlines.
    waiting: BTreeMap<u64, (Instant, R)>,
    arrivals: u64,
}

impl<R> Table<R> {
    /// `capacity` bounds the scans, and the requests that wait.
    pub fn new(capacity: usize) -> Self {
        let (recent, older) = (HashMap::new(), HashMap::new());
        Self { capacity, recent, older, scans: BTreeMap::new(), waiting: BTreeMap::new(), arrivals: 0 }
    }

    pub fn is_clean(&mut self, subject: &Subject) -> bool {
        self.known(subject).is_some_and(|known| known.report.is_none())
    }

    pub fn admit(&mut self, subject: Subject, request: R, deadline: Instant) -> Admission<R> {
        if let Some(known) = self.known(&subject) {
            let clean = || Arc::new(Report::remembered(subject.stamp.size));
            return Admission::Known(request, known.report.clone().unwrap_or_else(clean));
        }
        if self.waiting.len() >= self.capacity || self.scans.len() >= self.capacity {
            return Admission::Full(request);
        }
        self.arrivals += 1;
        let (arrival, inode) = (self.arrivals, subject.stamp.inode);
        self.waiting.insert(arrival, (deadline, request));
        let suits = |scan: &&mut Scan| match scan.phase {
            Phase::Queued => scan.subject.path == subject.path,
            Phase::Reading => scan.subject == subject,
            Phase::Started | Phase::Written => false,
        };
        if let Some(scan) = scans_of(&mut self.scans, inode).find(suits) {
            scan.requests.retain(|earlier| self.waiting.contains_key(earlier));
            scan.requests.push(arrival);
            return Admission::Joined;
        }
        let id = ScanId(inode, arrival);
        self.scans.insert(id, Scan { subject, phase: Phase::Queued, requests: vec![arrival] });
        Admission::NewScan(id)
    }

    /// To be called before anything of the file is read, its stamp included.
    pub fn start(&mut self, id: ScanId) {
        if let Some(scan) = self.scans.get_mut(&id) {
            scan.phase = Phase::Started;
        }
    }

    /// Says that any write from now on will change this stamp. Then later opens can share the scan.
    pub fn reads(&mut self, id: ScanId, stamp: Stamp, generation: u64) {
        if let Some(scan) = self.scans.get_mut(&id).filter(|scan| scan.phase == Phase::Started) {
            (scan.phase, scan.subject.stamp, scan.subject.generation) = (Phase::Reading, stamp, generation);
        }
    }

    pub fn was_written(&self, id: ScanId) -> bool {
        self.scans.get(&id).is_none_or(|scan| scan.phase == Phase::Written)
    }

    /// Ends a scan, and gives the requests that still wait for it. `lasts` says that the verdict may be kept.
    pub fn finish(&mut self, id: ScanId, report: &Arc<Report>, lasts: bool) -> Vec<R> {
        let Some(Scan { subject, phase, requests }) = self.scans.remove(&id) else { return Vec::new() };
        if lasts && phase == Phase::Reading {
            self.keep(Known { subject, report: (report.verdict != Verdict::Clean).then(|| report.clone()) });
        }
        requests.iter().filter_map(|arrival| Some(self.waiting.remove(arrival)?.1)).collect()
    }

    /// Takes note that a writer has closed the file.
    pub fn forget(&mut self, inode: Inode) {
        self.recent.remove(&inode);
        self.older.remove(&inode);
        for scan in scans_of(&mut self.scans, inode).filter(|scan| scan.phase != Phase::Queued) {
            scan.phase = Phase::Written;
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.waiting.first_key_value().map(|(_, &(deadline, _))| deadline)
    }

    pub fn take_overdue(&mut self, now: Instant) -> Vec<R> {
        let mut overdue = Vec::new();
        while let Some(first) = self.waiting.first_entry().filter(|first| first.get().0 <= now) {
            overdue.push(first.remove().1);
        }
        overdue
    }

    fn known(&mut self, subject: &Subject) -> Option<&Known> {
        if let Some(known) = self.older.remove(&subject.stamp.inode) {
            self.keep(known);
        }
        self.recent.get(&subject.stamp.inode).filter(|known| known.subject == *subject)
    }

    fn keep(&mut self, known: Known) {
        if self.recent.len() >= RECENT_VERDICTS {
            self.older = std::mem::take(&mut self.recent);
        }
        self.older.remove(&known.subject.stamp.inode);
        self.recent.insert(known.subject.stamp.inode, known);
    }
}

fn scans_of(scans: &mut BTreeMap<ScanId, Scan>, inode: Inode) -> impl Iterator<Item = &mut Scan> {
    scans.range_mut(ScanId(inode, 0)..=ScanId(inode, u64::MAX)).map(|(_, scan)| scan)
}

#[cfg(test)]
mod tests;
