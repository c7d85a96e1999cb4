//! The passwords of one scan, and what it may spend on deriving keys from them.

use std::cell::{Cell, OnceCell};

use crate::formats::container::Passwords;
use crate::scan::{Limit, ScanOptions, Scanner};

pub struct Keys {
    /// Gathered when the first encrypted member is met, since most scans meet none.
    passwords: OnceCell<Passwords>,
    rounds_left: Cell<u64>,
}

impl Keys {
    pub fn new(options: &ScanOptions) -> Self {
        Self { passwords: OnceCell::new(), rounds_left: Cell::new(options.limits.max_key_rounds) }
    }

    /// Those of the options, then those that came with the signatures.
    pub fn passwords(&self, scanner: &Scanner) -> Passwords {
        let all = scanner.options().passwords.iter().chain(scanner.database().passwords());
        self.passwords.get_or_init(|| all.map(|password| password.bytes().to_vec()).collect()).clone()
    }

    /// Counts hash rounds against the budget. A key that is too dear leaves the rest to cheaper ones.
    pub fn spend(&self, rounds: u64) -> Result<(), Limit> {
        self.rounds_left.set(self.rounds_left.get().checked_sub(rounds).ok_or(Limit::KeyRounds)?);
        Ok(())
    }
}
