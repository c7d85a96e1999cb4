//! The length that YARA gives a match, and `fullword` on a regex, which depends on it.
//!
//! The pass stops at the shortest match from each start. Which length the regex prefers is found here, by
//! reading the bytes again. For `fullword` the pass has found the starts at which any length ends a word, so
//! what is left is to drop those at which the preferred length does not.

use regex_automata::{Anchored, Input};

use super::Result;
use super::interpreter::Interpreter;
use super::value::Value;
use crate::engine::limits::MAX_MATCH_BYTES;
use crate::engine::rules::subject::Span;
use crate::object::{Unexamined, read_range};
use crate::signature::expr::{Expr, Finder, Number, Regex};

/// How far past the shortest match a longer one is looked for at first, in characters.
const FIRST_REACH: u64 = 4096;
/// Stands for what is beside a run of wide characters and is not one: no letter, and not the object's edge.
const OTHER: u8 = b' ';

impl<'a> Interpreter<'a, '_> {
    pub fn length(&self, span: Span, finder: Option<&Finder>) -> Result<u64> {
        let Some(finder) = finder else { return Ok(span.end - span.start) };
        let mut best = None;
        for &width in &finder.widths {
            if finder.greedy || best.is_none() {
                best = best.max(self.preferred_length(span, &finder.regex, width)?);
            }
        }
        Ok(best.unwrap_or(span.end - span.start))
    }

    pub fn on_whole_words(
        &mut self,
        pattern: usize,
        finder: &Finder,
        question: &'a Expr,
    ) -> Result<Value<'a>> {
        let (spans, complete) = self.matches.spans(pattern);
        if let Expr::Matched(_) = question {
            for &span in spans {
                if self.is_whole_word(span, finder)? {
                    return Ok(true.into());
                }
            }
            return if complete { Ok(false.into()) } else { Err(self.not_kept(pattern)) };
        }
        if self.counted_words(pattern).is_none() {
            let mut counted = Vec::new();
            for &span in spans {
                if self.is_whole_word(span, finder)? {
                    counted.push(span);
                }
            }
            self.whole_words.push((pattern, counted));
        }
        self.value(question)
    }

    fn is_whole_word(&self, span: Span, finder: &Finder) -> Result<bool> {
        let start = span.start.cast_signed();
        for &width in &finder.widths {
            let Some(length) = self.preferred_length(span, &finder.regex, width)? else { continue };
            if !self.is_letter(start - i64::from(width), width)?
                && !self.is_letter(start + length.cast_signed(), width)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a letter or digit of this width is at `offset`.
    fn is_letter(&self, offset: i64, width: u8) -> Result<bool> {
        let character = Number::Integer { width, signed: false, big_endian: false };
        let value = self.object.content.number(character, offset, &self.object.budget)?;
        Ok(value
            .integer()
            .and_then(|value| u8::try_from(value).ok())
            .is_some_and(|byte| byte.is_ascii_alphanumeric()))
    }

    /// The length of the match that `regex` prefers at the start of `span`, if it matches there in this width.
    fn preferred_length(&self, span: Span, regex: &Regex, width: u8) -> Result<Option<u64>> {
        let (source, width) = (self.object.content.source, u64::from(width));
        let too_large = || Unexamined("a regex is too large to find the length of its match".to_owned());
        let matcher = regex.compiled().ok_or_else(too_large)?;
        // The character before the match decides `\b` and `^`.
        let (lead, shortest) = (span.start.min(width), span.end - span.start);
        let bound = regex.longest().filter(|&longest| longest < FIRST_REACH);
        let mut reach = bound.map_or(shortest + FIRST_REACH, |longest| longest + 1);
        while reach * width <= MAX_MATCH_BYTES {
            self.object.budget.spend_bytes(reach * width)?;
            let bytes = read_range(source, span.start - lead, (lead + reach * width) as usize)?;
            let from = lead.min(1) as usize;
            let size = bytes.len();
            let (text, end) = if width == 2 { narrowed(&bytes, lead as usize) } else { (bytes, size) };
            let found = matcher.find(Input::new(&text).range(from.min(end)..end).anchored(Anchored::Yes));
            let length = found.map(|found| found.len() as u64);
            // A match that ends well inside the window is taken not to depend on what follows.
            if bound.is_some()
                || length.is_none_or(|length| length < shortest.midpoint(reach))
                || span.start + reach * width >= source.size()
            {
                return Ok(length.map(|length| length * width));
            }
            reach *= 4;
        }
        Err(Unexamined(format!("a match is too long to measure (the limit is {MAX_MATCH_BYTES} bytes)")))
    }
}

/// Wide characters as single bytes, with a byte for the `lead` bytes before them and one for what ends them.
/// The number is where the characters end.
fn narrowed(bytes: &[u8], lead: usize) -> (Vec<u8>, usize) {
    let (before, rest) = bytes.split_at(lead.min(bytes.len()));
    let mut text = match *before {
        [] => Vec::new(),
        [character, 0] => vec![character],
        _ => vec![OTHER],
    };
    let start = text.len();
    text.extend(rest.as_chunks::<2>().0.iter().take_while(|pair| pair[1] == 0).map(|pair| pair[0]));
    let end = text.len();
    if 2 * (end - start) < rest.len() {
        text.push(OTHER);
    }
    (text, end)
}
