//! A file's text, and the way from a span of it to a problem that shows the line.

use crate::signature::{Level, Place, Problem, decode};

/// Longer lines are not quoted in problems: each problem would hold a copy.
const MAX_QUOTED_LINE: usize = 16 << 10;

/// A range of bytes in a [`Source`].
pub type Span = std::ops::Range<usize>;

/// The decoded text of a file.
pub struct Source {
    file: String,
    text: String,
    line_starts: Vec<usize>,
    /// Whether the file is in some legacy code page, so that only its ASCII can be trusted.
    pub(super) is_guessed: bool,
}

impl Source {
    pub(super) fn new(file: &str, bytes: &[u8]) -> Self {
        let text = decode::lines(bytes);
        let breaks = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1);
        let line_starts = std::iter::once(0).chain(breaks).collect();
        Self { file: file.to_owned(), text, line_starts, is_guessed: decode::is_guessed(bytes) }
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// The line on which `span` starts.
    pub fn place(&self, span: &Span) -> Place<'_> {
        Place { file: &self.file, line: self.line_starts.partition_point(|&start| start <= span.start) }
    }

    /// The text of the line on which `span` starts, and that line's offset.
    pub(super) fn line_around(&self, span: &Span) -> (&str, usize) {
        let line = self.place(span).line;
        let start = self.line_starts[line - 1];
        let end = self.line_starts.get(line).map_or(self.text.len(), |next| next - 1);
        (&self.text[start..end], start)
    }

    /// A problem that underlines `span`.
    pub fn problem(&self, level: Level, span: &Span, cause: impl Into<String>) -> Problem {
        let problem = Problem::new(level, self.place(span), cause);
        match self.line_around(span) {
            (line, _) if line.len() > MAX_QUOTED_LINE => problem,
            (line, start) => problem.with_excerpt(line, span.start - start..span.end.saturating_sub(start)),
        }
    }

    /// Where `part` of the string `value`, written at `span`, stands; all of it if escapes hide that.
    pub(super) fn within_string(&self, span: Span, value: &str, part: Span) -> Span {
        let written = self.text.get(span.clone()).unwrap_or_default();
        let quotes = if written.starts_with("'''") || written.starts_with("\"\"\"") { 3 } else { 1 };
        let inside = written.get(..written.len().saturating_sub(quotes)).unwrap_or_default();
        match inside.strip_suffix(value) {
            Some(opening) => span.start + opening.len() + part.start..span.start + opening.len() + part.end,
            None => span,
        }
    }
}
