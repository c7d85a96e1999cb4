//! What a scan came to.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize};

use super::Limit;
use crate::object::{Kind, Message};
use crate::signature::{Info, escape, escape_message};

/// The one-word answer about an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Everything was examined and nothing matched.
    Clean,
    /// A signature matched, even if another part was not examined.
    Infected,
    /// Nothing matched, but part was not examined.
    Incomplete,
    /// It could not be read.
    Error,
    /// It was left out on purpose.
    Skipped,
}

impl Verdict {
    /// The word, in lower case.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Clean => "clean",
            Self::Infected => "infected",
            Self::Incomplete => "incomplete",
            Self::Error => "error",
            Self::Skipped => "skipped",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// The result of scanning one object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The answer.
    pub verdict: Verdict,
    /// The object's size, or for a stream that was not read to its end, how much was read.
    pub bytes: u64,
    /// What matched. A container's members come before the container itself.
    pub detections: Vec<Detection>,
    /// Why something was not examined; the first 100, and after those the first of each kind.
    pub reasons: Vec<Reason>,
    /// The digest of an infected object, if [`ScanOptions::sha256`](super::ScanOptions::sha256)
    /// is set and the object could be read to its end.
    pub sha256: Option<[u8; 32]>,
    /// Whether the verdict was remembered from an earlier scan.
    pub(crate) cached: bool,
}

impl Report {
    /// The verdict follows from the findings, so that the two cannot disagree.
    pub(crate) fn new(bytes: u64, detections: Vec<Detection>, reasons: Vec<Reason>) -> Self {
        let any = |verdict| reasons.iter().any(|reason| reason.cause.verdict() == verdict);
        let verdict = if detections.is_empty() {
            let worst_first = [Verdict::Error, Verdict::Incomplete, Verdict::Skipped];
            worst_first.into_iter().find(|&verdict| any(verdict)).unwrap_or(Verdict::Clean)
        } else {
            Verdict::Infected
        };
        Self { verdict, bytes, detections, reasons, sha256: None, cached: false }
    }

    /// The report on a file that was clean and has not changed since.
    pub(crate) fn remembered(bytes: u64) -> Self {
        Self { cached: true, ..Self::new(bytes, Vec::new(), Vec::new()) }
    }

    /// The report on an object that was not read at all.
    pub(crate) fn unscanned(cause: Cause) -> Self {
        Self::new(0, Vec::new(), vec![Reason { member: Vec::new(), cause, container: None }])
    }

    /// The report on an object that could not be opened.
    pub(crate) fn unreadable(error: impl fmt::Display) -> Self {
        Self::unscanned(Cause::Unreadable(error.to_string()))
    }
}

/// One signature that matched.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Detection {
    /// The signature.
    pub info: Info,
    /// The way down through containers, as stored names; empty for the object itself.
    pub member: Vec<Vec<u8>>,
    /// Where the match starts in that member; none for a hash or a normalised view.
    pub offset: Option<u64>,
    /// The message that it is in, if that is one of a mailbox.
    pub message: Option<Message>,
}

impl Detection {
    /// [`member`](Self::member) as text, with U+FFFD for what is not UTF-8. It is not escaped.
    pub fn member_names(&self) -> Vec<String> {
        self.member.iter().map(|name| String::from_utf8_lossy(name).into_owned()).collect()
    }
}

/// Why something was not examined. It displays as one line, with names escaped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reason {
    /// The member it is about; empty for the object itself.
    pub member: Vec<Vec<u8>>,
    /// What happened.
    pub cause: Cause,
    /// The type of the container whose reader met it.
    pub(crate) container: Option<Kind>,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.member.is_empty() {
            let names: Vec<String> = self.member.iter().map(escape).collect();
            write!(f, "{}: ", names.join(" > "))?;
        }
        self.cause.fmt(f)
    }
}

/// The kinds of [`Reason`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cause {
    /// A limit was reached.
    Limit(Limit),
    /// The content is encrypted.
    Encrypted,
    /// The format or compression method is recognised but cannot be opened.
    Unsupported(String),
    /// A container is truncated, corrupt or contradicts itself.
    Damaged(String),
    /// A signature could be neither confirmed nor ruled out.
    Undecided(String),
    /// The object could not be read.
    Unreadable(String),
    /// The scan was called off.
    Cancelled,
    /// The path matches an exclude pattern.
    Excluded,
    /// The path is on another filesystem than the root of the walk.
    OtherFilesystem,
    /// The path is this instead of a regular file.
    NotAFile(#[serde(deserialize_with = "special_file")] FileDescription),
    /// The worker process of the command line or the daemon died while it scanned the object, in this way.
    Crashed(String),
    /// The path is on one of the kernel's own filesystems, such as `/proc`.
    KernelFilesystem,
}

/// Behind an alias, serde does not try to borrow it from the input.
type FileDescription = &'static str;

/// Only a walk describes a file, and its reports are never decoded, so the words need not be kept.
fn special_file<'de, D: Deserializer<'de>>(deserializer: D) -> Result<FileDescription, D::Error> {
    String::deserialize(deserializer).map(|_| "a special file")
}

const CANNOT_SPOOL: &str = "cannot spool in ";

impl Cause {
    /// A temporary file could not be made or written.
    pub(crate) fn spool_failure(directory: &std::path::Path, error: &std::io::Error) -> Self {
        Self::Undecided(format!("{CANNOT_SPOOL}{}: {error}", directory.display()))
    }

    pub(crate) fn is_spool_failure(&self) -> bool {
        matches!(self, Self::Undecided(why) if why.starts_with(CANNOT_SPOOL))
    }

    fn verdict(&self) -> Verdict {
        match self {
            Self::Limit(_)
            | Self::Encrypted
            | Self::Unsupported(_)
            | Self::Damaged(_)
            | Self::Undecided(_) => Verdict::Incomplete,
            Self::Unreadable(_) | Self::Cancelled | Self::Crashed(_) => Verdict::Error,
            Self::Excluded | Self::OtherFilesystem | Self::KernelFilesystem | Self::NotAFile(_) => {
                Verdict::Skipped
            }
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Limit(limit) => limit.fmt(f),
            Self::Encrypted => f.write_str("encrypted"),
            Self::Unsupported(what) => write!(f, "unsupported: {}", escape_message(what)),
            Self::Damaged(how) => write!(f, "damaged: {}", escape_message(how)),
            Self::Undecided(why) | Self::Unreadable(why) => f.write_str(&escape_message(why)),
            Self::Crashed(how) => write!(f, "the worker that scanned it {}", escape_message(how)),
            Self::Cancelled => f.write_str("the scan was cancelled"),
            Self::Excluded => f.write_str("excluded"),
            Self::OtherFilesystem => f.write_str("on another filesystem"),
            Self::KernelFilesystem => f.write_str("on a kernel filesystem"),
            Self::NotAFile(what) => write!(f, "not a regular file: {what}"),
        }
    }
}
