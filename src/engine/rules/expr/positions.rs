//! Questions about where a pattern matched, and for how long.

use regex_automata::{Anchored, Input};

use super::Result;
use super::interpreter::Interpreter;
use super::value::Value;
use crate::engine::limits::{MAX_MODULE_BYTES, MAX_POSITIONS};
use crate::engine::rules::subject::Span;
use crate::object::{Unexamined, read_range};
use crate::signature::expr::{Expr, Regex};

/// How far past the shortest match a longer one is looked for at first.
const FIRST_REACH: u64 = 4096;

impl<'a> Interpreter<'a> {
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
        let (spans, complete) = self.matches.spans(pattern);
        let before = spans.partition_point(|span| span.start.cast_signed() < first);
        let through = spans.partition_point(|span| span.start.cast_signed() <= last);
        (through.saturating_sub(before), complete || through < spans.len() || first > last)
    }

    /// The match with this number, from 1.
    pub fn nth(&mut self, pattern: usize, number: &'a Expr) -> Result<Option<Span>> {
        let Some(number @ 1..) = self.integer(number)? else { return Ok(None) };
        let (spans, complete) = self.matches.spans(pattern);
        match usize::try_from(number - 1).ok().and_then(|index| spans.get(index)) {
            None if !complete && number.unsigned_abs() <= self.matches.count(pattern)? => {
                Err(self.not_kept(pattern))
            }
            span => Ok(span.copied()),
        }
    }

    /// The pass stops at the shortest match; `finder` knows which repeats are greedy.
    pub fn length(&self, span: Span, finder: Option<&Regex>) -> Result<u64> {
        let shortest = span.end - span.start;
        let Some(finder) = finder.and_then(Regex::compiled) else { return Ok(shortest) };
        // One byte before the match decides `\b` and `^`.
        let (source, lead) = (self.object.content.source, span.start.min(1));
        let mut reach = shortest + FIRST_REACH;
        while reach <= MAX_MODULE_BYTES {
            self.object.budget.spend_bytes(reach)?;
            let window = read_range(source, span.start - lead, (lead + reach) as usize)?;
            let from = (lead as usize).min(window.len());
            let found = finder.find(Input::new(&window).range(from..).anchored(Anchored::Yes));
            let length = found.map_or(shortest, |found| found.len() as u64);
            // A match that ends well inside the window is taken not to depend on what follows.
            if length < shortest + (reach - shortest) / 2 || span.start + reach >= source.size() {
                return Ok(length);
            }
            reach *= 4;
        }
        Err(Unexamined(format!("a match is too long to measure (the limit is {MAX_MODULE_BYTES} bytes)")))
    }

    fn not_kept(&self, pattern: usize) -> Unexamined {
        self.matches.count(pattern).err().unwrap_or_else(|| {
            Unexamined(format!("it asks where a string matches, past the {MAX_POSITIONS} positions kept"))
        })
    }
}
