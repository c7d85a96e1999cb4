//! Holds a running job to its deadline, to the memory budget, and to its class's turn.

use std::time::Duration;

use super::Session;
use crate::worker::budget::Class;
use crate::worker::failure::{Failure, Loss};

/// How long a scan counts as quick.
const TURN: Duration = Duration::from_millis(100);
/// How long it may keep quick scans waiting when the long class is full.
const LONGEST_TURN: Duration = Duration::from_secs(1);
/// A stream cannot be scanned again, so the other scans get this many ticks to give way first.
const STREAM_TICKS_OVER_BUDGET: u32 = 4;
impl Session {
    /// Says whether the job may go on. Most of it happens once a tick.
    pub fn look_up(&mut self) -> Result<(), Failure> {
        self.supervisor.may_go_on()?;
        if !self.clock.tick(self.lease.worker().board.progress()) {
            return Ok(());
        }
        // A thread cannot say that it is waiting for a pipe.
        if self.clock.is_past_deadline() && (self.repeatable || self.lease.worker().pid().is_some()) {
            return Err(Failure::Lost(Loss::Deadline, "passed its deadline (max_time)".into()));
        }
        self.check_memory()?;
        let age = self.clock.age();
        let is_stuck =
            self.lease.class == Class::Quick && age >= TURN && !self.lease.try_move_to(Class::Long);
        if is_stuck
            && self.repeatable
            && age >= LONGEST_TURN
            && self.lease.pool.class(Class::Quick).waiting() > 0
        {
            return Err(Failure::Overtime);
        }
        Ok(())
    }

    fn check_memory(&mut self) -> Result<(), Failure> {
        self.lease.worker().measure_memory();
        let (bytes, pool) = (self.lease.worker().memory.bytes(), &self.lease.pool);
        self.ticks_over_budget = if pool.is_too_much(bytes) { self.ticks_over_budget + 1 } else { 0 };
        let is_alone_too_much = bytes > pool.budget.memory;
        let gives_way = self.lease.class != Class::Heavy && self.repeatable && self.ticks_over_budget > 0;
        if is_alone_too_much || !self.repeatable && self.ticks_over_budget > STREAM_TICKS_OVER_BUDGET {
            return Err(Failure::Lost(Loss::Memory, "needed more memory than the budget has".into()));
        }
        if gives_way { Err(Failure::MemoryShort) } else { Ok(()) }
    }
}
