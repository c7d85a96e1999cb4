//! Counts what unpacking costs, against the limits.
//!
//! The ratio is taken against the bytes of the root used so far, not its size: a stream has no
//! size yet, and a bomb is stopped at its start instead of after its padding's worth of output.

use std::cell::Cell;
use std::time::Instant;

use crate::scan::{Limit, Limits};

/// A smaller root is allowed as much as one of this size.
const LEAST_INPUT: u64 = 128 << 10;
/// How many members may be cut short by the ratio before the rest is given up.
const MAX_CUTS: u64 = 16;
/// The least that later members may still expand to after a cut.
const LEAST_RESERVE: u64 = 1 << 20;

pub struct Meter {
    limits: Limits,
    started: Cell<Option<Instant>>,
    members: Cell<u64>,
    /// Bytes of the root that have been read, and that container readers have used.
    read: Cell<u64>,
    used: Cell<u64>,
    expanded: Cell<u64>,
    decompressed: Cell<u64>,
    cuts: Cell<u64>,
    halted: Cell<Option<Limit>>,
}

fn add(cell: &Cell<u64>, amount: u64) {
    cell.set(cell.get().saturating_add(amount));
}

impl Meter {
    pub fn new(limits: &Limits) -> Self {
        Self {
            limits: limits.clone(),
            started: Cell::new(None),
            members: Cell::new(0),
            read: Cell::new(0),
            used: Cell::new(0),
            expanded: Cell::new(0),
            decompressed: Cell::new(0),
            cuts: Cell::new(0),
            halted: Cell::new(None),
        }
    }

    /// The limit that has ended all unpacking.
    pub fn halted(&self) -> Option<Limit> {
        self.halted.get()
    }

    /// Takes back a halt, once the root has turned out to be allow-listed.
    pub fn clear_halt(&self) {
        self.halted.set(None);
    }

    fn halt(&self, limit: Limit) {
        self.halted.set(self.halted.get().or(Some(limit)));
    }

    pub fn root_has_size(&self, size: u64) {
        self.read.set(size);
    }

    pub fn root_used(&self, count: usize) {
        add(&self.used, count as u64);
    }

    /// Whether unpacking may go on. The clock starts at the first call.
    pub fn may_go_on(&self) -> bool {
        let now = Instant::now();
        let started = self.started.get().unwrap_or(now);
        self.started.set(Some(started));
        if now - started >= self.limits.max_time {
            self.halt(Limit::Time);
        }
        self.halted().is_none()
    }

    /// Counts a member, and says whether it may be scanned.
    pub fn admit_member(&self) -> bool {
        add(&self.members, 1);
        if self.members.get() > self.limits.max_members {
            self.halt(Limit::Members);
        }
        self.may_go_on()
    }

    /// Counts a member's bytes. If not all may be scanned, gives how many may, and the limit.
    pub fn admit_bytes(&self, count: usize, decompressed: bool) -> Result<(), (usize, Limit)> {
        let by_size = self.limits.max_expanded.saturating_sub(self.expanded.get());
        let by_ratio = if decompressed { self.room_in_ratio() } else { u64::MAX };
        let admitted = by_size.min(by_ratio).min(count as u64);
        add(&self.expanded, admitted);
        add(&self.decompressed, if decompressed { admitted } else { 0 });
        if admitted == count as u64 {
            return Ok(());
        }
        let limit = if admitted == by_size { Limit::Expanded } else { Limit::Ratio };
        add(&self.cuts, 1);
        if limit == Limit::Expanded || self.cuts.get() > MAX_CUTS {
            self.halt(limit);
        }
        Err((admitted as usize, limit))
    }

    fn room_in_ratio(&self) -> u64 {
        let allowance = |input: u64| input.saturating_mul(self.limits.max_ratio);
        // Bytes that overlapping members share are used many times but count once.
        let input = self.used.get().min(self.read.get()).max(LEAST_INPUT);
        // A bomb must not use up the share of the members after it.
        let reserve = (allowance(LEAST_INPUT) / MAX_CUTS / 4).max(LEAST_RESERVE);
        let total = allowance(input).saturating_add(reserve.saturating_mul(self.cuts.get()));
        total.saturating_sub(self.decompressed.get())
    }
}
