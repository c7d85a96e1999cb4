//! Questions about where a pattern matched.

use super::Result;
use super::interpreter::Interpreter;
use super::value::Value;
use crate::engine::limits::MAX_POSITIONS;
use crate::engine::rules::subject::Span;
use crate::object::Unexamined;
use crate::signature::expr::Expr;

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

    pub fn not_kept(&self, pattern: usize) -> Unexamined {
        self.matches.count(pattern).err().unwrap_or_else(|| {
            Unexamined(format!("it asks where a string matches, past the {MAX_POSITIONS} positions kept"))
        })
    }
}
