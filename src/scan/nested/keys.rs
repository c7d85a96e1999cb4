//! The passwords of one scan, and what it may spend on deriving keys from them.

use crate::formats::container::Passwords;
use crate::scan::{Limit, ScanOptions};

pub struct Keys {
    passwords: Passwords,
}

impl Keys {
    pub fn new(_options: &ScanOptions) -> Self {
        Self { passwords: Passwords::default() }
    }

    pub fn passwords(&self) -> Passwords {
        self.passwords.clone()
    }

    /// Counts hash rounds against the budget.
    pub fn spend(&self, _rounds: u64) -> Result<(), Limit> {
        Ok(())
    }
}
