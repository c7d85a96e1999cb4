//! Turns a panic in a scan into a cause in its report.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::Report;

/// Runs `work`, and turns a panic into its message.
pub(super) fn catching<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        format!("internal error: {}", text.unwrap_or("panic"))
    })
}

pub(super) fn guarded(scan: impl FnOnce() -> Report) -> Report {
    catching(scan).unwrap_or_else(Report::unreadable)
}
