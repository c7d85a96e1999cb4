//! What a whole scan came to.

use std::time::Duration;

use indicatif::DecimalBytes;

use crate::cli::{EXIT_ERROR, counted};
use crate::scan::{Report, Verdict};

pub const EXIT_INFECTED: u8 = 1;
const EXIT_INCOMPLETE: u8 = 3;

#[derive(Default)]
pub struct Totals {
    clean: u64,
    pub infected: u64,
    incomplete: u64,
    errors: u64,
    skipped: u64,
    /// How many of the clean files were not read again.
    cached: u64,
    pub bytes: u64,
}

impl Totals {
    pub fn add(&mut self, report: &Report) {
        self.bytes = self.bytes.saturating_add(report.bytes);
        self.cached += u64::from(report.cached);
        *match report.verdict {
            Verdict::Clean => &mut self.clean,
            Verdict::Infected => &mut self.infected,
            Verdict::Incomplete => &mut self.incomplete,
            Verdict::Error => &mut self.errors,
            Verdict::Skipped => &mut self.skipped,
        } += 1;
    }

    pub fn exit_code(&self) -> u8 {
        let by_precedence =
            [(self.infected, EXIT_INFECTED), (self.errors, EXIT_ERROR), (self.incomplete, EXIT_INCOMPLETE)];
        by_precedence.into_iter().find(|&(count, _)| count > 0).map_or(0, |(_, code)| code)
    }

    pub fn summary(&self, signatures: u64, elapsed: Duration) -> String {
        let Self { clean, infected, incomplete, errors, skipped, cached, bytes } = *self;
        let cached = if cached > 0 { format!(" ({cached} cached)") } else { String::new() };
        let unusual = [(incomplete, "incomplete"), (errors, "unreadable"), (skipped, "skipped")];
        let unusual =
            unusual.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!(", {count} {what}"));
        format!(
            "Scanned {} ({}) with {} in {:.2} s: {infected} infected, {clean} clean{cached}{}\n",
            counted(clean + infected + incomplete, "file"),
            DecimalBytes(bytes),
            counted(signatures, "signature"),
            elapsed.as_secs_f64(),
            unusual.collect::<String>(),
        )
    }
}
