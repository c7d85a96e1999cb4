//! The workers of one process, shared by all of its clients and sets of signatures.
//!
//! A scan first takes a slot in a class and then a worker, so the classes bound the workers. Workers are
//! started when they are needed, and the one that was used last is used next, since its caches are warm.

use std::io;
use std::process::Child;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use super::budget::{Account, Budget, BudgetSettings, Class};
use super::confinement::{Confinement, Mechanism};
use super::failure::Loss;
use super::process::Worker;
use super::protocol::Setup;
use super::slots::{Slot, Slots};
use crate::os::thread::lock;
use crate::scan::ScanOptions;

/// A command bounds its scans by the threads that it starts, and starts no more than this.
const COMMAND_THREADS: usize = 1024;
const FIRST_ATTEMPTS: u64 = 5;
/// How long a worker that is not needed is kept.
const IDLE_LIFE: Duration = Duration::from_secs(5);

/// Which idle worker suits a job.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Preference {
    /// One that no growing file is waiting for.
    Unattached,
    /// One that keeps saved states already, so that few workers have to be kept for them.
    Attached,
    /// The one that keeps the state with this key.
    Holding(u64),
}

/// What is in use at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub workers: usize,
    pub busy: usize,
    pub waiting: usize,
    pub started: u64,
    pub memory: u64,
    pub spool: u64,
    /// By [`Loss`].
    pub lost: [u64; Loss::ALL.len()],
}

pub struct Pool {
    pub budget: Budget,
    classes: [Slots; 4],
    /// The first worker, until it has shown what this machine can do.
    first: Mutex<Option<io::Result<Worker>>>,
    confinement: OnceLock<Confinement>,
    /// The longest idle first.
    idle: Mutex<Vec<Worker>>,
    /// Killed, and not yet waited for.
    dying: Mutex<Vec<Child>>,
    busy: AtomicUsize,
    started: AtomicU64,
    lost: [AtomicU64; Loss::ALL.len()],
    worker_memory: Account,
    pub(super) upload_memory: Account,
    pub(super) spool: Account,
}

impl Pool {
    /// The workers for one run of a command.
    pub fn for_command(options: &ScanOptions, settings: BudgetSettings) -> Arc<Self> {
        Self::new(Budget::new(COMMAND_THREADS, options, settings))
    }

    /// Starts the first worker, which gets ready while the caller loads signatures.
    pub fn new(budget: Budget) -> Arc<Self> {
        let worker_memory = Account::default();
        Arc::new(Self {
            classes: budget.classes.map(Slots::new),
            first: Mutex::new(Some(Worker::start_process(setup(&budget, None), worker_memory.share()))),
            confinement: OnceLock::new(),
            idle: Mutex::default(),
            dying: Mutex::default(),
            busy: AtomicUsize::new(0),
            started: AtomicU64::new(0),
            lost: Default::default(),
            worker_memory,
            upload_memory: Account::default(),
            spool: Account::default(),
            budget,
        })
    }

    /// How far workers are confined here. The first call waits for the first worker.
    pub fn confinement(&self) -> &Confinement {
        self.confinement.get_or_init(|| {
            loop {
                let start = || Worker::start_process(setup(&self.budget, None), self.worker_memory.share());
                let mut worker = match lock(&self.first).take().unwrap_or_else(start) {
                    Ok(worker) => worker,
                    Err(error) => return Confinement::without_processes(error),
                };
                let attempts = self.started.fetch_add(1, Relaxed) + 1;
                match worker.wait_until_ready() {
                    Ok(confinement) => {
                        lock(&self.idle).push(worker);
                        return confinement;
                    }
                    // One kill says nothing about the machine, and must not turn the containment off.
                    Err((Loss::Killed, _)) if attempts < FIRST_ATTEMPTS => {}
                    Err((_, how)) => return Confinement::without_processes(format!("it {how}")),
                }
            }
        })
    }

    pub fn usage(&self) -> Usage {
        let busy = self.busy.load(Relaxed);
        Usage {
            workers: busy + lock(&self.idle).len(),
            busy,
            waiting: self.classes.iter().map(Slots::waiting).sum(),
            started: self.started.load(Relaxed),
            memory: self.memory_used(),
            spool: self.spool.used(),
            lost: self.lost.each_ref().map(|count| count.load(Relaxed)),
        }
    }

    /// Ends the idle workers that are not needed or have other signatures than `image`, and clears away the
    /// dead. One stays for the next scan.
    pub(super) fn tidy(&self, image: u64) {
        self.clear_dead();
        let mut spare = lock(&self.idle).len().saturating_sub(1);
        self.retire(|worker| {
            let is_stale = worker.image.is_some_and(|held| held != image);
            let is_spare = spare > 0 && worker.idle_since.elapsed() >= IDLE_LIFE && !worker.holds_states();
            spare = spare.saturating_sub(usize::from(is_stale || is_spare));
            is_stale || is_spare
        });
    }

    pub(super) fn clear_dead(&self) {
        self.retire(|worker| {
            let is_dead = worker.is_dead();
            if is_dead {
                let (loss, how) = worker.cause_of_death();
                self.count_loss(loss);
                let (cause, pid) = (loss.as_str(), worker.pid());
                tracing::warn!(event = "worker_lost", cause, pid, "an idle worker {}", how.escape_debug());
            }
            is_dead
        });
    }

    pub(super) fn count_loss(&self, loss: Loss) {
        self.lost[loss as usize].fetch_add(1, Relaxed);
    }

    pub(super) fn class(&self, class: Class) -> &Slots {
        &self.classes[class as usize]
    }

    fn memory_used(&self) -> u64 {
        self.worker_memory.used() + self.upload_memory.used()
    }

    /// Whether memory is past the budget even without the idle workers, and `bytes` is more than one
    /// scan's part of it.
    pub(super) fn is_too_much(&self, bytes: u64) -> bool {
        let is_short = || self.memory_used() > self.budget.memory;
        if is_short() {
            self.retire(|worker| worker.memory.bytes() > 0);
        }
        let for_workers = self.budget.memory.saturating_sub(self.upload_memory.used());
        is_short() && bytes > for_workers / self.busy.load(Relaxed).max(1) as u64
    }

    pub(super) fn has_idle_holder(&self, key: u64) -> bool {
        lock(&self.idle).iter().any(|worker| suits(worker, Preference::Holding(key)))
    }

    /// A worker for whoever has a slot.
    pub(super) fn lease(
        self: &Arc<Self>,
        slot: Slot,
        class: Class,
        preference: Preference,
    ) -> io::Result<Lease> {
        let has_processes = self.confinement().has(Mechanism::Processes);
        let mut idle = lock(&self.idle);
        let is_full = self.busy.fetch_add(1, Relaxed) + idle.len() >= self.budget.workers();
        let any = idle.len().checked_sub(1).filter(|_| is_full || preference != Preference::Unattached);
        let chosen =
            idle.iter().rposition(|worker| suits(worker, preference)).or(any).map(|at| idle.remove(at));
        drop(idle);
        match chosen.map_or_else(|| self.start(has_processes), Ok) {
            Ok(worker) => Ok(Lease { pool: self.clone(), worker: Some(worker), reusable: true, class, slot }),
            Err(error) => {
                self.busy.fetch_sub(1, Relaxed);
                Err(error)
            }
        }
    }

    fn start(&self, as_process: bool) -> io::Result<Worker> {
        self.bury(None);
        self.started.fetch_add(1, Relaxed);
        let memory = self.worker_memory.share();
        if as_process {
            Worker::start_process(setup(&self.budget, Some(self.confinement())), memory)
        } else {
            Worker::start_thread(memory)
        }
    }

    fn retire(&self, mut unwanted: impl FnMut(&mut Worker) -> bool) {
        let retired: Vec<_> = lock(&self.idle).extract_if(.., |worker| unwanted(worker)).collect();
        self.bury(retired);
    }

    /// Never waits, since a process can take long to end, or hang in a dead filesystem.
    fn bury(&self, workers: impl IntoIterator<Item = Worker>) {
        let mut dying = lock(&self.dying);
        dying.extend(workers.into_iter().filter_map(Worker::kill));
        dying.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
    }
}

/// Waiting for the workers adds their time to this process's, as `time` shows it.
impl Drop for Pool {
    fn drop(&mut self) {
        self.bury(lock(&self.first).take().and_then(Result::ok));
        self.retire(|_| true);
        for child in lock(&self.dying).iter_mut() {
            let _ = child.wait();
        }
    }
}

fn setup(budget: &Budget, expected: Option<&Confinement>) -> Setup {
    Setup {
        expected: expected.cloned(),
        max_memory: budget.max_scan_memory,
        max_file_size: budget.spool,
        frugal: budget.frugal,
        spare_bytes: budget.spare_bytes(),
        console: tracing::enabled!(tracing::Level::DEBUG),
    }
}

fn suits(worker: &Worker, preference: Preference) -> bool {
    match preference {
        Preference::Unattached => !worker.holds_states(),
        Preference::Attached => worker.holds_states(),
        Preference::Holding(wanted) => worker.states.iter().any(|&(key, _)| key == wanted),
    }
}

/// A worker and its slot. If it is dropped in the middle of a job, the worker is killed.
pub struct Lease {
    pub pool: Arc<Pool>,
    /// Absent only while the lease is dropped.
    worker: Option<Worker>,
    pub reusable: bool,
    pub class: Class,
    slot: Slot,
}

impl Lease {
    pub fn worker(&mut self) -> &mut Worker {
        self.worker.as_mut().expect("a lease has a worker")
    }

    /// Moves to another class, if that has room.
    pub fn try_move_to(&mut self, class: Class) -> bool {
        let Some(slot) = self.pool.class(class).try_take() else { return false };
        (self.slot, self.class) = (slot, class);
        true
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut worker = self.worker.take();
        let mut idle = lock(&self.pool.idle);
        self.pool.busy.fetch_sub(1, Relaxed);
        match worker.take_if(|_| self.reusable) {
            Some(mut worker) => {
                worker.idle_since = Instant::now();
                idle.push(worker);
            }
            None => {
                drop(idle);
                self.pool.bury(worker);
            }
        }
    }
}
