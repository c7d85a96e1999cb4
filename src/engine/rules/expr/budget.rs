//! Bounds the work of conditions. It is counted, not timed, so that a verdict never depends on load.

use std::cell::Cell;

use super::Result;
use crate::engine::limits::{
    MAX_CONDITION_BYTES, MAX_CONDITION_READS, MAX_CONDITION_STEPS, MAX_RUNAWAY_CONDITIONS,
};
use crate::object::Unexamined;

/// What a condition may still spend once the object's share is gone, as a part of its own.
const RESERVE: u64 = 1000;

pub struct Budget {
    steps: Allowance,
    bytes: Allowance,
}

/// A share for each condition, out of a larger one for the object, so that one runaway condition
/// does not starve the others and a thousand do not take a thousand times as long.
struct Allowance {
    each: u64,
    left: Cell<u64>,
    /// What the object has left besides.
    pool: u64,
}

impl Allowance {
    fn new(each: u64) -> Self {
        Self { each, left: Cell::new(0), pool: each.saturating_mul(MAX_RUNAWAY_CONDITIONS) }
    }

    fn renew(&mut self) {
        let available = self.pool.saturating_add(self.left.get());
        self.left.set(available.clamp(self.each / RESERVE, self.each));
        self.pool = available.saturating_sub(self.each);
    }

    #[inline]
    fn spend(&self, amount: u64) -> bool {
        self.left.get().checked_sub(amount).map(|left| self.left.set(left)).is_some()
    }
}

impl Budget {
    pub fn new(size: u64) -> Self {
        let bytes = size.saturating_mul(MAX_CONDITION_READS).saturating_add(MAX_CONDITION_BYTES);
        Self { steps: Allowance::new(MAX_CONDITION_STEPS), bytes: Allowance::new(bytes) }
    }

    /// Starts the next condition.
    pub fn renew(&mut self) {
        self.steps.renew();
        self.bytes.renew();
    }

    #[inline]
    pub fn spend_steps(&self, steps: u64) -> Result<()> {
        if self.steps.spend(steps) { Ok(()) } else { Err(self.out_of_steps()) }
    }

    #[cold]
    fn out_of_steps(&self) -> Unexamined {
        self.steps.left.set(0);
        Unexamined(format!("its condition loops too long (the limit is {MAX_CONDITION_STEPS} steps)"))
    }

    /// Pays for going through this many bytes of the object.
    pub fn spend_bytes(&self, bytes: u64) -> Result<()> {
        let limit = self.bytes.each;
        let refusal = || Unexamined(format!("its condition reads too much (the limit is {limit} bytes)"));
        self.bytes.spend(bytes).then_some(()).ok_or_else(refusal)
    }
}
