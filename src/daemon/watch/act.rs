//! Acts on the verdict about a watched file, and says only what has not been said about it before.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use super::ledger::Reported;
use super::shared::{Shared, TURNS};
use crate::daemon::alert::{self, Action, Source, Subject};
use crate::os::files::Identity;
use crate::os::thread::lock;
use crate::quarantine::Scanned;
use crate::scan::{Detection, Report, Verdict};

/// How much of a file a report is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Coverage {
    /// All of it.
    Once,
    /// All of a file that is followed as it changes.
    Again,
    /// What was appended, on top of what earlier scans saw.
    End,
}

/// Handles a report. Says whether that is the end of it, as it is not when quarantine has failed.
pub fn scanned(shared: &Shared, file: Scanned<'_>, report: Report, coverage: Coverage) -> bool {
    match report.verdict {
        Verdict::Infected => return infected(shared, file, report, coverage),
        Verdict::Incomplete | Verdict::Error => complain(shared, file.path, &report),
        Verdict::Clean | Verdict::Skipped => {
            if coverage != Coverage::End {
                shared.ledger.peek(file.path, |entry| entry.reported = None);
            }
            shared.service.announce(subject(file.path), &report, &Action::Alert);
        }
    }
    true
}

/// Logs why a file was not wholly examined.
pub fn complain(shared: &Shared, path: &Path, report: &Report) {
    let complaint = hash(alert::reasons(report));
    let before =
        shared.ledger.edit(path, |entry| entry.reported.get_or_insert_default().complaint.replace(complaint));
    if before != Some(complaint) {
        shared.service.announce(subject(path), report, &Action::Alert);
    }
}

fn infected(shared: &Shared, file: Scanned<'_>, mut report: Report, coverage: Coverage) -> bool {
    let identity = Identity::from(file.metadata);
    let mut captured = lock(&shared.turns.0[hash(identity) as usize % TURNS]);
    let current = current_path(file);
    if current.is_none() && *captured == Some(identity) {
        return true;
    }
    let path = current.as_deref().unwrap_or(file.path);
    let news = shared
        .ledger
        .edit(path, |entry| entry.reported.get_or_insert_default().news(identity, &report, coverage));
    let subject = Subject { file: current.is_some().then_some(Scanned { path, ..file }), ..subject(path) };
    let action = shared.service.alerts.act(subject, &report);
    let is_captured = matches!(action, Action::Quarantined(_));
    if is_captured {
        *captured = Some(identity);
    }
    if !news.is_empty() || is_captured {
        if !news.is_empty() {
            report.detections = news;
        }
        if !shared.service.config.all_matches {
            report.detections.truncate(1);
        }
        shared.service.announce(subject, &report, &action);
    }
    !matches!(action, Action::QuarantineFailed(_))
}

/// Where the file is now, if anywhere. An upload is often renamed the moment it is closed.
fn current_path(file: Scanned<'_>) -> Option<PathBuf> {
    let identity = Identity::from(file.metadata);
    let leads_to_it =
        |path: &PathBuf| path.symlink_metadata().is_ok_and(|now| Identity::from(&now) == identity);
    let renamed = || std::fs::read_link(format!("/proc/self/fd/{}", file.file.as_raw_fd())).ok();
    Some(file.path.to_owned()).filter(leads_to_it).or_else(|| renamed().filter(leads_to_it))
}

impl Reported {
    /// The detections that deserve an alert. In new content all do, but not in a file that has only grown.
    fn news(&mut self, identity: Identity, report: &Report, coverage: Coverage) -> Vec<Detection> {
        let before = self.infected.replace((identity, report.bytes, report.sha256));
        let continues = before.is_some_and(|(file, size, sha256)| {
            file == identity && (coverage != Coverage::Once || sha256 == report.sha256 || size < report.bytes)
        });
        if !continues {
            self.detections.clear();
        }
        let mut news = report.detections.clone();
        news.retain(|found| {
            let key = hash((&found.info.name, &found.member, found.offset));
            let is_new = !self.detections.contains(&key);
            if is_new {
                self.detections.push(key);
            }
            is_new
        });
        news
    }
}

fn subject(path: &Path) -> Subject<'_> {
    Subject { source: Source::Watch, path, file: None }
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}
