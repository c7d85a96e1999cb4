//! Reads a file of `/proc`, `/sys` and the like. It is made as it is read, its size means nothing,
//! and it may have no end.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use crate::scan::{Cause, Limit, Report};

/// More than the longest of those that end, such as `/proc/kallsyms`.
const MAX_BYTES: u64 = 32 << 20;

pub struct KernelFile<'a> {
    file: &'a File,
    position: u64,
    started: Instant,
    max_time: Duration,
    cut_short: Option<Cause>,
}

impl<'a> KernelFile<'a> {
    pub fn new(file: &'a File, max_time: Duration) -> Self {
        Self { file, position: 0, started: Instant::now(), max_time, cut_short: None }
    }

    /// The report on the file, given the one on what was read of it.
    pub fn account_for_the_rest(self, mut report: Report) -> Report {
        let Some(cause) = self.cut_short else { return report };
        report.reasons.extend(Report::unscanned(cause).reasons);
        Report::new(report.bytes, report.detections, report.reasons)
    }
}

impl Read for KernelFile<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position >= MAX_BYTES {
            let why =
                format!("a file of a kernel filesystem is read only for its first {} MiB", MAX_BYTES >> 20);
            self.cut_short = Some(Cause::Undecided(why));
        } else if self.position > 0 && self.started.elapsed() >= self.max_time {
            self.cut_short = Some(Cause::Limit(Limit::Time));
        }
        if self.cut_short.is_some() {
            return Ok(0);
        }
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scan::Verdict;

    fn read(path: &str, max_time: Duration) -> Report {
        let file = File::open(path).unwrap();
        let mut reader = KernelFile::new(&file, max_time);
        let bytes = io::copy(&mut reader, &mut io::sink()).unwrap();
        reader.account_for_the_rest(Report::new(bytes, Vec::new(), Vec::new()))
    }

    #[test]
    fn an_endless_file_is_cut_short_by_size_or_by_time() {
        assert_eq!(read("/proc/self/status", Duration::MAX).verdict, Verdict::Clean);
        let long = read("/dev/zero", Duration::MAX);
        assert_eq!((long.verdict, long.bytes), (Verdict::Incomplete, MAX_BYTES));
        assert_eq!(read("/dev/zero", Duration::ZERO).reasons[0].cause, Cause::Limit(Limit::Time));
    }
}
