//! Reads a number near each match of a pattern, and compares it.

use super::Found;
use crate::engine::limits::MAX_POSITIONS;
use crate::engine::rules::subject::Matches;
use crate::object::{Source, Unexamined, read_range};
use crate::signature::probe::{Comparison, Notation};

pub fn run(comparison: &Comparison, source: &dyn Source, matches: &dyn Matches) -> Result<Found, Unexamined> {
    let (spans, complete) = matches.spans(comparison.pattern);
    for at in spans.iter().filter_map(|span| span.start.checked_add_signed(comparison.offset)) {
        let bytes = read_range(source, at, comparison.length)?;
        let passes =
            |number: i128| comparison.tests.iter().all(|(sign, value)| number.cmp(value) as i8 == *sign);
        if bytes.len() == comparison.length && number(comparison, &bytes).is_some_and(passes) {
            return Ok(Found { count: 1, first: Some(at) });
        }
    }
    let too_many = || Unexamined(format!("a byte comparison applies at more than {MAX_POSITIONS} places"));
    complete.then(Found::default).ok_or_else(too_many)
}

fn number(comparison: &Comparison, bytes: &[u8]) -> Option<i128> {
    if comparison.notation == Notation::Binary {
        let append = |value: i128, &byte: &u8| value << 8 | i128::from(byte);
        return Some(if comparison.little_endian {
            bytes.iter().rev().fold(0, append)
        } else {
            bytes.iter().fold(0, append)
        });
    }
    let text = bytes.trim_ascii_start();
    let (sign, text) = text.strip_prefix(b"-").map_or((1, text), |digits| (-1, digits));
    let (radix, text) = match (comparison.notation, text) {
        (Notation::Hex | Notation::Either, [b'0', b'x' | b'X', digits @ ..]) => (16, digits),
        (Notation::Hex, _) => (16, text),
        _ => (10, text),
    };
    let mut digits: Vec<_> = text.iter().map_while(|&digit| char::from(digit).to_digit(radix)).collect();
    if digits.is_empty() || comparison.exact && digits.len() < text.len() {
        return None;
    }
    if comparison.little_endian && radix == 16 {
        digits.splice(..0, (digits.len() % 2 == 1).then_some(0));
        digits = digits.rchunks(2).flatten().copied().collect();
    }
    let append = |value: i128, digit: u32| value.checked_mul(radix.into())?.checked_add(digit.into());
    digits.into_iter().try_fold(0, append).map(|value| sign * value)
}
