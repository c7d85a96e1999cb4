//! Questions about where a pattern matched, and for how long.

use regex_automata::{Anchored, Input};

use super::Result;
use super::interpreter::Interpreter;
use super::value::Value;
use crate::engine::limits::{MAX_MATCH_BYTES, MAX_POSITIONS};
use crate::engine::rules::subject::Span;
use crate::object::{Unexamined, read_range};
use crate::signature::expr::{Expr, Regex};

/// How far past the shortest match a longer one is looked for at first.
const FIRST_REACH: u64 = 4096;

impl<'a> Interpreter<'a, '_> {
    pub fn is_within(&self, pattern: usize, bounds: Option<(i64, i64)>) -> Result<Value<'a>> {
        match bounds.map(|bounds| self.known_within(pattern, bounds)) {
            None => Ok(Value::Undefined),
            Some((0, false)) => Err(self.not_kept(pattern)),
            Some((count, _)) => Ok((count > 0).into()),
        }
    }

    pub fn count_within(&self, pattern: usize, bounds: Option<(i64, i64)>) -> Result<Value<'a>> {
        match bounds.map(|bounds| self.known_within(pattern, bounds)) {
            None => Ok(Value::Undefined),
            Some((count, true)) => Ok(Value::natural(count)),
            Some(_) => Err(self.not_kept(pattern)),
        }
    }

    /// How many of the kept matches start within the bounds, and whether no other can.
    fn known_within(&self, pattern: usize, (first, last): (i64, i64)) -> (usize, bool) {
        let (spans, complete) = self.spans(pattern);
        let before = spans.partition_point(|span| span.start.cast_signed() < first);
        let through = spans.partition_point(|span| span.start.cast_signed() <= last);
        (through.saturating_sub(before), complete || through < spans.len() || first > last)
    }

    /// The match with this number, from 1.
    pub fn nth(&mut self, pattern: usize, number: &'a Expr) -> Result<Option<Span>> {
        let Some(number @ 1..) = self.integer(number)? else { return Ok(None) };
        let (spans, complete) = self.spans(pattern);
        match usize::try_from(number - 1).ok().and_then(|index| spans.get(index)) {
            None if !complete && number.unsigned_abs() <= self.matches.count(pattern)? => {
                Err(self.not_kept(pattern))
            }
            span => Ok(span.copied()),
        }
    }

    pub fn count(&self, pattern: usize) -> Result<u64> {
        match (self.counted_words(pattern), self.matches.spans(pattern).1) {
            (None, _) => self.matches.count(pattern),
            (Some(spans), true) => Ok(spans.len() as u64),
            (Some(_), false) => Err(self.not_kept(pattern)),
        }
    }

    /// The matches that were kept and count, and whether those are all.
    fn spans(&self, pattern: usize) -> (&[Span], bool) {
        let (spans, complete) = self.matches.spans(pattern);
        (self.counted_words(pattern).unwrap_or(spans), complete)
    }

    pub fn counted_words(&self, pattern: usize) -> Option<&[Span]> {
        self.whole_words.iter().find(|(known, _)| *known == pattern).map(|(_, spans)| spans.as_slice())
    }

    /// The pass stops at the shortest match; `finder` knows which repeats are greedy.
    pub fn length(&self, span: Span, finder: Option<&Regex>) -> Result<u64> {
        let preferred = finder.map(|finder| self.preferred_length(span, finder)).transpose()?;
        Ok(preferred.flatten().unwrap_or(span.end - span.start))
    }

    /// The length of the match that `finder` prefers at the start of `span`, if it matches there.
    pub fn preferred_length(&self, span: Span, finder: &Regex) -> Result<Option<u64>> {
        let (source, shortest) = (self.object.content.source, span.end - span.start);
        let too_large = || Unexamined("a regex is too large to find the length of its match".to_owned());
        let regex = finder.compiled().ok_or_else(too_large)?;
        // One byte before the match decides `\b` and `^`.
        let lead = span.start.min(1);
        let bound = finder.longest().filter(|&longest| longest < FIRST_REACH);
        let mut reach = bound.map_or(shortest + FIRST_REACH, |longest| longest + 1);
        while reach <= MAX_MATCH_BYTES {
            self.object.budget.spend_bytes(reach)?;
            let window = read_range(source, span.start - lead, (lead + reach) as usize)?;
            let from = (lead as usize).min(window.len());
            let found = regex.find(Input::new(&window).range(from..).anchored(Anchored::Yes));
            let length = found.map(|found| found.len() as u64);
            // A match that ends well inside the window is taken not to depend on what follows.
            let is_well_inside =
                length.is_none_or(|length| length < shortest + reach.saturating_sub(shortest) / 2);
            if bound.is_some() || is_well_inside || span.start + reach >= source.size() {
                return Ok(length);
            }
            reach *= 4;
        }
        Err(Unexamined(format!("a match is too long to measure (the limit is {MAX_MATCH_BYTES} bytes)")))
    }

    pub fn not_kept(&self, pattern: usize) -> Unexamined {
        self.matches.count(pattern).err().unwrap_or_else(|| {
            Unexamined(format!("it asks where a string matches, past the {MAX_POSITIONS} positions kept"))
        })
    }
}
