//! One object to one verdict.
//!
//! Every way in (a path, a pipe, a socket, bytes pushed by a caller) ends in the same descent,
//! so they cannot disagree. Whatever stops part of an object from being examined is recorded as
//! a [`Reason`], and a report with a reason is never clean.

mod context;
mod descent;
mod input;
mod limits;
mod members;
mod meter;
mod options;
mod pass;
mod pipe;
mod pool;
mod push;
mod record;
mod report;
mod resume;
mod scanner;
mod source;
mod spool;
mod track;
mod views;
mod walk;

pub use limits::{Limit, Limits, parse_duration, parse_size};
pub use options::{Cancel, ScanOptions};
pub(crate) use pool::lock;
pub use push::ScanStream;
pub(crate) use record::Metadata;
pub use record::Record;
pub use report::{Cause, Detection, Reason, Report, Verdict};
pub use resume::Resume;
pub use scanner::Scanner;
pub use walk::{Entry, EntryKind, Excludes, WalkOptions, walk};
