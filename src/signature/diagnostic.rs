//! How a [`Problem`] is shown: place, source line, cause and remedy, laid out as rustc does.

use std::fmt;
use std::ops::Range;

use super::{Level, Problem, escape_message};

/// How many bytes of a long line are shown before the fault, and of the fault and what follows.
const SHOWN_BEFORE: usize = 60;
const SHOWN_FROM: usize = 100;

impl Problem {
    /// `error`, `warning` or `unsupported`.
    pub(crate) fn label(&self) -> &'static str {
        match self.level {
            Level::Error => "error",
            Level::Warning => "warning",
            Level::Unsupported(_) => "unsupported",
        }
    }

    /// The column where the fault starts, in characters from 1.
    pub(crate) fn column(&self) -> Option<usize> {
        let (line, underline) = self.excerpt.as_ref()?;
        Some(line[..line.floor_char_boundary(underline.start)].chars().count() + 1)
    }

    /// Place, cause and remedy on one line, for a log.
    pub fn one_line(&self) -> String {
        let remedy = self.remedy.as_ref().map(|remedy| format!("; {remedy}")).unwrap_or_default();
        let place = if self.file.is_empty() { String::new() } else { format!("{}: ", self.place()) };
        escape_message(&format!("{place}{}{remedy}", self.cause))
    }

    fn place(&self) -> String {
        match self.line {
            0 => self.file.clone(),
            line => format!("{}:{line}", self.file),
        }
    }
}

/// Several lines, without a final line break.
impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = self.line.to_string();
        let margin = " ".repeat(number.len());
        write!(out, "{}: {}", self.label(), escape_message(&self.cause))?;
        if !self.file.is_empty() {
            write!(out, "\n{margin}--> {}", escape_message(&self.place()))?;
        }
        if let Some(((line, underline), column)) = self.excerpt.as_ref().zip(self.column()) {
            let [before, fault, after] = split_for_display(line, underline);
            let indent = " ".repeat(before.chars().count());
            let carets = "^".repeat(fault.chars().count().max(1));
            write!(out, ":{column}\n{margin} |\n{number} | {before}{fault}{after}")?;
            write!(out, "\n{margin} | {indent}{carets}")?;
        }
        match &self.remedy {
            Some(remedy) => write!(out, "\n{margin} = help: {}", escape_message(remedy)),
            None => Ok(()),
        }
    }
}

/// The escaped text before, in and after `underline`, cut down if the line is long.
fn split_for_display(line: &str, underline: &Range<usize>) -> [String; 3] {
    let start = line.floor_char_boundary(underline.start);
    let first = line.floor_char_boundary(start.saturating_sub(SHOWN_BEFORE));
    let last = line.floor_char_boundary(start + SHOWN_FROM);
    let end = line.floor_char_boundary(underline.end).clamp(start, last);
    let shown = |range: Range<usize>| escape_message(&line[range].replace('\t', "    "));
    let dots = |cut: bool| if cut { "..." } else { "" };
    [
        format!("{}{}", dots(first > 0), shown(first..start)),
        shown(start..end),
        format!("{}{}", shown(end..last), dots(last < line.len())),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signature::Place;

    fn problem(line: &str, underline: Range<usize>) -> Problem {
        Problem::new(Level::Error, Place { file: "a.ndb", line: 12 }, "bad").with_excerpt(line, underline)
    }

    #[test]
    fn carets_stay_under_the_fault_after_escaping() {
        let shown = problem("\t\u{e9}\x1b zz", 5..7).with_remedy("mend it").to_string();
        let expected = "error: bad\n  --> a.ndb:12:5\n   |\n12 |     \u{e9}\\x1b zz\n   |           ^^\n   = help: mend it";
        assert_eq!(shown, expected);
    }

    #[test]
    fn a_long_line_is_cut_around_the_fault() {
        let shown = problem(&format!("{0}!{0}", "a".repeat(5000)), 5000..5001).to_string();
        assert!(shown.contains(&format!("| ...{}!{}...\n", "a".repeat(60), "a".repeat(99))), "{shown}");
    }

    #[test]
    fn an_underline_outside_the_line_is_clamped() {
        assert!(problem("\u{e9}", 1..99).to_string().ends_with("| ^"));
        assert!(problem("ab", 7..9).to_string().ends_with("|   ^"));
    }
}
