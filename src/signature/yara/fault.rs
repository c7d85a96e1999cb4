//! What is wrong with one rule, before it is placed in its file.

use std::ops::Range;

use crate::signature::Level;

/// The most levels of brackets, operators and rule references in one rule.
pub const MAX_DEPTH: usize = 128;

pub type Result<T> = std::result::Result<T, Fault>;

/// A problem, at a span of the file.
#[derive(Clone, Debug)]
pub struct Fault {
    pub level: Level,
    pub cause: String,
    pub remedy: Option<String>,
    pub span: Range<usize>,
    /// It is an error of another rule, and is reported there.
    pub inherited: bool,
}

impl Fault {
    /// The rule is not valid YARA.
    pub fn error(cause: impl Into<String>, span: Range<usize>) -> Self {
        Self { level: Level::Error, cause: cause.into(), remedy: None, span, inherited: false }
    }

    /// The rule may be valid, but is left out and counted under `reason`.
    pub fn unsupported(reason: &str, cause: impl Into<String>, span: Range<usize>) -> Self {
        Self { level: Level::Unsupported(reason.to_owned()), ..Self::error(cause, span) }
    }

    /// The rule passes one of the limits on its size.
    pub fn too_large(cause: impl Into<String>, span: Range<usize>) -> Self {
        Self::unsupported("YARA rule too large", cause, span).with_remedy("split it into smaller rules")
    }

    pub fn warning(cause: impl Into<String>, span: Range<usize>) -> Self {
        Self { level: Level::Warning, ..Self::error(cause, span) }
    }

    pub fn with_remedy(self, remedy: impl Into<String>) -> Self {
        Self { remedy: Some(remedy.into()), ..self }
    }

    /// What this fault of `rule` means for a rule that depends on it at `span`.
    pub fn through(self, rule: &str, span: Range<usize>) -> Self {
        let cause =
            if self.inherited { self.cause } else { format!("it depends on `{rule}`: {}", self.cause) };
        Self { cause, span, inherited: true, ..self }
    }
}
