//! The counts of a run, as clamscan prints them.

use std::time::Instant;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::clamav_answer::CLAMAV_VERSION;
use crate::cli::EXIT_ERROR;

pub struct Summary {
    pub signatures: u64,
    pub directories: u64,
    pub files: u64,
    pub infected: u64,
    pub errors: u64,
    pub not_removed: u64,
    pub not_moved: u64,
    pub bytes: u64,
    /// Whether something failed that clamscan does not count among its errors.
    pub has_failed: bool,
    started: (Instant, Timestamp),
}

impl Summary {
    pub fn start() -> Self {
        Self {
            signatures: 0,
            directories: 0,
            files: 0,
            infected: 0,
            errors: 0,
            not_removed: 0,
            not_moved: 0,
            bytes: 0,
            has_failed: false,
            started: (Instant::now(), Timestamp::now()),
        }
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Self { infected: 1.., .. } => 1,
            Self { errors: 1.., .. } | Self { has_failed: true, .. } => EXIT_ERROR,
            _ => 0,
        }
    }

    pub fn text(&self) -> String {
        let mut lines = vec![
            "\n----------- SCAN SUMMARY -----------".to_owned(),
            format!("Known viruses: {}", self.signatures),
            format!("Engine version: {CLAMAV_VERSION}"),
            format!("Scanned directories: {}", self.directories),
            format!("Scanned files: {}", self.files),
            format!("Infected files: {}", self.infected),
        ];
        for (label, count) in
            [("Total errors", self.errors), ("Not removed", self.not_removed), ("Not moved", self.not_moved)]
        {
            if count > 0 {
                lines.push(format!("{label}: {count}"));
            }
        }
        let megabytes = self.bytes as f64 / f64::from(1 << 20);
        let time = self.started.0.elapsed();
        let date = |time: Timestamp| {
            time.to_zoned_datetime(TimeZone::system()).strftime("%Y:%m:%d %H:%M:%S").to_string()
        };
        lines.extend([
            format!("Data scanned: {megabytes:.2} MB"),
            format!("Data read: {megabytes:.2} MB (ratio {}.00:1)", u8::from(self.bytes > 0)),
            format!(
                "Time: {:.3} sec ({} m {} s)",
                time.as_secs_f64(),
                time.as_secs() / 60,
                time.as_secs() % 60
            ),
            format!("Start Date: {}", date(self.started.1)),
            format!("End Date:   {}", date(Timestamp::now())),
        ]);
        lines.join("\n")
    }
}
