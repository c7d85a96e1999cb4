//! Prints, counts and acts on each result.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::actions::Action;
use super::command_line::CommandLine;
use super::examine::{Examined, OpenFile, Outcome, Step};
use super::output::{Output, to_stderr};
use super::summary::Summary;
use super::walk::Met;
use crate::clamav_answer::{Answer, file_name, plain_reasons, strerror};
use crate::config::{IncompleteReplies, IncompleteReply};
use crate::scan::Verdict;

pub struct Results<'a> {
    line: &'a CommandLine,
    replies: IncompleteReplies,
    action: Option<Action>,
    output: &'a mut Output,
    summary: &'a mut Summary,
}

fn shown(path: &Path) -> Vec<u8> {
    file_name(path.as_os_str().as_bytes())
}

fn about(name: &[u8], text: &str) -> Vec<u8> {
    [name, b": ", text.as_bytes()].concat()
}

impl<'a> Results<'a> {
    pub fn new(
        line: &'a CommandLine,
        action: Option<Action>,
        output: &'a mut Output,
        summary: &'a mut Summary,
    ) -> Self {
        let encrypted = line.is_on("alert-encrypted") || line.is_on("block-encrypted");
        let replies = IncompleteReplies::of_clamav(
            encrypted || line.is_on("alert-encrypted-archive"),
            encrypted || line.is_on("alert-encrypted-doc"),
            line.is_on("alert-exceeds-max") || line.is_on("block-max"),
        );
        Self { line, replies, action, output, summary }
    }

    pub fn take(&mut self, step: Step) -> ControlFlow<()> {
        let name = shown(&step.path);
        match step.outcome {
            Outcome::Unopened(met) => self.unopened(&name, met),
            Outcome::Unreadable(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                self.mention(&name, "Access denied");
                self.summary.errors += 1;
            }
            Outcome::Unreadable(error) => {
                self.output.warning(&[b"Can't open file ", &about(&name, &strerror(&error))[..]].concat());
                self.summary.errors += 1;
            }
            Outcome::Examined(examined, file) => self.examined(&name, &examined, file.as_deref()),
        }
        if self.output.is_open() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    /// A line that `--infected` hides.
    fn mention(&mut self, name: &[u8], text: &str) {
        if !self.line.is_on("infected") {
            self.output.result(&about(name, text));
        }
    }

    fn unopened(&mut self, name: &[u8], met: Met) {
        match met {
            Met::Directory => self.summary.directories += 1,
            Met::Skipped(why) => self.mention(name, why),
            Met::UnlistedDirectory => {
                self.mention(name, "Can't open directory.");
                self.summary.errors += 1;
            }
            Met::Missing(error) => {
                to_stderr(&about(name, &strerror(&error)));
                self.output.warning(&about(name, "Can't access file"));
                self.summary.has_failed = true;
            }
            Met::Special | Met::File(_) | Met::StandardInput => {
                self.output.warning(&about(name, "Not supported file type"));
                self.summary.has_failed = true;
            }
        }
    }

    fn examined(&mut self, name: &[u8], examined: &Examined, file: Option<&OpenFile>) {
        if self.line.is_on("verbose") && file.is_some() {
            self.output.result(&[b"Scanning ", name].concat());
        }
        match self.answer(name, examined) {
            Answer::Ok => {
                self.summary.files += 1;
                if !self.line.is_on("infected") && !self.line.is_on("suppress-ok-results") {
                    self.output.unlogged(&about(name, "OK"));
                }
            }
            Answer::Found(names) => {
                self.summary.files += 1;
                self.summary.infected += 1;
                names.iter().for_each(|found| self.output.result(&about(name, &format!("{found} FOUND"))));
                if self.line.is_on("bell") {
                    io::stderr().write_all(b"\x07").ok();
                }
                if let Some(file) = file {
                    self.act(name, file);
                }
            }
            Answer::Error(why) => {
                self.output.result(&about(name, &format!("{why} ERROR")));
                self.summary.errors += 1;
            }
        }
    }

    /// clamscan's answer, after a warning if that hides something unexamined.
    fn answer(&mut self, name: &[u8], examined: &Examined) -> Answer {
        let (answer, unexamined) = match examined {
            Examined::Scanned(report) => {
                self.summary.bytes += report.bytes;
                let is_incomplete = report.verdict == Verdict::Incomplete;
                (Answer::new(report, &self.replies), is_incomplete.then(|| plain_reasons(report)))
            }
            Examined::TooLarge(limit) if self.replies.limit == IncompleteReply::Found => {
                (Answer::Found(vec![limit.alert.to_owned()]), None)
            }
            Examined::TooLarge(limit) => (Answer::Ok, Some(format!("larger than --{}", limit.flag))),
        };
        if let Some(why) = unexamined.filter(|_| answer == Answer::Ok) {
            self.output.caveat(&about(name, &format!("not wholly examined ({why})")));
        }
        answer
    }

    fn act(&mut self, name: &[u8], file: &OpenFile) {
        let Some(action) = &self.action else { return };
        let real = shown(&file.real);
        let both = match real == name {
            true => real,
            false => [name, b" (real path: '", &real, b"')"].concat(),
        };
        let verb = action.verb();
        match action.apply(file) {
            Ok(None) => self.output.result(&about(&both, "Removed.")),
            Ok(Some(new)) => {
                let done = if matches!(action, Action::Copy(_)) { "copied to '" } else { "moved to '" };
                self.output.result(&[&about(&both, done)[..], &shown(&new), b"'"].concat());
            }
            Err(error) => {
                let opening = format!("Can't {verb} file ");
                self.output.error(&[opening.as_bytes(), &about(&both, &strerror(&error))].concat());
                match action {
                    Action::Remove => self.summary.not_removed += 1,
                    _ => self.summary.not_moved += 1,
                }
            }
        }
    }
}
