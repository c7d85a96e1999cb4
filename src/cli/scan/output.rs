//! Reports as lines of text or JSON.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use super::args::OutputArgs;
use super::capture::Outcome;
use super::progress::Progress;
use super::totals::{EXIT_INFECTED, Totals};
use crate::cli::inputs::STDIN;
use crate::cli::{report, tell};
use crate::scan::{Detection, Record, Report, Verdict};
use crate::signature::{escape, escape_path};

/// What text output calls standard input, as clamscan does.
const STDIN_LABEL: &str = "stdin";
/// Clean verdicts come too quickly for a write each, so up to this much of those that come together is gathered.
const GATHERED_BYTES: usize = 32 << 10;

#[derive(serde::Serialize)]
struct ActedOn<'a> {
    #[serde(flatten)]
    record: Record<'a>,
    #[serde(flatten)]
    outcome: Outcome,
}

pub struct Output<'a> {
    args: &'a OutputArgs,
    progress: Progress,
    totals: Totals,
    /// The detections in standard input that were printed before it ended.
    printed_early: Vec<Detection>,
    unwritten: Vec<u8>,
    /// Why standard output can no longer be written.
    failure: Option<io::Error>,
}

impl<'a> Output<'a> {
    pub fn new(args: &'a OutputArgs, progress: Progress) -> Self {
        Self {
            args,
            progress,
            totals: Totals::default(),
            printed_early: Vec::new(),
            unwritten: Vec::new(),
            failure: None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.failure.is_none()
    }

    pub fn flush(&mut self) {
        self.write(b"");
    }

    pub fn end_files(&mut self) {
        self.flush();
        self.progress.end();
    }

    /// Prints one file's report, and says whether anyone is still reading.
    pub fn file(&mut self, path: &Path, report: &Report, outcome: Option<Outcome>) -> ControlFlow<()> {
        self.print(path, || escape_path(path), report, outcome);
        if self.is_open() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    pub fn standard_input(&mut self, report: &Report) {
        self.print(Path::new(STDIN), || STDIN_LABEL.to_owned(), report, None);
        self.flush();
    }

    /// Prints a detection in standard input, which may never end. Without `--all-matches` its report follows at once.
    pub fn early(&mut self, detection: &Detection) {
        let line = self.found(STDIN_LABEL, detection);
        match (self.args.all_matches, self.args.json) {
            (false, _) => {}
            // A file has one JSON object, which has to wait for the end.
            (true, true) => tell(line.trim_end()),
            (true, false) => {
                self.write(line.as_bytes());
                self.printed_early.push(detection.clone());
                if !self.is_open() {
                    // Nobody is reading, the verdict is known, and the input may be endless.
                    std::process::exit(EXIT_INFECTED.into());
                }
            }
        }
    }

    /// Prints the summary, and gives the exit code.
    pub fn finish(mut self, signatures: u64, elapsed: Duration) -> u8 {
        let cut_short = !self.is_open();
        if !self.args.json && !self.args.no_summary {
            self.write(self.totals.summary(signatures, elapsed).as_bytes());
        }
        let verdict = self.totals.exit_code();
        match self.failure.take() {
            Some(error) if cut_short || error.kind() != io::ErrorKind::BrokenPipe => {
                let failed = report(&anyhow::Error::new(error).context("cannot write the results"));
                if verdict == EXIT_INFECTED { verdict } else { failed }
            }
            _ => verdict,
        }
    }

    fn print(
        &mut self,
        path: &Path,
        label: impl FnOnce() -> String,
        report: &Report,
        outcome: Option<Outcome>,
    ) {
        self.totals.add(report);
        self.progress.advance(&self.totals);
        if self.args.json {
            let record = report.record(path);
            let written = match outcome {
                Some(outcome) => serde_json::to_writer(&mut self.unwritten, &ActedOn { record, outcome }),
                None => serde_json::to_writer(&mut self.unwritten, &record),
            };
            self.unwritten.push(b'\n');
            if let Err(error) = written {
                self.failure = Some(error.into());
            }
        } else if self.args.verbose || !matches!(report.verdict, Verdict::Clean | Verdict::Skipped) {
            let label = label();
            let action = outcome.map(|outcome| format!("{label}: {outcome}\n")).unwrap_or_default();
            self.unwritten.extend((self.lines(&label, report) + &action).as_bytes());
        }
        if report.verdict != Verdict::Clean || self.unwritten.len() >= GATHERED_BYTES {
            self.flush();
        }
    }

    fn lines(&self, label: &str, report: &Report) -> String {
        let reasons = |word: &str| {
            let reasons: Vec<_> = report.reasons.iter().map(ToString::to_string).collect();
            format!("{label}: {} {word}\n", reasons.join("; "))
        };
        match report.verdict {
            Verdict::Clean => format!("{label}: OK\n"),
            Verdict::Incomplete => reasons("INCOMPLETE"),
            Verdict::Error => reasons("ERROR"),
            Verdict::Skipped => reasons("SKIPPED"),
            Verdict::Infected => {
                let new = report.detections.iter().filter(|found| !self.printed_early.contains(found));
                new.map(|detection| self.found(label, detection)).collect()
            }
        }
    }

    fn found(&self, label: &str, detection: &Detection) -> String {
        let members: Vec<_> = detection.member.iter().map(escape).collect();
        let member = (!members.is_empty()).then(|| format!("in {}", members.join(" > ")));
        let offset = detection.offset.map(|offset| format!("at offset {offset}"));
        let place: Vec<_> = member.into_iter().chain(offset).filter(|_| self.args.verbose).collect();
        let place = if place.is_empty() { String::new() } else { format!(" ({})", place.join(", ")) };
        format!("{label}: {}{place} FOUND\n", escape(&detection.info.name))
    }

    /// Writes what has been gathered, and then `lines`.
    fn write(&mut self, lines: &[u8]) {
        self.unwritten.extend(lines);
        if self.is_open() && !self.unwritten.is_empty() {
            self.failure = self.progress.hiding(|| io::stdout().write_all(&self.unwritten)).err();
        }
        self.unwritten.clear();
    }
}
