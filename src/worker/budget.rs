//! How many workers, how much memory and how much spool space all scans may have together.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::os::cgroup::{CgroupLimits, physical_memory};
use crate::os::process::raise_descriptor_limit;
use crate::scan::{ScanOptions, parse_size};

/// From this size on, an object is large.
pub const LARGE_BYTES: u64 = 4 << 20;
/// What one scan may use besides its decoders: spools, a PCRE's window, a YARA module's tables.
const BESIDES_DECODERS: u64 = 512 << 20;
/// What a worker reserves and mostly never touches, such as the stacks of its threads.
const UNTOUCHED: u64 = 64 << 20;
/// What an open stream keeps in memory besides its decoders.
const STREAM_SPOOLS: u64 = 48 << 20;
/// Less is a slip of the finger, such as a missing unit, and would fail every scan.
const MIN_MEMORY: u64 = 16 << 20;
/// What a worker keeps in buffers between objects, in a command and in a daemon, and its largest part of the budget.
const SPARE_BYTES: u64 = 24 << 20;
const FRUGAL_SPARE_BYTES: u64 = 8 << 20;
const MEMORY_PER_SPARE_BYTE: u64 = 64;
const TYPICAL_WORKER: u64 = 8 << 20;
const MAX_UPLOAD_MEMORY: u64 = 64 << 20;
const USUAL_SPOOL: u64 = 32 << 30;
const LONG_SCANS_PER_THREAD: usize = 4;
/// One part in so many of the allowed descriptors, and of the allowed tasks, can be a worker.
const DESCRIPTORS_PER_WORKER: u64 = 16;
const TASKS_PER_WORKER: u64 = 4;
const TMPFS_MAGIC: u64 = 0x0102_1994;

/// The workers are divided, so that no kind of work can take them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Small objects, for their first moments.
    Quick,
    /// Large objects, and small ones that turn out to take long.
    Long,
    /// Large uploads that are still arriving, and so go at their senders' pace.
    Stream,
    /// One object that had to give way when memory ran short.
    Heavy,
}

impl Class {
    /// The class that a job of this many bytes starts in.
    pub fn of_size(size: u64) -> Self {
        if size < LARGE_BYTES { Self::Quick } else { Self::Long }
    }
}

/// What the user chose. The rest follows from the machine.
#[derive(Clone, Copy, Debug, Default)]
pub struct BudgetSettings {
    pub workers: Option<usize>,
    pub memory: Option<u64>,
    pub max_scan_memory: Option<u64>,
    pub spool: Option<u64>,
}

impl BudgetSettings {
    pub fn parse_memory(text: &str) -> Result<u64, String> {
        parse_size(text).and_then(Self::usable_memory)
    }

    pub fn usable_memory(bytes: u64) -> Result<u64, String> {
        if bytes < MIN_MEMORY {
            return Err(format!("no scan fits in {bytes} bytes; give at least {}MB", MIN_MEMORY >> 20));
        }
        Ok(bytes)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Budget {
    /// By [`Class`].
    pub(super) classes: [usize; 4],
    /// For all workers and all uploads together.
    pub memory: u64,
    pub(super) upload_memory: u64,
    /// The most that one worker can allocate.
    pub(super) max_scan_memory: u64,
    pub spool: u64,
    pub(super) descriptors: u64,
    /// Whether workers hand even middling blocks of freed memory back at once, which costs a little speed.
    pub frugal: bool,
}

/// What the machine allows.
struct Machine {
    cgroup: CgroupLimits,
    memory: u64,
    descriptors: u64,
    spool: u64,
}

impl Budget {
    /// How much a worker may keep in buffers for its next objects.
    pub(super) fn spare_bytes(&self) -> u64 {
        (self.memory / MEMORY_PER_SPARE_BYTE).min(if self.frugal { FRUGAL_SPARE_BYTES } else { SPARE_BYTES })
    }

    /// One for each class.
    pub const MIN_WORKERS: usize = 4;

    /// A budget for `threads` quick scans at once.
    pub fn new(threads: usize, options: &ScanOptions, settings: BudgetSettings) -> Self {
        let (cgroup, memory) = (CgroupLimits::of_this_process(), physical_memory().unwrap_or(u64::MAX));
        let directory = options.spool_dir.clone().unwrap_or_else(std::env::temp_dir);
        let spool = spool_room(&directory, cgroup.memory).unwrap_or(u64::MAX);
        Self::on(
            &Machine { cgroup, memory, descriptors: raise_descriptor_limit(), spool },
            threads,
            options,
            settings,
        )
    }

    fn on(machine: &Machine, threads: usize, options: &ScanOptions, settings: BudgetSettings) -> Self {
        let limits = &options.limits;
        // The rest of a control group is for the supervisor and the signatures.
        let allowed = machine.cgroup.memory.map_or(u64::MAX, |limit| limit / 4 * 3).min(machine.memory / 2);
        let memory = settings.memory.unwrap_or(allowed);
        let possible = (memory / TYPICAL_WORKER)
            .min(machine.descriptors / DESCRIPTORS_PER_WORKER)
            .min(machine.cgroup.tasks.unwrap_or(u64::MAX) / TASKS_PER_WORKER);
        let wanted = threads * (2 + LONG_SCANS_PER_THREAD) + 1;
        let workers = settings.workers.unwrap_or(possible.min(wanted as u64) as usize).max(Self::MIN_WORKERS);
        let quick = threads.min(workers / 3).max(1);
        // A stalled stream keeps its decoders, so streams get only what half of the memory is sure to hold.
        let affordable = memory / 2 / limits.max_decoder_memory.saturating_add(STREAM_SPOOLS);
        let streams = (affordable.min(threads as u64) as usize).min(workers / 6).max(1);
        let buffers = (options.chunk_size as u64).saturating_mul(4);
        let one_scan = limits.max_decoder_memory.saturating_add(BESIDES_DECODERS).saturating_add(buffers);
        let spool = USUAL_SPOOL.max(limits.max_spool.saturating_mul(8)).min(machine.spool);
        Self {
            classes: [quick, workers - quick - streams - 1, streams, 1],
            memory,
            upload_memory: (memory / 4).min(MAX_UPLOAD_MEMORY),
            max_scan_memory: settings
                .max_scan_memory
                .unwrap_or(one_scan)
                .min(memory.saturating_add(UNTOUCHED)),
            spool: settings.spool.unwrap_or(spool),
            descriptors: machine.descriptors,
            frugal: false,
        }
    }

    pub fn workers(&self) -> usize {
        self.classes.iter().sum()
    }
}

/// Most of the directory's filesystem. What is on a tmpfs also counts as a control group's memory.
fn spool_room(directory: &Path, cgroup_memory: Option<u64>) -> Option<u64> {
    let filesystem = rustix::fs::statfs(directory).ok()?;
    let size = filesystem.f_blocks.saturating_mul(filesystem.f_bsize.try_into().ok()?);
    let room = if size == 0 { u64::MAX } else { size / 10 * 9 };
    let in_memory = u64::try_from(filesystem.f_type) == Ok(TMPFS_MAGIC);
    Some(cgroup_memory.filter(|_| in_memory).map_or(room, |limit| room.min(limit / 4)))
}

/// A count of the bytes in use.
#[derive(Clone, Default)]
pub struct Account(Arc<AtomicU64>);

impl Account {
    pub fn used(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn share(&self) -> Share {
        Share { account: self.clone(), bytes: 0 }
    }
}

/// One holder's part of an [`Account`], until it is dropped.
pub struct Share {
    account: Account,
    bytes: u64,
}

impl Share {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Grows to `bytes`, unless that would take the account past `limit`.
    pub fn grow_to(&mut self, bytes: u64, limit: u64) -> bool {
        let more = bytes.saturating_sub(self.bytes);
        let grown = |used: u64| used.checked_add(more).filter(|&total| total <= limit);
        let fits = more == 0 || self.account.0.fetch_update(Relaxed, Relaxed, grown).is_ok();
        if fits {
            self.bytes += more;
        }
        fits
    }

    /// Records what is in use already, whatever the limit is.
    pub fn set(&mut self, bytes: u64) {
        self.account.0.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
        self.bytes = bytes;
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: u64 = 1 << 20;

    fn budget(threads: usize, memory: Option<u64>, tasks: Option<u64>, settings: BudgetSettings) -> Budget {
        let cgroup = CgroupLimits { memory, tasks };
        let machine = Machine { cgroup, memory: 16_000 * MB, descriptors: 1 << 20, spool: 900 * MB };
        Budget::on(&machine, threads, &ScanOptions::default(), settings)
    }

    #[test]
    fn defaults_follow_the_control_group() {
        // Threads, the group's memory and tasks, and then the classes and the memory.
        let cases = [
            (2, None, None, [2, 8, 2, 1], 8000 * MB),
            (2, Some(512 * MB), None, [2, 9, 1, 1], 384 * MB),
            (64, Some(128 * MB), None, [4, 6, 1, 1], 96 * MB),
            (8, None, Some(10), [1, 1, 1, 1], 8000 * MB),
        ];
        for (threads, memory, tasks, classes, allowed) in cases {
            let budget = budget(threads, memory, tasks, BudgetSettings::default());
            assert_eq!((budget.classes, budget.memory, budget.spool), (classes, allowed, 900 * MB));
            assert!(budget.max_scan_memory <= allowed + UNTOUCHED);
        }
    }

    #[test]
    fn every_class_has_a_worker_whatever_is_set() {
        for (workers, threads) in (0..40).flat_map(|workers| [(workers, 1), (workers, 1000)]) {
            let settings = BudgetSettings { workers: Some(workers), memory: Some(0), ..Default::default() };
            let budget = budget(threads, None, None, settings);
            assert!(!budget.classes.contains(&0) && budget.workers() == workers.max(Budget::MIN_WORKERS));
        }
    }

    #[test]
    fn shares_stay_within_the_limit_and_are_given_back() {
        let account = Account::default();
        let (mut first, mut second) = (account.share(), account.share());
        assert!(first.grow_to(60, 100) && !second.grow_to(41, 100) && !second.grow_to(u64::MAX, 100));
        assert!(second.grow_to(40, 100) && first.grow_to(10, 0));
        drop(first);
        assert_eq!(account.used(), 40);
    }
}
