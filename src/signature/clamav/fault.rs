//! Why a line gives no entry.

use std::ops::Range;

use crate::signature::{Level, Place, Problem, escape};

/// How much of a long line is shown on either side of a fault.
const CONTEXT_BYTES: usize = 60;

#[derive(Debug)]
pub enum Fault<'a> {
    /// ClamAV refuses it too. `at` is the part of the line that is wrong.
    Malformed { at: &'a [u8], cause: String, remedy: &'static str },
    /// The same, in a line that holds a password and so is not shown.
    MalformedSecret { cause: &'static str, remedy: &'static str },
    /// It is wrong, but ClamAV loads the rest of the file.
    Tolerated { at: &'a [u8], cause: String },
    /// It needs this, which sigsieve lacks.
    Unsupported(&'static str),
}

pub type Parsed<'a, T> = Result<T, Fault<'a>>;

pub fn malformed<'a>(at: &'a [u8], cause: impl Into<String>, remedy: &'static str) -> Fault<'a> {
    Fault::Malformed { at, cause: cause.into(), remedy }
}

impl Fault<'_> {
    pub fn into_problem(self, place: Place<'_>, line: &[u8], name: &[u8]) -> Problem {
        let (problem, at) = match self {
            Self::Malformed { at, cause, remedy } => {
                (Problem::new(Level::Error, place, cause).with_remedy(remedy), at)
            }
            Self::MalformedSecret { cause, remedy } => {
                return Problem::new(Level::Error, place, cause).with_remedy(remedy);
            }
            Self::Tolerated { at, cause } => {
                (Problem::new(Level::Warning, place, cause + "; the line is left out"), at)
            }
            Self::Unsupported(reason) => {
                let name = escape(&name[..name.len().min(2 * CONTEXT_BYTES)]);
                let cause = format!("`{name}` is left out: {reason}");
                return Problem::new(Level::Unsupported(reason.to_owned()), place, cause);
            }
        };
        let (text, underline) = excerpt(line, at);
        problem.with_excerpt(text, underline)
    }
}

/// The part of `line` around `at`, and where `at` is in it.
fn excerpt(line: &[u8], at: &[u8]) -> (String, Range<usize>) {
    let start = (at.as_ptr() as usize).wrapping_sub(line.as_ptr() as usize);
    let start = if start <= line.len() { start } else { 0 };
    let end = (start + at.len().min(CONTEXT_BYTES)).min(line.len());
    let (from, to) = (start.saturating_sub(CONTEXT_BYTES), (end + CONTEXT_BYTES).min(line.len()));
    let mut text = String::from(if from > 0 { "..." } else { "" });
    text += &String::from_utf8_lossy(&line[from..start]);
    let underline_start = text.len();
    text += &String::from_utf8_lossy(&line[start..end]);
    let underline = underline_start..text.len();
    text += &String::from_utf8_lossy(&line[end..to]);
    text += if to < line.len() { "..." } else { "" };
    (text, underline)
}
