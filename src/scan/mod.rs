//! One object to one verdict.
//!
//! Every way in (a path, a pipe, a socket, bytes pushed by a caller) ends in the same descent,
//! so they cannot disagree. Whatever stops part of an object from being examined is recorded as
//! a [`Reason`], and a report with a reason is never clean.

mod input;
mod limits;
mod matching;
mod nested;
mod options;
mod panics;
mod record;
mod report;
mod scanner;
mod tree;

pub use input::push::ScanStream;
pub use input::resume::Resume;
pub use limits::{Limit, Limits, parse_duration, parse_size};
pub use matching::md5s::DeferredMd5s;
pub use options::{Cancel, ScanOptions};
pub(crate) use record::Metadata;
pub use record::Record;
pub use report::{Cause, Detection, Reason, Report, Verdict};
pub use scanner::Scanner;
pub use tree::entry::{Entry, EntryKind, Reuse};
pub use tree::excludes::Excludes;
pub use tree::pool::share_entries;
pub use tree::walk::{WalkOptions, walk, walk_all};
